"""Dynamic time warping in bounded memory."""

import numpy as np

from ava_torch.ops.compiled import Array, compiled

MAX_FRAMES = 1200
"""The side of the largest cost matrix that is ever held."""

_POOL = 4
# The cost of a step that advances only one side, which discourages needless changes of tempo.
_HOLD_COST = 0.2


def warping_path(a: Array, b: Array, max_frames: int = MAX_FRAMES) -> Array:
    """The pairs of frames ``(steps, 2)``, first to last, whose features agree best by dot product.

    Long sequences are aligned coarsely first. That path is then refined a section at a time. Each
    section ends on a point of the coarse path, and only its first three quarters are kept.
    """
    if max(len(a), len(b)) <= max_frames:
        return _exact_path(a, b)
    last = np.array([len(a), len(b)]) - 1
    coarse = _POOL * warping_path(pooled(a, _POOL), pooled(b, _POOL), max_frames) + _POOL // 2
    coarse = np.vstack([np.minimum(coarse, last), last])
    sections: list[Array] = []
    start = np.zeros(2, dtype=int)
    while True:
        aim = np.maximum(coarse[(coarse - start).max(1) < max_frames][-1], start)
        path = start + _exact_path(a[start[0] : aim[0] + 1], b[start[1] : aim[1] + 1])
        if (aim == last).all():
            return np.vstack([*sections, path])
        keep = 3 * len(path) // 4
        sections.append(path[:keep])
        start = path[keep]


def pooled(features: Array, factor: int) -> Array:
    """The mean of every ``factor`` frames."""
    starts = np.arange(0, len(features), factor)
    return np.add.reduceat(features, starts) / np.diff(starts, append=len(features))[:, None]


def _exact_path(a: Array, b: Array) -> Array:
    cost = (1 - a @ b.T).astype(np.float64)
    row_steps, column_steps = np.zeros((2, *cost.shape), np.int8)
    _accumulate(cost, row_steps, column_steps)
    path = [(len(a) - 1, len(b) - 1)]
    while (cell := path[-1]) != (0, 0):
        path.append((cell[0] - int(row_steps[cell]), cell[1] - int(column_steps[cell])))
    return np.array(path[::-1])


@compiled()
def _accumulate(cost: Array, row_steps: Array, column_steps: Array) -> None:
    """Turn each cost into that of the best path to its cell, and note that path's last step."""
    for row in range(cost.shape[0]):
        for column in range(cost.shape[1]):
            own, best = cost[row, column], np.inf
            for down, across in ((1, 1), (0, 1), (1, 0)):
                if row < down or column < across:
                    continue
                # A diagonal step covers a frame of each side, and pays for both.
                total = cost[row - down, column - across] + own
                total += own if down == across else _HOLD_COST
                if total < best:
                    cost[row, column] = best = total
                    row_steps[row, column], column_steps[row, column] = down, across
