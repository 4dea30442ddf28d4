"""Dynamic time warping in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_FRAMES = 1200
"""The side of the largest cost matrix that is ever held: about 40 MB with librosa's own."""

_POOL = 4
# Added to a step that holds either side still, so that a tempo changes only for a reason.
_HOLD_COST = 0.2


def warping_path(a: NDArray[Any], b: NDArray[Any], max_frames: int = MAX_FRAMES) -> NDArray[Any]:
    """The pairs of frames ``(steps, 2)``, first to last, whose features agree best by dot product.

    Long sequences are aligned coarsely first. That path is then redone a section at a time, each
    aimed at a coarse point further on than the part of it that is kept.
    """
    if max(len(a), len(b)) <= max_frames:
        return _exact_path(a, b)
    last = np.array([len(a), len(b)]) - 1
    coarse = _POOL * warping_path(pooled(a, _POOL), pooled(b, _POOL), max_frames) + _POOL // 2
    coarse = np.vstack([np.minimum(coarse, last), last])
    sections: list[NDArray[Any]] = []
    start = np.zeros(2, dtype=int)
    while True:
        aim = np.maximum(coarse[(coarse - start).max(1) < max_frames][-1], start)
        path = start + _exact_path(a[start[0] : aim[0] + 1], b[start[1] : aim[1] + 1])
        if (aim == last).all():
            return np.vstack([*sections, path])
        keep = 3 * len(path) // 4
        sections.append(path[:keep])
        start = path[keep]


def pooled(features: NDArray[Any], factor: int) -> NDArray[Any]:
    """The mean of every ``factor`` frames."""
    starts = np.arange(0, len(features), factor)
    return np.add.reduceat(features, starts) / np.diff(starts, append=len(features))[:, None]


def _exact_path(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    from librosa.sequence import dtw

    # A diagonal step covers a frame of each side, and pays for both.
    _, path = dtw(
        C=1 - a @ b.T,
        weights_mul=np.array([2.0, 1.0, 1.0]),
        weights_add=np.array([0, _HOLD_COST, _HOLD_COST]),
    )
    return path[::-1]
