"""How long a slide lasts, how fast it has to be to last so long, and whether it fits its notes."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ava_torch.ops.logistic import LogisticParameters, logistic_measures
from ava_torch.synthesis.controls import Transition

MIN_SLIDE_ST, MAX_SLIDE_ST = 0.5, 12.5

_SETTLED = 0.05  # With this much of its interval left, a slide is as good as over.
_SLOWEST, _FASTEST = 4.0, 1000.0


def durations_s(
    sizes_st: Sequence[float], speeds: Sequence[float], asymmetries: Sequence[float]
) -> list[float]:
    """The ``duration_s`` that an analysis would give each slide."""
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


def _durations_s(size_st: Tensor, speed: Tensor, asymmetry: Tensor) -> Tensor:
    zero = torch.zeros_like(size_st)
    return logistic_measures(LogisticParameters(zero, size_st, speed, zero, asymmetry)).duration_s


def sides_s(transition: Transition, rising: bool) -> tuple[float, float]:
    """How long a transition takes before its halfway point, and after it."""

    def z(height: float) -> float:
        return -math.log(math.expm1(-transition.asymmetry * math.log(height)))

    below, above = (
        (z(0.5) - z(_SETTLED)) / transition.speed,
        (z(1 - _SETTLED) - z(0.5)) / transition.speed,
    )
    return (below, above) if rising else (above, below)


def fitted(transition: Transition, rising: bool, before_s: float, after_s: float) -> Transition:
    """The transition, hastened if need be to stay within these times before and after its edge."""
    lead_s, tail_s = sides_s(transition, rising)
    excess = max(
        (lead_s - transition.halfway_s) / before_s, (tail_s + transition.halfway_s) / after_s
    )
    return transition.stretched(1 / excess) if excess > 1 else transition
