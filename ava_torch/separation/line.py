"""A recording as its line and its accompaniment, whole or block by block."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.segments import interpolate
from ava_torch.core.units import midi_to_hz
from ava_torch.ops.blocks import is_tracked
from ava_torch.ops.precision import fastest_dtype, full_precision
from ava_torch.separation.harmonics import sounding_pitch
from ava_torch.separation.network import FRAMES_TOGETHER, STEPS_PER_FRAME, shipped_separator
from ava_torch.separation.pieces import in_pieces, surrounded
from ava_torch.separation.spectra import (
    BINS,
    HOP,
    RATE_HZ,
    hop_at,
    low_band,
    power_of,
    to_samples,
    to_spectra,
)

# Pieces of 12 s, each with 1.5 s of its neighbours, which is about as far as the network hears.
_PIECE_FRAMES, _CONTEXT_FRAMES = 512, 64
_EDGE_FRAMES = 4  # Of silence, for the windows that hang over a stretch's ends.
# The line begins this long before a note. After one it rings on in the room, and then fades.
_ATTACK_S, _RING_S, _FADE_S = 0.05, 0.12, 0.12
_TOP_BINS = slice(3 * BINS // 5, BINS - 8)


class Separation(NamedTuple):
    """The two parts of a recording. Each has the recording's shape, and they add up to it.

    Attributes:
        line: The soloist, with as much of their echo in the room as could be told apart.
        accompaniment: Everything else. Where the soloist rests, it is the recording itself.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000)
        >>> line, accompaniment = separate(tone, 16000, track_pitch(tone, 16000))
        >>> torch.allclose(line + accompaniment, tone, atol=1e-6)
        True
    """

    line: Tensor
    accompaniment: Tensor


@full_precision
def separate(samples: Tensor, sample_rate: int, curve: PitchCurve) -> Separation:
    """Separate the line that follows a pitch curve from the rest of a recording.

    Each channel is separated by itself, so both parts keep their place in the stereo image.

    Args:
        samples: ``(..., samples)``. Gradients reach these, and the curve's ``f0_hz``.
        sample_rate: In Hz, from 2 kHz.
        curve: The line's pitch, ``(frames,)``, on a clock that is 0 at the first sample.

    Returns:
        The line and the accompaniment, on the device and in the type of ``samples``.

    Examples:
        >>> mix = ava_torch.io.read_audio("accompanied.wav").samples
        >>> line, accompaniment = separate(mix, 44100, analyze("accompanied.wav").pitch)
        >>> bool(line.norm() > accompaniment.norm() > 0)
        True
    """
    lines = (line for _, line in with_line([samples], sample_rate, curve))
    line = torch.cat([samples[..., :0], *lines], -1)
    return Separation(line, samples - line)


def with_line(
    blocks: Iterable[Tensor], sample_rate: int, curve: PitchCurve
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each piece of a recording that comes in blocks of any size, and the line in that piece."""
    if curve.f0_hz.ndim != 1:
        raise UsageError(f"separate needs a single curve, and got {tuple(curve.f0_hz.shape)}.")
    if sample_rate < 2000:
        raise UsageError(f"the sample rate must be at least 2 kHz, not {sample_rate} Hz.")
    pieces = in_pieces(blocks, sample_rate, _PIECE_FRAMES)
    for samples, start, own in surrounded(pieces, _CONTEXT_FRAMES * hop_at(sample_rate)):
        if not samples.is_floating_point():
            raise UsageError(f"the samples must be floating-point numbers, not {samples.dtype}.")
        yield samples[..., own], _line_in(samples, start, sample_rate, curve)[..., own]


def presence(voiced: Tensor) -> Tensor:
    """For each frame, 1 where the line may be heard and 0 where it rests, given the voicing."""
    step_s = HOP / STEPS_PER_FRAME / RATE_HZ
    past, future = round((_RING_S + _FADE_S) / step_s), round(_ATTACK_S / step_s)
    since_s = step_s * torch.arange(past, -future - 1, -1, dtype=voiced.dtype, device=voiced.device)
    reach = (1 - (since_s - _RING_S) / _FADE_S).clamp(0, 1)
    return (pad(voiced, (past, future)).unfold(-1, len(reach), STEPS_PER_FRAME) * reach).amax(-1)


def read_steps(curve: PitchCurve, times_s: Tensor) -> tuple[Tensor, Tensor]:
    """The pitch in Hz, held over rests, and 1 where it is voiced, at times in float64."""
    places = (times_s - curve.start_s) / curve.hop_s
    inside = (places > -1) & (places < curve.frames)
    places = places.expand(*curve.f0_hz.shape[:-1], -1)
    pitch_midi, voiced = (interpolate(x.cpu().double(), places) for x in (curve.midi, curve.voiced))
    return midi_to_hz(pitch_midi), voiced * inside


def _line_in(samples: Tensor, start: int, sample_rate: int, curve: PitchCurve) -> Tensor:
    """The line in a stretch ``(..., samples)`` that begins at sample ``start``."""
    hop, length = hop_at(sample_rate), samples.shape[-1]
    frames = FRAMES_TOGETHER * math.ceil((length / hop + 2 * _EDGE_FRAMES) / FRAMES_TOGETHER)
    steps = torch.arange(frames * STEPS_PER_FRAME, dtype=torch.float64)
    lead = _EDGE_FRAMES * hop
    times_s = (start - lead + steps * hop / STEPS_PER_FRAME) / sample_rate
    first, last = ((float(t) - curve.start_s) / curve.hop_s for t in times_s[[0, -1]])
    near = curve.crop(max(math.floor(first), 0), max(math.ceil(last) + 1, 0))
    if not near.voiced.any():
        return 0 * samples
    f0_hz, voiced = (values[None].to(samples) for values in read_steps(near, times_s))
    # The hop is a whole number of samples, so the low band's rate is not quite the network's.
    f0_hz = f0_hz * (hop / sample_rate) / (HOP / RATE_HZ)
    rows = pad(samples, (lead, frames * hop - lead - length)).reshape(-1, frames * hop)
    # Several channels at once would take more memory, and no less time.
    lines = [
        to_samples(_line_spectra(to_spectra(row, hop), f0_hz, voiced), hop) for row in rows.split(1)
    ]
    return torch.cat(lines)[:, lead : lead + length].reshape(samples.shape)


def _line_spectra(mixture: Tensor, f0_hz: Tensor, voiced: Tensor) -> Tensor:
    low = low_band(mixture)
    f0_hz = sounding_pitch(to_samples(low), f0_hz, voiced)
    # The network was trained in bfloat16, which is precise enough unless gradients are wanted.
    is_exact = f0_hz.dtype == torch.float64 or is_tracked(f0_hz)
    dtype = f0_hz.dtype if is_exact else fastest_dtype(f0_hz.device)
    line = shipped_separator(f0_hz.device, dtype)(low, f0_hz, voiced)
    # A piano has little above the network's band, so there the line takes the same share as at the
    # top of that band.
    top, whole = line[..., _TOP_BINS], low[..., _TOP_BINS]
    share = (top * whole.conj()).real.sum(-1) / (power_of(whole).sum(-1) + 1e-24)
    line = torch.cat((line, share.clamp(0, 1)[..., None] * mixture[..., BINS:]), -1)
    return line[..., : mixture.shape[-1]] * presence(voiced)[..., None]
