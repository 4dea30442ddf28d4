"""Move a recording from the pitch curve it has to another, keeping all else.

The recording is read at a varying speed, which leaves its waveform whole. Let ``S(t)`` and ``T(t)``
count the cycles of the two curves up to time ``t``. Reading at ``S⁻¹(T(t) - k)`` gives exactly the
wanted pitch for any whole number ``k``. So ``k`` is free to keep the reading near ``t``, and where
it changes, two copies of the sound that are in phase are cross-faded. A vibrato gains and loses
about a millisecond, and needs no splice at all. A filter then undoes the shift of the formants.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.masks import hold_over_gaps
from ava_torch.ops.precision import full_precision
from ava_torch.synthesis.formants import restore_formants, window_samples
from ava_torch.synthesis.playback import regrouped
from ava_torch.synthesis.smoothing import smooth

_STEP_S = 0.0015  # The reading speed changes this often.
_SPLICE_S = 0.008  # A splice skips or repeats whole cycles that last about this long.
_CROSSFADE_S = 0.008  # A splice is cross-faded over this time.
_LEAD_SMOOTHING_S = 0.04  # If the reading runs ahead for less than this time, no splice is made.
_RELEASE_S = 0.03  # The shift dies away over this much of a rest.
_MAX_SHIFT_ST = 12
_TAPS, _PHASES = 32, 512
_BLOCK_SAMPLES, _PIECE_SAMPLES = 8192, 2**18
_SPARE_S = 1.0


class _Plan(NamedTuple):
    """At each of ``times_s``: the cycles of source and target, ``k``, and the shift."""

    times_s: NDArray[np.float64]
    source: NDArray[np.float64]
    target: NDArray[np.float64]
    skipped: NDArray[np.float64]
    shift_st: NDArray[np.float64]

    def between(self, start_s: float, end_s: float) -> "_Plan":
        """The part of the plan between two times, with half a second to spare on either side."""
        first, last = np.searchsorted(self.times_s, (start_s - 0.5, end_s + 0.5))
        return _Plan(*(values[first:last] for values in self))


@full_precision
def repitch(samples: Tensor, sample_rate: int, source: PitchCurve, target: PitchCurve) -> Tensor:
    """Move a recording from one pitch curve to another, and keep all else.

    Where either curve is unvoiced the sound keeps its pitch, and no shift exceeds an octave. All
    channels are read alike, so the stereo image stays.

    Args:
        samples: ``(..., samples)``. Gradients reach these, but not the curves.
        sample_rate: In Hz.
        source: The pitch that it has, ``(frames,)``, on a clock that is 0 at the first sample.
        target: The pitch that it should have, on the same grid.

    Returns:
        Samples of the same shape.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000)
        >>> source = track_pitch(tone, 16000)
        >>> target = PitchCurve(1.05 * source.f0_hz, source.hop_s)
        >>> round(float(track_pitch(repitch(tone, 16000, source, target), 16000).f0_hz.median()))
        462
    """
    return torch.cat(
        [
            samples[..., :0],
            *repitch_blocks([samples], sample_rate, source, target, samples.shape[-1]),
        ],
        -1,
    )


def repitch_blocks(
    blocks: Iterable[Tensor], sample_rate: int, source: PitchCurve, target: PitchCurve, length: int
) -> Iterator[Tensor]:
    """`repitch` of audio that comes in blocks of any size, about ``length`` samples in all."""
    grids = [(curve.f0_hz.shape, curve.hop_s, curve.start_s) for curve in (source, target)]
    if grids[0] != grids[1] or source.f0_hz.ndim != 1:
        raise UsageError(f"repitch needs two single curves on one grid, and got {grids}.")
    if not length or not (source.voiced & target.voiced).any():
        yield from blocks
        return
    plan = _plan(source.to("cpu"), target.to("cpu"), length / sample_rate + _SPARE_S)
    pieces = regrouped(blocks, _PIECE_SAMPLES * math.ceil(sample_rate / 96000))
    piece, start = next(pieces), 0
    before = piece[..., :0]
    for after in chain(pieces, [piece[..., :0]]):
        # The reading never strays beyond the neighbouring pieces.
        around = torch.cat((before, piece, after), -1)
        span = range(start, start + piece.shape[-1])
        yield _repitched(around, start - before.shape[-1], span, sample_rate, plan)
        before, piece, start = piece, after, span.stop


def _repitched(around: Tensor, offset: int, span: range, sample_rate: int, plan: _Plan) -> Tensor:
    """The output over ``span``, from input whose first sample is number ``offset``."""
    hop = window_samples(sample_rate) // 2
    first, stop = max(span.start - 2 * hop, 0), min(span.stop + 2 * hop, offset + around.shape[-1])
    padded = pad(around, (_TAPS // 2 - 1, _TAPS // 2))
    indices = (
        np.arange(at, min(at + _BLOCK_SAMPLES, stop)) for at in range(first, stop, _BLOCK_SAMPLES)
    )
    moved = torch.cat([_read_block(padded, offset, sample_rate, plan, i) for i in indices], -1)
    frames_s = (first + hop * np.arange((stop - first) // hop + 2)) / sample_rate
    near = plan.between(frames_s[0], frames_s[-1])
    f0_hz, shift_st = (
        torch.from_numpy(np.interp(frames_s, near.times_s, values)).to(around)
        for values in (np.gradient(near.target, _STEP_S), near.shift_st)
    )
    restored = restore_formants(moved, sample_rate, f0_hz, shift_st)
    return restored[..., span.start - first : span.stop - first]


def _plan(source: PitchCurve, target: PitchCurve, duration_s: float) -> _Plan:
    # Cycles are counted in float64 on the CPU, since an hour has about a million of them.
    sounding = source.voiced & target.voiced
    shift_st = (target.midi - source.midi).detach().double().clamp(-_MAX_SHIFT_ST, _MAX_SHIFT_ST)
    frames_s = source.times_s.numpy()
    times_s = _STEP_S * np.arange(-64, duration_s / _STEP_S + 64)
    edges_s = np.concatenate([[-np.inf], frames_s[sounding], [np.inf]])
    after = np.searchsorted(edges_s, times_s)
    rest_s = np.minimum(edges_s[after] - times_s, times_s - edges_s[after - 1]) - source.hop_s / 2
    fade = 1 - (rest_s / _RELEASE_S).clip(0, 1)
    # A rest takes the shift of the nearer note.
    held = np.flatnonzero(sounding)
    nearest = held[np.searchsorted((held[1:] + held[:-1]) / 2, np.arange(source.frames))]
    shift = fade * np.interp(times_s, frames_s, shift_st.numpy()[nearest])
    pitch = np.interp(times_s, frames_s, source.midi.detach().double().numpy())
    f0_hz = 440 * np.exp2((pitch - 69) / 12)
    cycles = _integral(f0_hz)
    lead = _integral(f0_hz * np.expm1(shift * np.log(2) / 12))

    # Each rest starts the count afresh, so that what is not edited is read exactly where it was.
    resting = torch.from_numpy(fade == 0)
    resting[0] = True
    skipped = hold_over_gaps(torch.from_numpy(lead), resting).numpy()
    steady_lead, steady_hz = (
        smooth(torch.from_numpy(x), _LEAD_SMOOTHING_S / _STEP_S, ~resting).numpy()
        for x in (lead - skipped, np.log2(f0_hz))
    )
    stride = np.exp2(np.round(steady_hz + np.log2(_SPLICE_S)).clip(min=0))
    skipped += np.where(resting, 0, stride * np.round(steady_lead / stride))
    return _Plan(times_s, cycles, cycles + lead, skipped, shift)


def _integral(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return (values.cumsum() - values / 2) * _STEP_S


def _read_block(
    padded: Tensor, offset: int, sample_rate: int, plan: _Plan, index: NDArray[np.int64]
) -> Tensor:
    """The output at the samples ``index``, each faded from one value of ``k`` to the next."""
    times_s = index / sample_rate
    near = plan.between(times_s[0], times_s[-1])
    target = np.interp(times_s, near.times_s, near.target)
    band = np.interp(times_s, near.times_s, near.shift_st).clip(min=0).round().astype(np.int64)
    slot, along = np.divmod(times_s / _CROSSFADE_S, 1)
    step = (slot * _CROSSFADE_S - near.times_s[0]) / _STEP_S
    before, after = (
        near.skipped[np.rint(step + ahead).astype(np.int64)]
        for ahead in (0, _CROSSFADE_S / _STEP_S)
    )

    def read(where: slice | NDArray[np.int64], skipped: NDArray[np.float64]) -> Tensor:
        read_s = np.interp(target[where] - skipped[where], near.source, near.times_s)
        return _interpolate(padded, read_s * sample_rate - offset, band[where])

    block = read(slice(None), before)
    if (splice := np.flatnonzero(before != after)).size:
        where = torch.from_numpy(splice).to(padded.device)
        weight = torch.from_numpy(np.sin(along[splice] * np.pi / 2) ** 2).to(padded)
        block = block.index_copy(-1, where, block[..., where].lerp(read(splice, after), weight))
    return block


def _interpolate(padded: Tensor, position: NDArray[np.float64], band: NDArray[np.int64]) -> Tensor:
    """Read between samples, filtering out what a shift up by ``band`` semitones would alias."""
    last = padded.shape[-1] - _TAPS
    # Past either end the sound is mirrored, where silence would click.
    position = np.abs(last - np.abs(last - np.abs(position))).clip(max=last)
    sample, phase = np.divmod(np.rint(position * _PHASES).astype(np.int64), _PHASES)
    kernels = _kernels(padded.device, padded.dtype)
    rows, starts = (torch.from_numpy(x).to(padded.device) for x in (band * _PHASES + phase, sample))
    low, high = int(sample.min()), int(sample.max()) + _TAPS
    windows = padded[..., low:high].unfold(-1, _TAPS, 1).index_select(-2, starts - low)
    return torch.linalg.vecdot(windows, kernels.index_select(0, rows))


@cache
def _kernels(device: torch.device, dtype: torch.dtype) -> Tensor:
    """Kaiser-windowed sincs ``(bands * phases, taps)``. The first only copies a sample."""
    offset = np.arange(1 - _TAPS // 2, _TAPS // 2 + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(8 * np.sqrt(1 - (2 * offset / _TAPS) ** 2))
    cutoff = np.exp2(-np.arange(_MAX_SHIFT_ST + 1) / 12)[:, None, None]
    kernels = (np.sinc(cutoff * offset) * window).reshape(-1, _TAPS)
    return torch.from_numpy(kernels / kernels.sum(-1, keepdims=True)).to(device, dtype)
