"""How long a slide lasts, how fast it has to be to last so long, and whether it fits its notes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ava_torch.core.records import SlideType
from ava_torch.ops.logistic import LogisticParameters, logistic_measures
from ava_torch.synthesis.controls import PlayedNote, Transition

MIN_SLIDE_ST, MAX_SLIDE_ST = 0.5, 12.5

_SETTLED = 0.05  # With this much of its interval left, a slide is as good as over.
_SLOWEST, _FASTEST = 4.0, 1000.0
# With less than these, a pitch tracker draws a partial slide as a step or as a continuous slide.
_MIN_JUMP_ST = 2.5
_MIN_SLID_ST = {"B": 1.0, "L": 1.0, "BL": 3.0}
# The finger has all but stopped when a B slide jumps, and has barely started when an L slide does.
_PROGRESS_AT_JUMP = {"B": 0.85, "L": 0.15, "BL": 0.5}


def duration_of(transition: Transition, rise_st: float) -> float:
    """The ``duration_s`` that an analysis would give a slide of any type."""
    if transition.is_partial:
        return transition.partial_duration_s(rise_st > 0)
    return durations_s([abs(rise_st)], [transition.speed], [transition.asymmetry])[0]


def smallest_interval_st(slide_type: SlideType) -> float:
    """The least that has room for a partial slide of this type."""
    return _MIN_JUMP_ST + _MIN_SLID_ST[slide_type]


def partial_slide(
    slide_type: SlideType, size_st: float, slid_share: float, duration_s: float
) -> Transition:
    """A slide over about this share of an interval, which is at least `smallest_interval_st`."""
    slid_st = min(max(slid_share * size_st, _MIN_SLID_ST[slide_type]), size_st - _MIN_JUMP_ST)
    share = slid_st / size_st
    leaving, arriving = {"B": (share, 0.0), "L": (0.0, share), "BL": (share / 2, share / 2)}[
        slide_type
    ]
    progress = _PROGRESS_AT_JUMP[slide_type]
    shape = Transition(
        speed=1,
        halfway_s=math.log((1 - progress) / progress),
        leaving_share=leaving,
        arriving_share=arriving,
    )
    return shape.lasting(duration_s, rising=True)


def durations_s(
    sizes_st: Sequence[float], speeds: Sequence[float], asymmetries: Sequence[float]
) -> list[float]:
    """The ``duration_s`` that an analysis would give each continuous slide."""
    return _durations_s(
        *(torch.tensor(x).float() for x in (sizes_st, speeds, asymmetries))
    ).tolist()


def speeds_for(
    sizes_st: Sequence[float], wanted_s: Sequence[float], asymmetries: Sequence[float]
) -> list[float]:
    """The inverse of `durations_s`. A slide too small to last so long lasts as long as it can."""
    size_st, duration_s, asymmetry = (
        torch.tensor(x).float()[:, None] for x in (sizes_st, wanted_s, asymmetries)
    )
    # A very slow slide is never steep enough to count, so two speeds fit: take the higher.
    speeds = torch.linspace(math.log(_FASTEST), math.log(_SLOWEST), 256).exp()
    lasts_s = _durations_s(size_st, speeds, asymmetry)
    reached = lasts_s >= duration_s.minimum(0.9 * lasts_s.amax(-1, keepdim=True))
    return speeds[reached.int().argmax(-1)].tolist()


def sliding_time_s(size_st: float, duration_s: float, asymmetry: float) -> float:
    """The ``sliding_s`` of a continuous slide that a style lists by its ``duration_s``."""
    (speed,) = speeds_for([size_st], [duration_s], [asymmetry])
    return Transition(speed=speed, asymmetry=asymmetry).sliding_s(rising=True)


def _durations_s(size_st: Tensor, speed: Tensor, asymmetry: Tensor) -> Tensor:
    zero = torch.zeros_like(size_st)
    return logistic_measures(LogisticParameters(zero, size_st, speed, zero, asymmetry)).duration_s


def sides_s(transition: Transition, rising: bool) -> tuple[float, float]:
    """How long a transition takes before its halfway point, and after it."""
    start_s, end_s = transition.edges_s(rising, _SETTLED)
    return transition.halfway_s - start_s, end_s - transition.halfway_s


def fitted(transition: Transition, rising: bool, before_s: float, after_s: float) -> Transition:
    """The transition, hastened if need be to stay within these times before and after its edge."""
    lead_s, tail_s = sides_s(transition, rising)
    excess = max(
        (lead_s - transition.halfway_s) / before_s, (tail_s + transition.halfway_s) / after_s
    )
    return transition.stretched(1 / excess) if excess > 1 else transition


def fit_transitions(notes: Sequence[PlayedNote], share: float) -> list[PlayedNote]:
    """Hasten each slide that would take more than this share of a note at either end."""
    played = []
    for before, note in zip([notes[0], *notes], notes, strict=False):
        transition, fall = note.transition, note.fall
        room_s = max(share * (note.end_s - note.start_s), 1e-3)
        if transition and note.legato:
            before_s = max(share * (note.start_s - before.start_s), 1e-3)
            transition = fitted(transition, note.pitch_midi > before.pitch_midi, before_s, room_s)
        elif transition:
            transition = fitted(transition, transition.reach_st < 0, math.inf, room_s)
        if fall:
            fall = fitted(fall, fall.reach_st > 0, room_s, math.inf)
        played.append(replace(note, transition=transition, fall=fall))
    return played
