"""A second pass over a video: follow each hand, and measure its motion."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.video.box import Box
from ava_torch.video.flow import BoxFlow
from ava_torch.video.follower import Follower
from ava_torch.video.frames import Array, Video
from ava_torch.video.survey import Sighting, Survey, survey_video

_MIN_BOX_PX = 8
_LOOK_AHEAD_STEPS = 2


@dataclass(frozen=True, eq=False)
class HandTrack:
    """Where a hand is in each frame of a video.

    Attributes:
        times_s: ``(frames,)``: when each picture was taken.
        boxes: ``(frames, 4)``: x, y, width and height in pixels; meaningless where not ``seen``.
        steps: ``(frames, 2)``: its motion into each frame, right and down, in sizes of its box.
        seen: ``(frames,)``: false at a cut, and while the hand is lost.
    """

    video: Video
    times_s: Array
    boxes: Array
    steps: Array
    seen: Array


def track_hands(video: Video, boxes: Sequence[Box] = ()) -> list[HandTrack]:
    """Follow the hands that start in ``boxes`` or, given none, find the one that plays vibrato."""
    for box in boxes:
        _check_box(video, box)
    survey = survey_video(video)
    sightings = _confirmed_sightings(survey)
    # Drop sightings far weaker than the hand, which are the scroll, a sleeve or noise.
    if not boxes:
        floor = max((sighting.strength for sighting in sightings), default=0) / 15
        sightings = [sighting for sighting in sightings if sighting.strength > floor]
    hands = [_start_at(video, box) for box in boxes] or [_find_hand(video, sightings)]
    ahead = _by_frame(sightings, survey)
    measure = BoxFlow()
    frames = len(survey.times_s)
    places, steps = np.zeros((len(hands), frames, 4)), np.zeros((len(hands), frames, 2))
    seen = np.zeros((len(hands), frames), dtype=bool)
    before = np.empty(0)
    for frame, (_, picture) in zip(range(frames), video.frames(), strict=False):
        for index, hand in enumerate(hands):
            cut = survey.cuts[frame]
            if not (cut or hand.lost):
                step = measure(before, picture, hand.box)
                steps[index, frame] = (step - survey.camera[frame]) / hand.box.size
                seen[index, frame] = True
                hand.move(step, picture)
            own = [s for s in ahead.get(frame, ()) if min(hands, key=lambda h: h.gap(s)) is hand]
            if not hand.steer(own, frame, picture) and (cut or frame % survey.step == 0):
                hand.recognise(picture, after_cut=cut)
            places[index, frame] = hand.box
        before = picture
    return [
        HandTrack(video, survey.times_s, *rows) for rows in zip(places, steps, seen, strict=True)
    ]


def _start_at(video: Video, box: Box) -> Follower:
    hand = Follower(box, home=box)
    hand.remember(next(video.frames()).picture)
    return hand


def _find_hand(video: Video, sightings: Sequence[Sighting]) -> Follower:
    """A follower that knows the hand as it looked in its first clear vibrato."""
    if not sightings:
        return Follower(Box(0, 0, 1, 1), lost=True)
    _refuse_several_hands(video, sightings)
    strongest = max(sighting.strength for sighting in sightings)
    first = next(sighting for sighting in sightings if sighting.strength > strongest / 4)
    hand = Follower(first.box, lost=True)
    hand.remember(next(islice(video.frames(), first.frame, None)).picture)
    return hand


def _refuse_several_hands(video: Video, sightings: Sequence[Sighting]) -> None:
    """Raise an error if two places often oscillate at once at different rates, like two hands."""
    looks = [list(group) for _, group in groupby(sightings, lambda sighting: sighting.frame)]
    rivals = [
        sorted((first.box, second.box))
        for first, second, *_ in (look for look in looks if len(look) > 1)
        if second.strength > first.strength / 4
        and abs(second.rate_hz - first.rate_hz) >= 0.5
        and second.box.distance(first.box) > 1.5
    ]
    if len(rivals) > max(2, len(looks) / 5):
        left, right = (box.within(video.width, video.height) for box in rivals[0])
        cause = f"more than one hand seems to play vibrato, near {left} and {right}"
        raise file_error(video.path, cause, "Give --hand X,Y,W,H once for each player")


def _check_box(video: Video, box: Box) -> None:
    right, bottom = box.x + box.width, box.y + box.height
    if min(box.x, box.y) < 0 or right > video.width or bottom > video.height:
        cause = f"the box {box} reaches outside the picture of {video.width}×{video.height} pixels"
        raise file_error(video.path, cause, "Give X,Y,W,H from its top left corner")
    if min(box.width, box.height) < _MIN_BOX_PX:
        cause = f"the box {box} is too small to follow"
        raise file_error(video.path, cause, f"Make it at least {_MIN_BOX_PX} pixels each way")


def _confirmed_sightings(survey: Survey) -> list[Sighting]:
    """The sightings that the previous or next search confirms, at the same place and rate."""
    at = defaultdict(list)
    for sighting in survey.sightings:
        at[sighting.frame].append(sighting)
    return [
        sighting
        for sighting in survey.sightings
        if any(
            other.box.distance(sighting.box) < 0.5 and abs(other.rate_hz - sighting.rate_hz) <= 0.75
            for other in at[sighting.frame - survey.step] + at[sighting.frame + survey.step]
        )
    ]


def _by_frame(sightings: Sequence[Sighting], survey: Survey) -> dict[int, list[Sighting]]:
    """The next sightings in the same shot, so that a box is in place as its vibrato begins."""
    shot = survey.cuts.cumsum()
    ahead: dict[int, list[Sighting]] = defaultdict(list)
    for sighting in sightings:
        earliest = max(0, sighting.frame - _LOOK_AHEAD_STEPS * survey.step)
        for frame in range(earliest, sighting.frame + 1):
            is_next = not ahead[frame] or ahead[frame][0].frame == sighting.frame
            if is_next and shot[frame] == shot[sighting.frame]:
                ahead[frame].append(sighting)
    return ahead
