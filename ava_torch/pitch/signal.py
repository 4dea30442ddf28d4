"""Audio at any rate, brought to the one form that the tracker works on."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ava_torch.core.units import ENERGY_WINDOW_S, HOP_S
from ava_torch.ops.blocks import in_blocks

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
    padded = pad(waveforms, (margin * hop, (frames + margin) * hop - samples)).flatten()
    kernel = _resampling_matrix(waveforms, sample_rate, reach)

    def convert(spans: Tensor) -> tuple[Tensor, Tensor]:
        spans = spans.contiguous()
        resampled = spans @ kernel
        own = spans[:, reach : reach + hop]
        power = [
            torch.linalg.vector_norm(x, dim=-1).square() / x.shape[1] for x in (own, resampled)
        ]
        return resampled, torch.stack(power, -1)

    # The first and the last hop are silent, and have no neighbour to filter with.
    spans = padded[hop - reach :].unfold(0, hop + 2 * reach, hop)[: batch * rows - 2]
    resampled, power = in_blocks(convert, spans, rows=512)
    phases = pad(resampled.view(-1, 2, HOP // 2).transpose(0, 1), (0, 0, 1, 1)).flatten(1)

    power = pad(power.T, (1, 1)).reshape(2, batch, rows)[..., margin - _ENERGY_HOPS // 2 :]
    full, passed = avg_pool1d(power, _ENERGY_HOPS, 1)[..., :frames]
    in_band = passed / full.clamp(min=torch.finfo(full.dtype).tiny)
    index = torch.arange(batch * rows, device=waveforms.device).view(batch, rows)
    centres = index[:, margin : margin + frames] * (HOP // 2)
    return Signal(phases, centres, full.sqrt(), in_band, HOP * sample_rate / hop)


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
    return bandwidth * torch.sinc(bandwidth * distance) * taper * (distance.abs() < reach)
