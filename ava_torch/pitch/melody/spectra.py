"""What the network sees: for each pitch, the spectrum at its harmonics and between them."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from ava_torch.ops.blocks import in_blocks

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
_RANGE = 300.0  # Amplitudes count down to this factor below the loudest nearby, which is 50 dB.
_BLOCK_EDGES = (0, 176, 224, 256, 280, 300)
_NEAR_STEPS, _FAR_STEPS = 5, 86
_CACHED_SAMPLES = 2**17

CHANNELS = BINS_PER_ST * (len(_LONG_MULTIPLES) + 2 * len(_SHORT_MULTIPLES))
BANDS = round((69 + 12 * math.log2(TOP_HZ / 440) - LOWEST_MIDI + 12) * BINS_PER_ST)
"""The bands in each spectrum. They start an octave below the lowest pitch; an empty one follows."""


class Spectra(NamedTuple):
    """What both the salience network and the slide network read.

    Only ``peak``, which they do not read, depends on the gain.

    Attributes:
        bands: ``(batch, steps, 3, BANDS + 1)``, from 0 to 1: the long window's spectrum, and the
            short window's at each of the step's two frames.
        level: ``(batch, steps)``, from 0 for the loudest within 2 s down to -1.5.
        peak: ``(batch, steps)``, the amplitude that a band of 1 stands for.
    """

    bands: Tensor
    level: Tensor
    peak: Tensor

    def long_amplitudes(self) -> Tensor:
        """The long window's spectrum ``(batch, steps, BANDS + 1)``, at the sound's own gain."""
        return amplitudes_of(self.bands[:, :, 0]) * self.peak[..., None] / _RANGE


class LogSpectra(nn.Module):
    """From ``(batch, samples)``, a whole number of steps, to `Spectra`."""

    def __init__(self) -> None:
        super().__init__()
        self.long, self.short = _Bands(_LONG), _Bands(_SHORT)

    def forward(self, samples: Tensor) -> Spectra:
        steps = samples.shape[-1] // STEP
        long = self.long(_windows(samples, _LONG, STEP, FRAME // 2)[:, :steps])
        short = self.short(_windows(samples, _SHORT, FRAME, 0)[:, : 2 * steps])
        bands = torch.cat((long[:, :, None], short.unflatten(1, (steps, 2))), 2)
        peak = bands.flatten(2).amax(-1)[:, None] + 1e-12
        near, far = (max_pool1d(peak, 2 * n + 1, 1, n)[:, 0] for n in (_NEAR_STEPS, _FAR_STEPS))
        near = near.maximum(far / 1000)
        bands = (bands * (_RANGE / near)[..., None, None]).add_(1).log_().div_(math.log1p(_RANGE))
        return Spectra(bands, torch.log10(near / far) / 2, near)


def amplitudes_of(bands: Tensor) -> Tensor:
    """`Spectra.bands` without their compression, in an arbitrary unit."""
    return (bands * math.log1p(_RANGE)).expm1()


def harmonic_index() -> Tensor:
    """Where in a step's flattened bands each of ``(SEMITONES, CHANNELS)`` harmonics lies."""
    bins = torch.arange(SEMITONES * BINS_PER_ST).view(SEMITONES, -1)
    columns = [
        band_of(bins, multiple) + spectrum * (BANDS + 1)
        for spectrum, multiples in enumerate((_LONG_MULTIPLES, _SHORT_MULTIPLES, _SHORT_MULTIPLES))
        for multiple in multiples
    ]
    return torch.cat(columns, 1)


def band_of(bins: Tensor, multiple: float) -> Tensor:
    """The band at a multiple of each bin's frequency; past the top, the empty band."""
    return (bins + round(_PER_OCTAVE * (1 + math.log2(multiple)))).clamp(0, BANDS)


def _windows(samples: Tensor, size: int, hop: int, first: int) -> Tensor:
    """A view of those centred on sample ``first`` and on every ``hop`` after it."""
    return pad(samples, (size // 2 - first, size // 2)).unfold(-1, size, hop)


def bin_midi(position: Tensor) -> Tensor:
    """The pitch at a place on the network's axis of bins."""
    return LOWEST_MIDI + (position - BINS_PER_ST // 2) / BINS_PER_ST


def midi_bin(pitch_midi: Tensor) -> Tensor:
    """The inverse of `bin_midi`."""
    return (pitch_midi - LOWEST_MIDI) * BINS_PER_ST + BINS_PER_ST // 2


class _Bands(nn.Module):
    """Amplitudes ``(batch, windows, BANDS + 1)`` on the log axis; the last band is empty."""

    window: Tensor
    triangles: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        # The triangular filters interpolate low in the spectrum, and pool high in it.
        bin_hz = RATE_HZ / (2 * size)
        centres_hz = _band_hz(torch.arange(BANDS))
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
        rows = max(_CACHED_SAMPLES // (len(windows) * len(self.window)), 1)
        (amplitudes,) = in_blocks(self._amplitudes, windows.transpose(0, 1), rows=rows)
        return amplitudes.transpose(0, 1)

    def _amplitudes(self, windows: Tensor) -> list[Tensor]:
        spectrum = torch.fft.rfft(windows * self.window, 2 * len(self.window))
        squares = torch.view_as_real(spectrum).square_()
        power = squares[..., 0] + squares[..., 1]
        parts = [power[..., bins] @ self.triangles[bins, bands] for bins, bands in self.blocks]
        return [torch.cat(parts, -1).sqrt_()]


def _band_hz(band: Any) -> Any:
    """The bands start an octave below the lowest pitch."""
    return 440 * 2 ** ((LOWEST_MIDI - 69) / 12 + (band - 1) / _PER_OCTAVE - 1)
