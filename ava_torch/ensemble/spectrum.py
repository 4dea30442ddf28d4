"""A recording as partials: the peaks of its spectrum, each with its exact frequency."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.units import hz_to_midi
from ava_torch.ops.blocks import in_blocks
from ava_torch.pitch.signal import hop_length

WINDOW_S = 0.06
"""Long enough to part the harmonics of a bass, short enough to keep 90% of a vibrato's depth."""

_TOP_HZ = 7000.0
_PARTIALS = 80
_FLOOR_HZ = 500.0


class Spectrum(NamedTuple):
    """``(frames, bins)``: the amplitude in each bin, and the frequency of what lies in it."""

    amplitude: Tensor
    frequency_hz: Tensor
    bin_hz: float


class Partials(NamedTuple):
    """``(frames, partials)``, in no order; spare places have no amplitude.

    Attributes:
        weight: Amplitude, compressed and evened out over frequency, from 0 to about 1.
    """

    pitch_midi: Tensor
    amplitude: Tensor
    weight: Tensor


def frame_hop_s(sample_rate: float) -> float:
    """Two of the pitch tracker's hops: the window spans five of these."""
    return 2 * hop_length(sample_rate) / sample_rate


def frames_of(waveform: Tensor, sample_rate: float, window_s: float = WINDOW_S) -> Tensor:
    """A view ``(frames, samples)`` of windows, centred on the multiples of ``frame_hop_s``."""
    half, hop = round(window_s * sample_rate / 2), hop_length(sample_rate)
    return pad(waveform, (half, half)).unfold(0, 2 * half + 1, 2 * hop)


def spectrum_of(frames: Tensor, sample_rate: float) -> Spectrum:
    """Frequencies are by reassignment: the spectrum under the window's slope gives each offset."""
    size = frames.shape[-1]
    n_fft = 2 ** math.ceil(math.log2(1.25 * size))
    bin_hz = sample_rate / n_fft
    bins = min(round(_TOP_HZ / bin_hz), n_fft // 2)
    angle = torch.linspace(0, 2 * math.pi, size, dtype=frames.dtype, device=frames.device)
    plain = torch.fft.rfft(frames * (1 - angle.cos()), n_fft)[:, :bins]
    sloped = torch.fft.rfft(frames * angle.sin(), n_fft)[:, :bins]
    power = plain.real.square() + plain.imag.square()
    offset_hz = (sloped * plain.conj()).imag / (power + 1e-20) * sample_rate / (size - 1)
    centre_hz = bin_hz * torch.arange(bins, device=frames.device)
    return Spectrum(power.sqrt() * 2 / size, centre_hz - offset_hz, bin_hz)


def partials_of(spectrum: Spectrum, mask: Tensor | None = None) -> Partials:
    """The peaks that hold a sinusoid, their weights scaled by ``mask`` ``(frames, bins)``."""
    amplitude, frequency_hz, bin_hz = spectrum
    beside = pad(amplitude, (1, 1), value=math.inf)
    centre_hz = bin_hz * torch.arange(amplitude.shape[-1], device=amplitude.device)
    # A side lobe is a peak too, but its frequency points back to the main lobe.
    is_partial = (amplitude > beside[:, :-2]) & (amplitude >= beside[:, 2:])
    is_partial &= (frequency_hz - centre_hz).abs() < bin_hz
    reach = round(_FLOOR_HZ / bin_hz)
    total = pad(amplitude, (reach + 1, reach), mode="reflect").cumsum(-1)
    around = (total[:, 2 * reach + 1 :] - total[:, : -2 * reach - 1]) / (2 * reach + 1)
    floor = 4 * around + 0.02 * amplitude.amax(-1, keepdim=True) + 1e-9
    weight = (amplitude / floor).sqrt() * is_partial
    weight, index = (weight if mask is None else weight * mask).topk(
        min(_PARTIALS, weight.shape[-1]), sorted=False
    )
    pitch_midi = hz_to_midi(frequency_hz.gather(1, index).clamp(min=1))
    return Partials(pitch_midi, amplitude.gather(1, index) * (weight > 0), weight)


def find_partials(frames: Tensor, sample_rate: float) -> Partials:
    """``partials_of`` any number of frames, without ever holding their whole spectrum."""
    return Partials(*over_frames(lambda x: partials_of(spectrum_of(x, sample_rate)), frames))


def over_frames(function: Callable[[Tensor], Sequence[Tensor]], frames: Tensor) -> Sequence[Tensor]:
    """Apply a function in blocks on any device, since the spectra of a minute take 165 MB."""
    return in_blocks(function, frames, rows=128, device_rows=1024)
