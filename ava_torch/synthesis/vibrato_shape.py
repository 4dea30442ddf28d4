"""A vibrato from the few numbers that describe it: its rate, extent, envelope and unevenness."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from ava_torch.core.span import Span
from ava_torch.synthesis.controls import one_vibrato
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, Vibratos

_Array = TypeVar("_Array", np.ndarray, Tensor)


def shaped_vibrato(
    span: Span, phase: float, event: Mapping[str, float], rng: np.random.Generator
) -> Vibratos:
    """``event`` has the parameters of a style's vibrato, which docs/styles.md defines."""
    length_s = span.end_s - span.start_s
    knots_s = VIBRATO_KNOT_S * np.arange(math.ceil(length_s / VIBRATO_KNOT_S) + 1)
    white = rng.standard_normal((2, len(knots_s) + 1))
    extents_st, rates_hz = vibrato_knots((knots_s / length_s).clip(max=1), event, *white)
    # It ends as it passes through the note. Cut off in mid-cycle, it would twitch.
    half_cycles = np.append(0, VIBRATO_KNOT_S * (rates_hz[1:] + rates_hz[:-1]).cumsum())
    half_cycles += phase / math.pi % 1
    whole = math.floor(np.interp(length_s, knots_s, half_cycles) + 0.2)
    length_s = min(float(np.interp(whole, half_cycles, knots_s)), length_s)
    return one_vibrato(Span(span.start_s, span.start_s + length_s), extents_st, rates_hz, phase)


def vibrato_knots(
    along: _Array, event: Mapping[str, Any], extent_noise: _Array, rate_noise: _Array
) -> tuple[_Array, _Array]:
    """The extents and the rates at knots ``(..., knots)`` that lie ``along`` it, from 0 to 1.

    Each noise is white, and has one more value than there are knots.
    """
    first, last = event["start_level"], event["end_level"]
    # The parabola through both levels whose mean is 1.
    envelope = first + (last - first) * along + 3 * (2 - first - last) * along * (1 - along)
    extents = envelope + event["extent_irregularity"] * _wander(extent_noise)
    rates = 1 + event["rate_change"] * (along - 0.5)
    rates = rates + event["rate_irregularity"] * _wander(rate_noise)
    return event["extent_st"] * extents.clip(min=0.05), event["rate_hz"] * rates.clip(min=0.5)


def _wander(white: _Array) -> _Array:
    """Noise of about unit variance and no mean, in which each value is like the one before."""
    noise = (white[..., 1:] + white[..., :-1]) / math.sqrt(2)
    return noise - noise.mean(-1)[..., None]
