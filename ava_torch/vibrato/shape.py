"""The shape of a vibrato: its likeness to a sinusoid, and its envelope (thesis 3.1.3, 3.1.4)."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import length_mask
from ava_torch.core.segments import interpolate, moving_mean
from ava_torch.vibrato.spectrum import RATE_RANGE_HZ, fft_size, spectral_peak

_ENVELOPE_SPAN_S = 0.2
# A dip of less than this share of the envelope's height does not separate two humps.
_HUMP_DEPTH = 0.1


class VibratoWave(NamedTuple):
    """A vibrato without its jitter, its phase and its envelope, each ``(rows, frames)``."""

    smooth_st: Tensor
    phase: Tensor
    envelope_st: Tensor


def analyse_waveform(
    modulation_st: Tensor, lengths: Tensor, rate_hz: Tensor, hop_s: float
) -> VibratoWave:
    """Filter rows that oscillate about zero, with bands that follow each row's rate."""
    frames = modulation_st.shape[-1]
    size, row = 2 * frames, slice(frames // 2, frames // 2 + frames)
    steps = torch.arange(size, device=lengths.device) - row.start
    spectrum = torch.fft.rfft(
        _continue_cycles(modulation_st, lengths, 1 / (rate_hz * hop_s), steps)
    )
    harmonic = torch.fft.rfftfreq(size, hop_s, device=lengths.device) / rate_hz[:, None]
    overtones = spectrum * ((4 - harmonic) / 2).clamp(0, 1)
    fundamental = spectrum * (4 * harmonic - 1).clamp(0, 1) * (4 - 2 * harmonic).clamp(0, 1)
    # Leaving out the negative frequencies is the Hilbert transform.
    analytic = 2 * torch.fft.ifft(fundamental, size)[:, row]
    reach = round(_ENVELOPE_SPAN_S / 2 / hop_s)
    return VibratoWave(
        smooth_st=torch.fft.irfft(overtones)[:, row],
        phase=torch.atan2(analytic.imag, analytic.real),
        envelope_st=moving_mean(analytic.abs(), length_mask(lengths, frames), reach),
    )


def _continue_cycles(
    modulation_st: Tensor, lengths: Tensor, period: Tensor, steps: Tensor
) -> Tensor:
    """Extend each row to ``steps`` by repeating its outer cycles and fading them out.

    Without this, the filters would ring at the row's abrupt ends.
    """
    period = period[:, None]
    before, after = (-steps).clamp(min=0), (steps - lengths[:, None] + 1).clamp(min=0)
    positions = steps + period * ((before / period).ceil() - (after / period).ceil())
    fade = (2 - (before + after) / period).clamp(0, 1)
    return interpolate(modulation_st, positions) * fade


def sinusoid_similarity(modulation_st: Tensor, mask: Tensor, hop_s: float) -> Tensor:
    """The correlation with the sinusoid at the spectrum's peak, at the best phase."""
    frames = modulation_st.shape[-1]
    size = fft_size(4 * frames)
    bin_hz = 1 / (size * hop_s)
    spectrum = torch.fft.rfft(modulation_st, size)[:, : int(RATE_RANGE_HZ[1] / bin_hz) + 2].abs()
    rate_hz = spectral_peak(spectrum, bin_hz, RATE_RANGE_HZ).frequency_hz
    # About the row's middle the cosine and the sine are orthogonal, so their shares add.
    steps = torch.arange(frames, device=mask.device) - (mask.sum(-1, keepdim=True) - 1) / 2
    angle = 2 * torch.pi * hop_s * rate_hz[:, None] * steps
    waves = torch.stack((angle.cos(), angle.sin())) * mask
    explained = (waves * modulation_st).sum(-1).square() / waves.square().sum(-1).clamp(min=1e-6)
    return (explained.sum(0) / modulation_st.square().sum(-1).clamp(min=1e-12)).sqrt().clamp(max=1)


def count_humps(envelope_st: Sequence[float]) -> int:
    """Count the maxima of an envelope that are separated by a clear dip. A flat one has one."""
    depth = _HUMP_DEPTH * max(envelope_st)
    humps, climbing, turn = 1, True, envelope_st[0]
    for value in envelope_st:
        if (turn - value if climbing else value - turn) > depth:
            climbing, turn = not climbing, value
            humps += climbing
        turn = max(turn, value) if climbing else min(turn, value)
    return humps
