"""Optical flow: coarse over the whole picture, fine inside a box."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ava_torch.video.box import Box
from ava_torch.video.frames import Array, Video, opencv

CELL_PX = 8
"""The side of a cell of a coarse field, in pixels of the working picture."""

_WORKING_AREA_PX = (320 * 240, 640 * 360)
_PATCH_PX = 48
_PATCH_MARGIN = 1.5
_LONG_STEP = 0.03  # A step is long if it exceeds this share of the box's size.


class Field(NamedTuple):
    """The motion from one picture into the next.

    Attributes:
        time_s: The stamp of the later picture.
        flow: ``(rows, columns, 2)``: right and down in working pixels, less the camera's motion.
        camera: ``(2,)``: the motion of the picture as a whole.
        change: How much the picture changed, in grey levels.
    """

    time_s: float
    flow: Array
    camera: Array
    change: float


def grid_of(video: Video) -> tuple[int, int]:
    """The columns and rows of a video's coarse fields."""
    area = video.width * video.height
    scale = (np.clip(area, *_WORKING_AREA_PX) / area) ** 0.5 / CELL_PX
    return max(4, round(video.width * scale)), max(4, round(video.height * scale))


def coarse_fields(video: Video) -> Iterator[Field]:
    """One field for each picture after the first."""
    cv2 = opencv()
    grid = grid_of(video)
    size = (grid[0] * CELL_PX, grid[1] * CELL_PX)
    estimator = _estimator(finest_level=1)
    working = (
        (time_s, cv2.resize(picture, size, interpolation=cv2.INTER_AREA))
        for time_s, picture in video.frames()
    )
    for (_, before), (time_s, after) in pairwise(working):
        flow = cv2.resize(estimator.calc(before, after, None), grid, interpolation=cv2.INTER_AREA)
        camera = np.median(flow, axis=(0, 1))
        yield Field(time_s, flow - camera, camera, cv2.absdiff(before, after).mean())


class BoxFlow:
    """The mean motion of what is in a box, which counts for more towards its centre."""

    def __init__(self) -> None:
        self._estimator = _estimator(finest_level=0)
        inside = np.linspace(-_PATCH_MARGIN, _PATCH_MARGIN, _PATCH_PX)
        taper = np.cos(np.pi / 2 * inside.clip(-1, 1))
        self._weight = np.outer(taper, taper) / taper.sum() ** 2

    def __call__(self, before: Array, after: Array, box: Box) -> Array:
        """``(2,)``: right and down, in the pictures' pixels."""
        size = (round(box.width * _PATCH_MARGIN), round(box.height * _PATCH_MARGIN))
        last = np.array(before.shape[::-1]) - 1
        centre = np.clip(box.centre, 0, last).round()
        patch = _patch(before, centre, size)
        step = self._step(patch, _patch(after, centre, size)) * size
        if np.abs(step).max() < _LONG_STEP * box.size:
            return step
        # Optical flow underestimates a long step, so the remainder is measured from where it led.
        moved = np.clip(centre + step.round(), 0, last)
        return moved - centre + self._step(patch, _patch(after, moved, size)) * size

    def _step(self, before: Array, after: Array) -> Array:
        flow = self._estimator.calc(before, after, None)
        return np.tensordot(self._weight, flow, 2) / _PATCH_PX


def _patch(picture: Array, centre: Array, size: tuple[int, int]) -> Array:
    cv2 = opencv()
    method = cv2.INTER_AREA if min(size) > _PATCH_PX else cv2.INTER_LINEAR
    patch = cv2.getRectSubPix(picture, size, centre.tolist())
    return cv2.resize(patch, (_PATCH_PX, _PATCH_PX), interpolation=method)


def _estimator(finest_level: int) -> Any:
    """Dense inverse search (Kroeger et al. 2016), down to a scale of ``2 ** -finest_level``."""
    cv2 = opencv()
    estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    estimator.setFinestScale(finest_level)
    return estimator
