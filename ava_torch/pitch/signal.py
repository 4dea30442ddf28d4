"""Audio at any rate, brought to the one form that the tracker works on."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ava_torch.core.units import ENERGY_WINDOW_S, HOP_S
from ava_torch.ops.blocks import suits_kernel

HOP = 128
"""Samples per frame in the working signal, which makes its rate about 22,050 Hz."""

SLACK = 1.03
"""Half a semitone beyond the range of pitch, so that vibrato on its last note stays inside."""

# The band ends below a quarter of the working rate, so that every other sample describes it too.
_CUTOFF_HZ = 4900.0
_FILTER_REACH_S = 0.0012
_ENERGY_HOPS = round(ENERGY_WINDOW_S / HOP_S)


class Signal(NamedTuple):
    """A batch of recordings end to end, with silence between, so that frames are plain views.

    Attributes:
        phases: ``(2, samples)``: the even and the odd samples of the low-passed signal.
        centres: ``(batch, frames)``: the column of ``phases`` that each frame is centred on.
        energy: ``(batch, frames)``: the RMS amplitude of the full band around each frame.
        in_band: ``(batch, frames)``: the share of that energy which passed the filter.
        rate_hz: The rate of the two phases together.
    """

    phases: Tensor
    centres: Tensor
    energy: Tensor
    in_band: Tensor
    rate_hz: float

    def windows(self, start: Tensor, size: int) -> Tensor:
        """``size`` alternate samples from each ``start``, which counts both phases."""
        rows = (start & 1) * self.phases.shape[1] + (start >> 1)
        return self.phases.flatten().unfold(0, size, 1).index_select(0, rows)

    def even_samples(self, size: int) -> Tensor:
        """``(batch, size)`` at half the rate, from each recording's first frame."""
        return self.windows(2 * self.centres[:, 0], size)

    def rows(self, index: Tensor) -> "Signal":
        """Some of the recordings."""
        return self._replace(
            centres=self.centres[index], energy=self.energy[index], in_band=self.in_band[index]
        )

    def passages(self, starts: Tensor, frames: int) -> "Signal":
        """Each recording's passages from ``starts`` ``(batch, passages)``, as rows of their own."""
        index = (starts[..., None] + torch.arange(frames, device=starts.device)).flatten(1)
        centres, energy, in_band = (
            field.gather(1, index).view(-1, frames)
            for field in (self.centres, self.energy, self.in_band)
        )
        return self._replace(centres=centres, energy=energy, in_band=in_band)


def hop_length(sample_rate: float) -> int:
    """The whole number of samples that comes closest to the standard hop."""
    return round(sample_rate * HOP_S)


def prepare(waveforms: Tensor, sample_rate: float, margin_s: float) -> Signal:
    """Low-pass and resample ``(batch, samples)``, with ``margin_s`` of silence on either side."""
    batch, samples = waveforms.shape
    hop = hop_length(sample_rate)
    frames = math.ceil(samples / hop)
    margin = math.ceil(margin_s / HOP_S) + _ENERGY_HOPS // 2
    rows = frames + 2 * margin
    reach = math.ceil(_FILTER_REACH_S * sample_rate)
    convert = _resample_by_kernel if suits_kernel(waveforms) else _resample_by_matrix
    phases, power = convert(waveforms, sample_rate, reach, margin)
    power = power.reshape(2, batch, rows)[..., margin - _ENERGY_HOPS // 2 :]
    full, passed = avg_pool1d(power, _ENERGY_HOPS, 1)[..., :frames]
    in_band = passed / full.clamp(min=torch.finfo(full.dtype).tiny)
    index = torch.arange(batch * rows, device=waveforms.device).view(batch, rows)
    centres = index[:, margin : margin + frames] * (HOP // 2)
    return Signal(phases, centres, full.sqrt(), in_band, HOP * sample_rate / hop)


def _resample_by_matrix(
    waveforms: Tensor, sample_rate: float, reach: int, margin: int
) -> tuple[Tensor, Tensor]:
    """The two phases, and each hop's power ``(2, hops)`` before and after the filter."""
    hop = hop_length(sample_rate)
    padded = pad(waveforms, (margin * hop, margin * hop + -waveforms.shape[-1] % hop)).flatten()
    spans = pad(padded, (reach, reach)).unfold(0, hop + 2 * reach, hop)
    resampled = spans @ _resampling_matrix(waveforms, sample_rate, reach)
    power = [x.square().mean(-1) for x in (spans[:, reach : reach + hop], resampled)]
    return resampled.view(-1, 2, HOP // 2).transpose(0, 1).flatten(1), torch.stack(power)


def _resample_by_kernel(
    waveforms: Tensor, sample_rate: float, reach: int, margin: int
) -> tuple[Tensor, Tensor]:
    from ava_torch.pitch.kernels import resample

    hop = hop_length(sample_rate)
    hops = len(waveforms) * (math.ceil(waveforms.shape[-1] / hop) + 2 * margin)
    phases, power = waveforms.new_empty(2, hops, HOP // 2), waveforms.new_empty(2, hops)
    samples = waveforms.detach().contiguous().numpy()
    band, starts = (x.numpy() for x in _band(sample_rate, reach, waveforms.dtype))
    resample(samples, band, starts, hop, reach, margin, phases.numpy(), power.numpy())
    return phases.flatten(1), power


@lru_cache(maxsize=8)
def _band(sample_rate: float, reach: int, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Each column of the resampling matrix without its zeros, and the offset at which it starts."""
    columns = _resampling_matrix(torch.zeros(0, dtype=dtype), sample_rate, reach).T
    offsets, width = (columns != 0).byte().argmax(-1), 32 * math.ceil(2 * reach / 32)
    return pad(columns, (0, width)).gather(1, offsets[:, None] + torch.arange(width)), offsets


def _resampling_matrix(like: Tensor, sample_rate: float, reach: int) -> Tensor:
    """A windowed sinc from one hop of input, plus ``reach`` each side, to one hop of output.

    As one matrix product it is many times faster than a general resampler, and it suits any rate.
    """
    hop = hop_length(sample_rate)
    inputs = torch.arange(-reach, hop + reach, dtype=like.dtype, device=like.device)
    outputs = torch.arange(HOP, dtype=like.dtype, device=like.device).view(-1, 2).T.flatten()
    distance = inputs[:, None] - outputs * (hop / HOP)
    bandwidth = 2 * min(_CUTOFF_HZ / sample_rate, 0.45)
    taper = torch.cos((distance / reach).clamp(-1, 1) * (math.pi / 2)).square()
    angle = (math.pi * bandwidth * distance).abs().clamp(min=1e-9)  # MPS may lack ``sinc``.
    return bandwidth * angle.sin() / angle * taper * (distance.abs() < reach)
