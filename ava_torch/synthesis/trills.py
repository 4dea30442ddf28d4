"""Drawing a measured trill on a note."""

import math

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.records import Trill
from ava_torch.core.span import Span, length_s

_CHANGE_S = 0.02


def trill_moved_to(trill: Trill, old: Span, new: Span) -> Trill | None:
    """The trill over the same part of another note, at its own rate, if two cycles fit there."""
    stretch = length_s(new) / length_s(old)
    start_s = new.start_s + max(trill.start_s - old.start_s, 0) * stretch
    end_s = new.end_s - max(old.end_s - trill.end_s, 0) * stretch
    if (end_s - start_s) * (trill.rate_hz or 0) < 2:
        return None
    return Trill(start_s, end_s, rate_hz=trill.rate_hz, interval_st=trill.interval_st)


def draw_trill(trill: Trill, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The semitones above the main note. It has whole cycles, so it starts and ends on that."""
    rate_hz, interval_st = trill.rate_hz or 1.0, trill.interval_st or 0.0
    cycles = math.floor(length_s(trill) * rate_hz)
    phase = ((times_s - trill.start_s) * rate_hz - (length_s(trill) * rate_hz - cycles) / 2).clip(
        0, cycles
    )
    to_change_s = (0.25 - np.abs(phase % 1 - 0.5)) / rate_hz
    return interval_st * (0.5 + 0.5 * np.sin(np.pi * (to_change_s / _CHANGE_S).clip(-0.5, 0.5)))
