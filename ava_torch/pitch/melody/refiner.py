"""From a rough curve and its harmonics to the pitch that was played.

The network learns which harmonics another instrument is disturbing. It also learns to recover a
vibrato's depth in a room, where the harmonics' frequencies understate it but their uneven movement
and level still show it.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ava_torch.core.segments import moving_mean
from ava_torch.ops.convolution import TimeConvolution, as_row
from ava_torch.pitch.melody.harmonics import HARMONICS, WINDOWS, Harmonics

_WIDTH = 64
_DILATIONS = (1, 2, 4, 8, 16, 1, 3)
_MAX_ERROR_ST = 1.5
_LEAP_ST = 1.5
_CENTRE_FRAMES = 17  # About a cycle of vibrato.
_INPUTS = HARMONICS * (2 * len(WINDOWS) + 3) + 11


class Refiner(nn.Module):
    """Weights each harmonic's estimate, scales the modulation, and adds a small correction."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = TimeConvolution(_INPUTS, _WIDTH, 3)
        self.blocks = nn.ModuleList(TimeConvolution(_WIDTH, 2 * _WIDTH, 3, d) for d in _DILATIONS)
        self.exit = TimeConvolution(_WIDTH, len(WINDOWS) * HARMONICS + 2, 1)
        nn.init.zeros_(self.exit.weight)

    def forward(
        self, rough_midi: Tensor, harmonics: Harmonics, hints: Tensor, real: Tensor | None = None
    ) -> Tensor:
        """Refine a ``(batch, frames)`` curve. ``hints`` is ``(batch, 3, frames)``, of order one."""
        error_st = harmonics.error_st.clamp(-_MAX_ERROR_ST, _MAX_ERROR_ST)
        level = (harmonics.power / (harmonics.power[:, 1:2].sum(2, True) + 1e-20) + 1e-6).log()
        number = torch.arange(1, HARMONICS + 1, device=rough_midi.device)[:, None]
        # An error of so many hertz is fewer cents in a higher harmonic.
        prior = (level / 2 + number.log()).masked_fill(harmonics.power == 0, -30).flatten(1, 2)
        consensus_st = (prior.softmax(1) * error_st.flatten(1, 2)).sum(1)
        first_midi = rough_midi + consensus_st
        modulation_st = modulation_of(first_midi, real)

        dissent_st = (error_st - consensus_st[:, None, None]) * (harmonics.power > 0)
        loudness = (harmonics.power[:, 1].sum(1) + 1e-20).log()
        step_st, rough_step_st, swell = (
            pad(x.diff(), (1, 0)) for x in (first_midi, rough_midi, loudness)
        )
        curve = (
            *(_squashed(x) for x in (consensus_st, modulation_st, step_st, rough_step_st)),
            *(modulation_st.tanh(), (step_st / 2).tanh(), swell.tanh(), (rough_midi - 65) / 20),
        )
        inputs = (
            _squashed(dissent_st).flatten(1, 2),
            level.flatten(1, 2) / 6 + 1,
            (level[:, 0] - level[:, 2]).div(2).tanh(),
            harmonics.growth[:, :2].tanh().flatten(1, 2),
            torch.stack(curve, 1),
            hints,
        )

        def unpadded(hidden: Tensor) -> Tensor:
            return hidden if real is None else hidden * real[:, None, :, None]

        hidden = self.entry(unpadded(as_row(torch.cat(inputs, 1).to(self.entry.weight.dtype))))
        for block in self.blocks:
            hidden = hidden + nn.functional.glu(block(unpadded(hidden)), 1)
        scores = self.exit(hidden)[..., 0].to(rough_midi.dtype)
        weighed_st = ((prior + scores[:, 2:]).softmax(1) * error_st.flatten(1, 2)).sum(1)
        return rough_midi + weighed_st + scores[:, 0] * modulation_st / 2 + scores[:, 1] / 10


def modulation_of(pitch_midi: Tensor, real: Tensor | None = None) -> Tensor:
    """``(batch, frames)`` less its leaps and its mean over about a cycle."""
    step_st = pad(pitch_midi.diff(), (1, 0))
    travel_st = (step_st * (step_st.abs() < _LEAP_ST)).cumsum(-1)
    real = torch.ones_like(travel_st, dtype=torch.bool) if real is None else real
    return travel_st - moving_mean(travel_st, real, _CENTRE_FRAMES // 2)


def _squashed(values_st: Tensor) -> Tensor:
    """Compress semitones to about unit size, for anything from a flute's vibrato to a singer's."""
    return torch.asinh(values_st / 0.05) / 2
