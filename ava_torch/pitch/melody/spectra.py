"""What the network sees: for each pitch, the spectrum at its harmonics and between them."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

RATE_HZ = 11025
"""The rate of one phase of the working signal, to within a per cent."""
FRAME = 128
"""Samples between the network's frames: two hops of the pitch curve."""
STEP = 2 * FRAME
"""Samples between the columns of its image, each of which holds two frames."""
LOWEST_MIDI, SEMITONES, BINS_PER_ST = 26, 84, 3
TOP_HZ = 5000.0

# The long window parts a chord's partials. The short one follows a vibrato and a quick run.
_LONG, _SHORT = 1024, 512
_LONG_MULTIPLES = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)
_SHORT_MULTIPLES = (1, 2, 3, 4, 5, 6)
_PER_OCTAVE = 12 * BINS_PER_ST
_RANGE = 300.0  # Of amplitudes that count, below the loudest nearby: 50 dB.
_BLOCK_EDGES = (0, 176, 224, 256, 280, 300)
_NEAR_STEPS, _FAR_STEPS = 5, 86

MOMENT = _LONG
CHANNELS = BINS_PER_ST * (len(_LONG_MULTIPLES) + 2 * len(_SHORT_MULTIPLES))


class Image(NamedTuple):
    """Neither depends on the recording's gain.

    Attributes:
        harmonics: ``(batch, steps, semitones, CHANNELS)``, from 0 to 1.
        level: ``(batch, steps)``, from 0 for the loudest within 2 s down to -1.5.
    """

    harmonics: Tensor
    level: Tensor


class HarmonicStack(nn.Module):
    """From ``(batch, samples)``, a whole number of steps, to an `Image`."""

    index: Tensor

    def __init__(self) -> None:
        super().__init__()
        top_midi = 69 + 12 * math.log2(TOP_HZ / 440)
        count = round((top_midi - LOWEST_MIDI + 12) * BINS_PER_ST)
        bins = torch.arange(SEMITONES * BINS_PER_ST).view(SEMITONES, -1) + _PER_OCTAVE
        # Past the top of a spectrum, every harmonic reads the column of zeros that ends it.
        index = [
            (bins + round(_PER_OCTAVE * math.log2(m))).clamp(max=count) + spectrum * (count + 1)
            for spectrum, multiples in enumerate((_LONG_MULTIPLES, *[_SHORT_MULTIPLES] * 2))
            for m in multiples
        ]
        self.long, self.short = _Bands(count, _LONG), _Bands(count, _SHORT)
        self.register_buffer("index", torch.cat(index, 1).flatten(), persistent=False)

    def forward(self, samples: Tensor) -> Image:
        steps = samples.shape[-1] // STEP
        long = self.long(_windows(samples, _LONG, STEP, FRAME // 2)[:, :steps])
        short = self.short(_windows(samples, _SHORT, FRAME, 0)[:, : 2 * steps])
        spectra = torch.cat((long, short.reshape(len(samples), steps, -1)), -1)
        peak = spectra.amax(-1)[:, None] + 1e-12
        near, far = (max_pool1d(peak, 2 * n + 1, 1, n)[:, 0] for n in (_NEAR_STEPS, _FAR_STEPS))
        near = near.maximum(far / 1000)
        return Image(self._stacked(spectra, near), torch.log10(near / far) / 2)

    def of_moments(self, moments: Tensor) -> Tensor:
        """``(..., semitones, CHANNELS)`` of ``(..., MOMENT)`` samples, each taken by itself."""
        halves = self.short(moments.unflatten(-1, (2, _SHORT))).flatten(-2)
        spectra = torch.cat((self.long(moments), halves), -1)
        return self._stacked(spectra, spectra.amax(-1) + 1e-12)

    def _stacked(self, spectra: Tensor, peak: Tensor) -> Tensor:
        spectra = torch.log1p(spectra * (_RANGE / peak)[..., None]) / math.log1p(_RANGE)
        harmonics = spectra.gather(-1, self.index.expand(*peak.shape, -1))
        return harmonics.unflatten(-1, (SEMITONES, -1))


def _windows(samples: Tensor, size: int, hop: int, first: int) -> Tensor:
    """A view of those centred on sample ``first`` and on every ``hop`` after it."""
    return pad(samples, (size // 2 - first, size // 2)).unfold(-1, size, hop)


def bin_midi(position: Tensor) -> Tensor:
    """The pitch at a place on the network's axis of bins."""
    return LOWEST_MIDI + (position - BINS_PER_ST // 2) / BINS_PER_ST


class _Bands(nn.Module):
    """Amplitudes ``(batch, windows, bands + 1)`` on the log axis; the last band is empty."""

    window: Tensor
    triangles: Tensor

    def __init__(self, count: int, size: int) -> None:
        super().__init__()
        # They interpolate low in the spectrum, and pool high in it.
        bin_hz = RATE_HZ / (2 * size)
        centres_hz = _band_hz(torch.arange(count))
        width_hz = (centres_hz * (2 ** (1 / _PER_OCTAVE) - 1)).clamp(min=bin_hz)
        distance_hz = bin_hz * torch.arange(size + 1)[:, None] - centres_hz
        triangles = pad((1 - distance_hz.abs() / width_hz).clamp(min=0) / size**2, (0, 1))
        self.register_buffer("window", torch.hann_window(size), persistent=False)
        self.register_buffer("triangles", triangles, persistent=False)
        # Nearly all of that matrix is zero, so it is applied in blocks along its diagonal.
        self.blocks = []
        for first, last in pairwise(_BLOCK_EDGES):
            low, high = 0.97 * _band_hz(first) / bin_hz - 1, 1.03 * _band_hz(last) / bin_hz + 2
            self.blocks.append((slice(int(low), int(high)), slice(first, last)))

    def forward(self, windows: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(windows * self.window, 2 * len(self.window))
        power = torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)
        parts = [power[..., bins] @ self.triangles[bins, bands] for bins, bands in self.blocks]
        return torch.cat(parts, -1).sqrt()


def _band_hz(band: Any) -> Any:
    """The bands start an octave below the lowest pitch."""
    return 440 * 2 ** ((LOWEST_MIDI - 69) / 12 + (band - 1) / _PER_OCTAVE - 1)
