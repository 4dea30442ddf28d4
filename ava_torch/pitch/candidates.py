"""pYIN's first stage: a few possible periods for each frame, with their probabilities."""

import math
from functools import partial
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ava_torch.ops.blocks import in_blocks, suits_kernel
from ava_torch.pitch.signal import SLACK, Signal

_COUNT = 4
# pYIN puts a prior on YIN's threshold. Here the threshold sits above the frame's deepest dip, by a
# Gamma(2) amount whose scale grows with that dip's own noise. A fixed prior takes a strong second
# harmonic for the pitch in a clean recording, and a subharmonic in a reverberant one.
_THRESHOLD_SCALE = 0.004
_THRESHOLD_PER_NOISE = 0.3
# Noise does not make a dip deeper at twice the lag. If the dip there is deeper by this ratio or
# this margin, the odd harmonics are present, however weak.
_OCTAVE_RATIO, _OCTAVE_MARGIN = 3.0, 0.05
_OCTAVE_FLOOR = 0.002  # Odd harmonics 30 dB down may as well be hum.
_LASTING_FRAMES, _LASTING_SHARE = 16, 0.06
# The threshold's scale is multiplied by this above the user's range, so a dip there must be nearly
# the deepest to count.
_ABOVE_RANGE = 0.25
# A frame is voiced with probability (1 - deepest dip) to this power.
_VOICING_POWER = 8
# Two overlapping notes share a long period, so long periods are a little less likely.
_PERIOD_POWER = -0.4
# The share of its probability that a dip keeps when an earlier one is as deep. It lets
# continuity choose the octave.
_LATER_DIP = 0.12
_BANDS_PER_OCTAVE = 4
_ENERGY_BLOCK = 16
_SHORTEST_LAG = 4


class Candidates(NamedTuple):
    """``(batch, candidate, frames)``. A frame with fewer candidates has probabilities of 0."""

    frequency_hz: Tensor
    probability: Tensor


def window_s(fmin_hz: float) -> float:
    """The length of the tapered window, which must hold the longest period twice over."""
    return max(0.04, 2.56 / fmin_hz)


def find_candidates(signal: Signal, fmin_hz: float, fmax_hz: float) -> Candidates:
    """The candidates of every other frame. With a window of eleven hops, more adds little."""
    centres = signal.centres[:, ::2]
    size = _ENERGY_BLOCK * round(window_s(fmin_hz) * signal.rate_hz / 2 / _ENERGY_BLOCK)
    shortest, longest = signal.rate_hz / fmax_hz / SLACK, signal.rate_hz / fmin_hz * SLACK
    # A note above the range also has dips inside it. The short lags are searched too, so that such
    # a note is recognised and left out.
    bands = _bands(_SHORTEST_LAG, math.ceil(longest))
    lags = torch.arange(bands[-1].stop + 1, dtype=signal.phases.dtype, device=centres.device)
    steps = torch.arange(size, dtype=lags.dtype, device=lags.device) + 0.5

    def taper(position: Tensor) -> Tensor:
        return torch.sin(position * (math.pi / size)) * ((position > 0) & (position < size))

    middles = steps.view(-1, _ENERGY_BLOCK).mean(-1, keepdim=True)
    overlap = taper(middles) * (taper(middles + lags / 2) + taper(middles - lags / 2)) / 2
    starts = 2 * centres.flatten() - size + 1
    if suits_kernel(signal.phases):
        tapers = taper(torch.stack((steps, steps + 0.5)))
        lag, around = _dips_on_cpu(signal.phases, starts, tapers, overlap, bands)
    else:
        lag, around = _dips(_difference(signal.windows(starts, size), taper(steps), overlap), bands)
    period, probability, handed = in_blocks(
        partial(_weigh_dips, shortest=shortest, longest=longest), lag, around, rows=2048
    )
    probability = probability + handed * _persistence(probability, handed, centres.shape)
    # What the filter leaves of a hiss is a narrow band, which looks periodic.
    probability = probability * (2 * signal.in_band[:, ::2]).clamp(max=1).reshape(-1, 1)
    fields = (signal.rate_hz / period, probability)
    return Candidates(*(field.view(*centres.shape, -1).mT for field in fields))


def _bands(first: int, last: int) -> list[range]:
    """Lags in octaves, each as a range whose step is the width of its bands."""
    octaves = []
    while first <= last:
        width = max(1, round(first / _BANDS_PER_OCTAVE))
        count = min(_BANDS_PER_OCTAVE, math.ceil((last + 1 - first) / width))
        width = min(width, math.ceil((last + 1 - first) / count))
        octaves.append(range(first, first + count * width, width))
        first += count * width
    return octaves


def _difference(frames: Tensor, taper: Tensor, overlap: Tensor) -> Tensor:
    """YIN's difference function over a tapered window, at every half sample of lag.

    The taper centres every lag on the frame. Of the function's two terms, the correlation comes
    from an FFT; the energy varies slowly with the lag, so sums over short blocks give it.
    """
    lags = overlap.shape[1]
    size = 2 ** math.ceil(math.log2(len(taper) + lags / 2))
    frames = frames - frames.mean(-1, keepdim=True)
    spectrum = torch.fft.rfft(frames * taper, size)
    correlation = torch.fft.irfft(spectrum * spectrum.conj(), 2 * size)[:, :lags]
    blocks = frames.square().unflatten(-1, (-1, _ENERGY_BLOCK)).sum(-1)
    return torch.addmm(correlation, blocks, overlap, beta=-2)


def _dips(difference: Tensor, bands: list[range]) -> tuple[Tensor, Tensor]:
    """The lowest lag of each band, and the normalised difference before, at and after it."""
    lag = torch.cat(
        [
            difference[:, octave.start : octave.stop]
            .unflatten(-1, (-1, octave.step))
            .min(-1)
            .indices
            + torch.arange(octave.start, octave.stop, octave.step, device=difference.device)
            for octave in bands
        ],
        -1,
    )
    mean = difference.cumsum(-1).gather(-1, lag) / lag
    around = torch.stack([difference.gather(-1, lag + shift) for shift in (-1, 0, 1)], 1)
    return lag, around / mean.clamp(min=torch.finfo(mean.dtype).tiny)[:, None]


def _dips_on_cpu(
    phases: Tensor, starts: Tensor, tapers: Tensor, overlap: Tensor, bands: list[range]
) -> tuple[Tensor, Tensor]:
    from ava_torch.pitch.kernels import dips

    edges = torch.tensor([*chain(*bands), bands[-1].stop])
    lag = starts.new_empty(len(starts), len(edges) - 1)
    around = phases.new_empty(len(starts), 3, len(edges) - 1)
    dips(*(x.numpy() for x in (phases, starts, tapers, overlap, edges, lag, around)))
    return lag, around


def _weigh_dips(
    lag: Tensor, around: Tensor, *, shortest: float, longest: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The likeliest periods. Each threshold's probability goes to the first dip that passes it."""
    before, at, after = around.unbind(1)
    shift = ((before - after) / (2 * (before + after - 2 * at)).clamp(min=1e-9)).clamp(-0.5, 0.5)
    period = lag + shift
    is_dip = (at < before) & (at <= after) & (period <= longest)
    depth = (at - (before - after) * shift / 4).clamp(0, 0.99).where(is_dip, 0.99)
    deepest = depth.amin(-1, keepdim=True)
    # The last term allows for the parabola, which misses the bottom of a dip at a short lag.
    noise = _THRESHOLD_PER_NOISE * deepest.sqrt()
    in_range = period >= shortest
    scale = (_THRESHOLD_SCALE + noise) * torch.where(
        in_range, 1, _ABOVE_RANGE
    ) + 1 / period.square()
    above = (depth - deepest) / scale
    passes = torch.exp(-above) * (1 + above) * is_dip
    earlier = pad(passes.cummax(-1).values, (1, -1))
    probability = (passes - earlier).clamp(min=0) + _LATER_DIP * passes
    prior = _VOICING_POWER * torch.log(1 - deepest) + _PERIOD_POWER * torch.log(period / 100)
    probability = probability * prior.exp()
    probability, band = probability.topk(min(_COUNT, lag.shape[-1]))
    period, depth = period.gather(-1, band), depth.gather(-1, band)
    return period, probability, _octave_transfer(period, depth, probability)


def _octave_transfer(period: Tensor, depth: Tensor, probability: Tensor) -> Tensor:
    """The probability that each candidate gains or loses to a far more periodic lower octave.

    Without it, the low notes of an erhu, whose odd harmonics are weak, are heard an octave high.
    """
    is_octave = (period[:, None] / period[..., None] - 2).abs() < 0.06
    floor = _OCTAVE_FLOOR + period.pow(-2)
    lower = depth[:, None] + floor[..., None]
    expected = (_OCTAVE_RATIO * lower).minimum(lower + _OCTAVE_MARGIN)
    excess = (depth[..., None] / expected).square().pow(3)
    moved = probability[..., None] * is_octave * excess / (1 + excess)
    return moved.sum(-2) - moved.sum(-1).minimum(probability)


def _persistence(probability: Tensor, handed: Tensor, shape: torch.Size) -> Tensor:
    """How lasting the lower octave is, from 0 to 1.

    Weak odd harmonics persist, whereas a voice doubles its period only for a moment.
    """
    share = (handed.clamp(min=0).sum(-1) / (probability.sum(-1) + 1e-6)).view(shape[0], 1, -1)
    usual = avg_pool1d(share, 2 * _LASTING_FRAMES + 1, 1, _LASTING_FRAMES)
    return (usual / _LASTING_SHARE - 1).clamp(0, 1).view(-1, 1)
