"""The two pitches between which a curve goes to and fro, frame by frame.

The upper one is the curve with its brief valleys filled in, and the lower one is the curve with its
brief peaks cut off. These are the closing and the opening of mathematical morphology. On a held
note, a slide or a scale both equal the curve, so they part only where the pitch keeps coming back.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.segments import moving_median, shifted

LONGEST_CYCLE_S = 0.27
"""The envelopes span a valley or a peak of this length, which is a cycle of a slow vibrato."""

_SPIKE_REACH_S = 0.012
_WELL_OVER = 0.3
_FAR = 1e4


class Alternation(NamedTuple):
    """Each ``(batch, frames)``, and finite. Where nothing is heard, the three are equal."""

    pitch_midi: Tensor
    lower_midi: Tensor
    upper_midi: Tensor

    @property
    def interval_st(self) -> Tensor:
        return self.upper_midi - self.lower_midi

    @property
    def side(self) -> Tensor:
        """-1 on the lower pitch, 1 on the upper, and between them on the way."""
        middle_midi = (self.upper_midi + self.lower_midi) / 2
        return 2 * (self.pitch_midi - middle_midi) / self.interval_st.clamp(min=1e-3)


def alternation_of(pitch_midi: Tensor, voiced: Tensor, hop_s: float) -> Alternation:
    """The envelopes of ``(batch, frames)`` curves. Unvoiced frames have no say in them."""
    reach = max(1, round(LONGEST_CYCLE_S / 2 / hop_s))
    spike = int(_SPIKE_REACH_S / hop_s)
    is_inside = highest((~voiced).to(pitch_midi.dtype), ~voiced, spike) < 0
    pitch_midi = hold_over_gaps(pitch_midi, voiced)
    pitch_midi = moving_median(pitch_midi, spike).where(is_inside, pitch_midi)
    both = torch.stack((pitch_midi, -pitch_midi))
    upper_midi, lower_midi = -highest(-highest(both, voiced, reach), voiced, reach)
    return Alternation(
        pitch_midi, (-lower_midi).where(voiced, pitch_midi), upper_midi.where(voiced, pitch_midi)
    )


def highest(values: Tensor, mask: Tensor, reach: int) -> Tensor:
    """The largest unmasked value within ``reach`` frames of ``(batch, frames)`` or more axes."""
    return max_pool1d(values.where(mask, -_FAR), 2 * reach + 1, stride=1, padding=reach)


def changes_of_side(side: Tensor, inside: Tensor) -> Tensor:
    """True where the pitch has got well over to the other side. Jitter near the middle is none."""
    is_upper = hold_over_gaps(side > 0, (side.abs() > _WELL_OVER) & inside)
    is_decided = hold_over_gaps(inside, (side.abs() > _WELL_OVER) | ~inside)
    return (is_upper != shifted(is_upper, -1)) & shifted(is_decided, -1) & inside
