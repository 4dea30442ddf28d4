"""The pitch tracker's entry points: one waveform or a batch, many lengths, or a stream."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError, UsageError
from ava_torch.core.masks import length_mask
from ava_torch.core.settings import FMAX_HZ, FMIN_HZ
from ava_torch.core.units import midi_to_hz
from ava_torch.ops.blocks import is_eager_cpu
from ava_torch.pitch.candidates import find_candidates, window_s
from ava_torch.pitch.decode import choose_path, fill_in
from ava_torch.pitch.refine import refine
from ava_torch.pitch.signal import hop_length, prepare

# Long audio is tracked in segments of about 48 s. Each sees 0.7 s of its neighbours, ample for
# the best path to settle.
_SEGMENT_FRAMES = 8192
_CONTEXT_FRAMES = 128
# Frames more than 46 dB below the recording's loudest are hum or a dying echo.
_SILENCE = 0.005


class _Frames(NamedTuple):
    f0_hz: Tensor
    energy: Tensor


@dataclass(frozen=True)
class Tracker:
    """A tracker for one sample rate and range, for audio in blocks or in clips."""

    sample_rate: float
    fmin_hz: float
    fmax_hz: float

    def __post_init__(self) -> None:
        if not 2000 <= self.sample_rate <= 1_000_000:
            raise UsageError(f"the sample rate must be 2 kHz to 1 MHz, not {self.sample_rate} Hz.")
        if not 20 <= self.fmin_hz < self.fmax_hz <= 4500:
            raise UsageError(
                f"the pitch range must rise within 20 to 4500 Hz, "
                f"which {self.fmin_hz:g} to {self.fmax_hz:g} Hz does not."
            )

    @property
    def hop(self) -> int:
        return hop_length(self.sample_rate)

    @torch.no_grad()
    def segment(self, waveforms: Tensor, samples: Tensor) -> _Frames:
        """Track ``(batch, samples)`` in one go. Each row is zero after its ``samples``."""
        if is_eager_cpu(waveforms) and not waveforms.sum().isfinite():
            raise AvaError("the audio has NaN or infinite samples. Repair or export it again.")
        signal = prepare(waveforms, self.sample_rate, margin_s=window_s(self.fmin_hz))
        lengths = (samples + self.hop - 1) // self.hop
        frames = signal.centres.shape[-1]
        candidates = find_candidates(signal, self.fmin_hz, self.fmax_hz)
        pitch_midi, voiced = fill_in(*choose_path(candidates, (lengths + 1) // 2))
        # A row's last frame may lie between its last candidate and the padding, so it is left out.
        voiced = voiced[:, :frames] & length_mask(lengths - 1, frames)
        pitch_midi = refine(signal, pitch_midi[:, :frames], voiced)
        return _Frames(midi_to_hz(pitch_midi) * voiced, signal.energy)

    def stream(self, blocks: Iterable[Tensor]) -> PitchCurve:
        """Track consecutive ``(..., samples)`` blocks."""
        parts = []
        for waveforms, keep in _segments(blocks, self.hop):
            *shape, size = waveforms.shape
            if size == 0:
                return PitchCurve(waveforms, self.hop / self.sample_rate, energy=waveforms)
            rows = _centred(waveforms).reshape(-1, size)
            frames = self.segment(rows, torch.full((len(rows),), size, device=rows.device))
            parts.append([field[:, keep].reshape(*shape, -1) for field in frames])
        return self.curve(_Frames(*(torch.cat(field, -1) for field in zip(*parts, strict=True))))

    def many(self, waveforms: list[Tensor]) -> list[PitchCurve]:
        """Track ``(samples,)`` waveforms of any lengths, in batches."""
        short = [i for i, w in enumerate(waveforms) if 0 < len(w) <= _SEGMENT_FRAMES * self.hop]
        curves = {}
        for group in _groups(short, waveforms, self.hop):
            batch = pad_sequence([_centred(waveforms[i]) for i in group], batch_first=True)
            samples = [len(waveforms[i]) for i in group]
            frames = self.segment(batch, torch.tensor(samples, device=batch.device))
            for i, size, *fields in zip(group, samples, *frames, strict=True):
                curves[i] = self.curve(_Frames(*(x[: math.ceil(size / self.hop)] for x in fields)))
        return [curves.get(i) or self.stream([w]) for i, w in enumerate(waveforms)]

    def curve(self, frames: _Frames) -> PitchCurve:
        audible = frames.energy > _SILENCE * frames.energy.amax(-1, keepdim=True)
        return PitchCurve(frames.f0_hz * audible, self.hop / self.sample_rate, energy=frames.energy)


def track_pitch(
    waveform: Tensor | ArrayLike,
    sample_rate: float,
    *,
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
) -> PitchCurve:
    """Track the pitch, voicing and energy of a recording, on its device and without gradients.

    Args:
        waveform: ``(samples,)`` or ``(batch, samples)``. Integers are scaled to [-1, 1].
        sample_rate: In Hz, from 2 kHz to 1 MHz.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.

    Returns:
        The curve, ``(frames,)`` or ``(batch, frames)``, with a frame about every 5.8 ms.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000)
        >>> round(float(track_pitch(tone, 16000).f0_hz.median()))
        440
    """
    waveform = as_float(waveform)
    if waveform.ndim not in (1, 2) or (waveform.ndim == 2 and len(waveform) > waveform.shape[1]):
        raise UsageError(
            f"the waveform must be (samples,) or (batch, samples), not {tuple(waveform.shape)}. "
            "Mix its channels down, or put time last."
        )
    return Tracker(sample_rate, fmin_hz, fmax_hz).stream([waveform])


def track_stream(
    blocks: Iterable[Tensor],
    sample_rate: float,
    *,
    device: torch.device | str = "cpu",
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
) -> PitchCurve:
    """`track_pitch` of a recording that comes in mono blocks of any size, in bounded memory.

    Args:
        blocks: Consecutive pieces, each ``(samples,)``.
        sample_rate: In Hz.
        device: Where to compute.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.

    Returns:
        The curve of the whole, ``(frames,)``.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000)
        >>> round(float(track_stream(tone.split(1000), 16000).f0_hz.median()))
        440
    """
    tracker = Tracker(sample_rate, fmin_hz, fmax_hz)
    return tracker.stream(as_float(block).to(device) for block in blocks)


def track_many(
    waveforms: Sequence[Tensor],
    sample_rate: float,
    *,
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
) -> list[PitchCurve]:
    """`track_pitch` of waveforms of different lengths, batched. Like lengths waste the least.

    Args:
        waveforms: Each ``(samples,)``, all on one device.
        sample_rate: In Hz, the same for all.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.

    Returns:
        A curve ``(frames,)`` for each, in their order.

    Examples:
        >>> angle = 2 * torch.pi * torch.arange(6000) / 8000
        >>> tones = [torch.sin(220 * angle), torch.sin(330 * angle[:4000])]
        >>> [round(float(curve.f0_hz.median())) for curve in track_many(tones, 8000)]
        [220, 330]
    """
    return Tracker(sample_rate, fmin_hz, fmax_hz).many([as_float(w) for w in waveforms])


def _groups(indices: list[int], waveforms: list[Tensor], hop: int) -> Iterator[list[int]]:
    """Batches of like length. A CPU gains nothing from more than a segment's worth at once."""
    indices = sorted(indices, key=lambda i: len(waveforms[i]))
    while indices:
        longest = waveforms[indices[-1]]
        count = _SEGMENT_FRAMES * hop // len(longest) if longest.is_cpu else len(indices)
        yield indices[-count:]
        del indices[-count:]


def _segments(blocks: Iterable[Tensor], hop: int) -> Iterator[tuple[Tensor, slice]]:
    """Overlapping segments, the same however the audio was cut, each with the frames to keep."""
    pending: list[Tensor] = []
    lead = 0
    for block in blocks:
        pending.append(block)
        while sum(x.shape[-1] for x in pending) > (lead + _SEGMENT_FRAMES + _CONTEXT_FRAMES) * hop:
            audio = pending[0] if len(pending) == 1 else torch.cat(pending, -1)
            stop = lead + _SEGMENT_FRAMES
            yield audio[..., : (stop + _CONTEXT_FRAMES) * hop], slice(lead, stop)
            pending, lead = [audio[..., (stop - _CONTEXT_FRAMES) * hop :]], _CONTEXT_FRAMES
    yield torch.cat(pending, -1) if pending else torch.zeros(0), slice(lead, None)


def as_float(waveform: Tensor | ArrayLike) -> Tensor:
    """Half precision cannot hold a pitch, and integers are scaled to [-1, 1]."""
    if not isinstance(waveform, Tensor):
        waveform = torch.from_numpy(np.array(waveform, order="C"))
    if not waveform.is_floating_point():
        return waveform / torch.iinfo(waveform.dtype).max
    return waveform.detach().to(torch.promote_types(waveform.dtype, torch.float32))


def _centred(waveforms: Tensor) -> Tensor:
    """Without its offset, which would count as energy."""
    return waveforms - waveforms.mean(-1, keepdim=True)
