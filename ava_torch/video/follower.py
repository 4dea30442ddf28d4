"""A box that stays on a hand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ava_torch.video.box import Box
from ava_torch.video.frames import Array, opencv
from ava_torch.video.survey import Sighting

_TEMPLATE_PX = 20  # Templates are coarse, so that a hand is recognised whatever its fingers do.
_MIN_LIKENESS = 0.65
_BETTER_BY = 0.1
_LOST_BELOW = 0.1
_COST_PER_SIZE = 0.04
_STEERING_GAIN = 0.4


class _Template(NamedTuple):
    """A hand as it was seen, in a picture shrunk by ``scale``."""

    patch: Array
    scale: float


@dataclass
class Follower:
    """A box that moves with the optical flow.

    Sightings of a vibrato correct its drift. Between sightings, the hand's appearance does.

    Attributes:
        home: The box that the user gave, if any. Only sightings near it are then used.
        looks: The first and the latest template that surely showed the hand.
    """

    box: Box
    home: Box | None = None
    lost: bool = False
    looks: list[_Template] = field(default_factory=list)

    def move(self, step: Array, picture: Array) -> None:
        x, y = np.clip(np.add(self.box.centre, step), 0, picture.shape[::-1]).tolist()
        self.box = Box.around(x, y, self.box.width, self.box.height)

    def gap(self, sighting: Sighting) -> float:
        """How far a sighting is from the box or its home; below 1 they overlap."""
        return min(sighting.box.distance(box) for box in (self.box, self.home or self.box))

    def steer(self, sightings: Sequence[Sighting], frame: int, picture: Array) -> bool:
        """Move towards one of the coming sightings, and say whether any was of this hand."""
        near = [sighting for sighting in sightings if self.gap(sighting) < 1]
        if not (choices := near if self.home else near or sightings):
            return False
        target = max(choices, key=lambda sighting: sighting.strength)
        box = Box.around(*target.box.centre, *self.home[2:]) if self.home else target.box
        if self.lost or self.box.distance(box) > 0.75:
            self.box, self.lost = box, False
        elif target.frame == frame:
            self.box = Box(*np.add(self.box, _STEERING_GAIN * np.subtract(box, self.box)).tolist())
            self.remember(picture)
        return True

    def remember(self, picture: Array) -> None:
        """Store the appearance of the box, unless it is blank and would match anything."""
        scale = min(1.0, _TEMPLATE_PX / self.box.size)
        x, y, width, height = (round(max(0, value) * scale) for value in self.box)
        patch = _shrink(picture, scale)[y : y + height, x : x + width]
        if patch.size and patch.std() > 4:
            self.looks[1:] = [_Template(patch.copy(), scale)]

    def recognise(self, picture: Array, *, after_cut: bool) -> None:
        """Jump to where the hand is seen, if that is clearly not where the box is."""
        matches = [self._match(picture, look) for look in self.looks]
        likeness, box, _ = max(matches, default=(0.0, self.box, 0.0))
        here = max((match[2] for match in matches), default=0.0)
        if likeness >= _MIN_LIKENESS and (after_cut or self.lost or likeness > here + _BETTER_BY):
            self.box, self.lost = box, False
        elif self.home is None:
            self.lost |= after_cut or here < _LOST_BELOW
        elif after_cut:
            self.box = self.home

    def _match(self, picture: Array, look: _Template) -> tuple[float, Box, float]:
        """The best place's likeness, that place, and the likeness of the box's own place."""
        likeness = _concordance(_shrink(picture, look.scale), look.patch)
        height, width = look.patch.shape
        x = (np.arange(likeness.shape[1]) + width / 2) / look.scale
        y = (np.arange(likeness.shape[0]) + height / 2) / look.scale
        # If two hands look alike, prefer the nearer one.
        away = np.hypot(x - self.box.centre[0], y[:, None] - self.box.centre[1]) / self.box.size
        row, column = np.unravel_index((likeness - _COST_PER_SIZE * away).argmax(), away.shape)
        box = Box.around(float(x[column]), float(y[row]), self.box.width, self.box.height)
        return float(likeness[row, column]), box, float(likeness.flat[away.argmin()])


def _shrink(picture: Array, scale: float) -> Array:
    cv2 = opencv()
    return cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _concordance(picture: Array, patch: Array) -> Array:
    """Lin's concordance of the patch with each place.

    Plain correlation ignores brightness and contrast, so it would find a hand in the folds of a
    curtain.
    """
    cv2 = opencv()
    picture, patch = picture.astype(np.float32), patch.astype(np.float32)
    even = np.full_like(patch, 1 / patch.size)
    covariance = cv2.matchTemplate(picture, (patch - patch.mean()) * even, cv2.TM_CCORR)
    spread = cv2.matchTemplate(np.square(picture - patch.mean()), even, cv2.TM_CCORR)
    return 2 * covariance / (spread + patch.var())
