"""The pitch tracker's entry points: one waveform or a batch, many lengths, or a stream."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError, UsageError
from ava_torch.core.settings import FMAX_HZ, FMIN_HZ, TRACKERS
from ava_torch.ops.blocks import is_eager_cpu
from ava_torch.ops.precision import full_precision
from ava_torch.ops.threads import in_threads
from ava_torch.pitch.candidates import window_s
from ava_torch.pitch.choice import (
    Explanation,
    explain,
    has_no_line,
    is_certain,
    is_misleading,
    is_plausible,
    may_be_clean,
)
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.gate import audible
from ava_torch.pitch.melody.follow import Hearing, hear, track_melody
from ava_torch.pitch.melody.network import shipped_tracker
from ava_torch.pitch.pyin import track_by_pyin
from ava_torch.pitch.signal import SLACK, Signal, hop_length, prepare
from ava_torch.pitch.trills import with_trills_of

# Long audio is tracked in segments of about 48 s. Each sees 0.7 s of its neighbours, ample for
# the best path to settle.
_SEGMENT_FRAMES = 8192
_CONTEXT_FRAMES = 128
_MARGIN_S = 0.05  # Of silence around a recording, for the windows that hang over its ends.


@dataclass(frozen=True)
class Tracker:
    """A tracker for one sample rate and range, for audio in blocks or in clips.

    Attributes:
        method: One of `TRACKERS`. With ``auto``, each segment of each recording gets its own.
        listen: What adds the slides that it hears to a segment's frames. Only an analysis gives
            one, and the sound is then judged for the warnings even if pYIN is to run in any case.
        insistent: Whether a person says that a line is in the range, whatever else is playing.
    """

    sample_rate: float
    fmin_hz: float
    fmax_hz: float
    method: str
    listen: Callable[[Hearing, Frames, Tensor], Frames] | None = None
    insistent: bool = False

    def __post_init__(self) -> None:
        if not 2000 <= self.sample_rate <= 1_000_000:
            raise UsageError(f"the sample rate must be 2 kHz to 1 MHz, not {self.sample_rate} Hz.")
        if self.method not in TRACKERS:
            raise UsageError(f"unknown tracker {self.method!r}. Choose {', '.join(TRACKERS)}.")
        if not 20 <= self.fmin_hz < self.fmax_hz <= 4500:
            raise UsageError(
                f"the pitch range must rise within 20 to 4500 Hz, "
                f"which {self.fmin_hz:g} to {self.fmax_hz:g} Hz does not."
            )

    @property
    def hop(self) -> int:
        return hop_length(self.sample_rate)

    @torch.no_grad()
    @full_precision
    def segment(self, waveforms: Tensor, samples: Tensor) -> Frames:
        """Track ``(batch, samples)`` in one go. Each row is zero after its ``samples``."""
        if is_eager_cpu(waveforms) and not waveforms.sum().isfinite():
            raise AvaError("the audio has NaN or infinite samples. Repair or export it again.")
        margin_s = max(window_s(self.fmin_hz), _MARGIN_S)
        signal = prepare(waveforms, self.sample_rate, margin_s=margin_s)
        lengths = (samples + self.hop - 1) // self.hop
        if self.method == "melody":
            return self._by_network(signal, lengths)
        if self.method == "auto":
            return self._by_choice(signal, lengths)
        frames = track_by_pyin(signal, lengths, self.fmin_hz, self.fmax_hz)
        if self.listen:
            misled = is_misleading(explain(signal, frames.f0_hz, lengths))
            frames = frames._replace(misled=frames.misled + misled[:, None])
        return self._with_slides(frames, signal, lengths)

    def stream(self, blocks: Iterable[Tensor]) -> Frames:
        """Track consecutive ``(..., samples)`` blocks."""

        def track(piece: tuple[Tensor, slice]) -> list[Tensor]:
            waveforms, keep = piece
            *shape, size = waveforms.shape
            if size == 0:
                return [waveforms] * len(Frames._fields)
            rows = _centred(waveforms).reshape(-1, size)
            frames = self.segment(rows, torch.full((len(rows),), size, device=rows.device))
            return [field[:, keep].reshape(*shape, -1) for field in frames]

        parts = in_threads(track, _segments(blocks, self.hop), lambda x: is_eager_cpu(x[0]))
        return Frames(*(torch.cat(field, -1) for field in zip(*parts, strict=True)))

    def many(self, waveforms: list[Tensor]) -> list[Frames]:
        """Track ``(samples,)`` waveforms of any lengths, in batches."""
        short = [i for i, w in enumerate(waveforms) if 0 < len(w) <= _SEGMENT_FRAMES * self.hop]
        found = {}
        for group in _groups(short, waveforms, self.hop):
            batch = pad_sequence([_centred(waveforms[i]) for i in group], batch_first=True)
            samples = [len(waveforms[i]) for i in group]
            frames = self.segment(batch, torch.tensor(samples, device=batch.device))
            for i, size, *fields in zip(group, samples, *frames, strict=True):
                found[i] = Frames(*(x[: math.ceil(size / self.hop)] for x in fields))
        return [found.get(i) or self.stream([w]) for i, w in enumerate(waveforms)]

    def curve(self, frames: Frames) -> PitchCurve:
        f0_hz, confidence = frames.f0_hz, None
        if f0_hz.shape[-1]:
            f0_hz = f0_hz * (audible(f0_hz, frames.energy) & (f0_hz <= self.fmax_hz * SLACK))
        if self.method == "melody" or (
            self.method == "auto" and frames.confidence.isfinite().any()
        ):
            confidence = frames.confidence.nan_to_num(1).round(decimals=2)
        return PitchCurve(f0_hz, self.hop / self.sample_rate, 0, frames.energy, confidence)

    def _by_choice(self, signal: Signal, lengths: Tensor) -> Frames:
        """Use pYIN for each recording that is certainly one clean line, or else the network."""
        frames = Frames.of(torch.zeros_like(signal.energy), signal.energy, sound=signal.energy)
        worth_trying = may_be_clean(signal, lengths, self.fmin_hz, self.fmax_hz)
        frames, clean, pyin_hz = self._with_pyin(frames, signal, lengths, worth_trying, is_certain)
        if clean.all():
            return frames
        frames = frames.with_rows(~clean, self._by_network(signal.rows(~clean), lengths[~clean]))
        if (worth_trying & ~clean).any():
            frames = with_trills_of(frames, pyin_hz * ~clean[:, None], self.hop / self.sample_rate)
        # The network mistakes a lone piano or a pizzicato for accompaniment and finds no line, so
        # pYIN gets a second try.
        unheard = ~clean & has_no_line(frames)
        return self._with_pyin(frames, signal, lengths, unheard, is_plausible)[0]

    def _with_pyin(
        self,
        frames: Frames,
        signal: Signal,
        lengths: Tensor,
        tried: Tensor,
        accepts: Callable[[Explanation], Tensor],
    ) -> tuple[Frames, Tensor, Tensor]:
        """Run pYIN on the ``tried`` rows, and keep the accepted ones.

        Also return their mask, and pYIN's pitch on every row, which is 0 on those not tried.
        """
        pyin_hz = torch.zeros_like(frames.f0_hz)
        if not tried.any():
            return frames, tried, pyin_hz
        signal, lengths = signal.rows(tried), lengths[tried]
        plain = track_by_pyin(signal, lengths, self.fmin_hz, self.fmax_hz)
        pyin_hz[tried] = plain.f0_hz
        good = accepts(explain(signal, plain.f0_hz, lengths))
        accepted = tried.masked_scatter(tried, good)
        if good.any():
            plain = self._with_slides(plain.rows(good), signal.rows(good), lengths[good])
            frames = frames.with_rows(accepted, plain)
        return frames, accepted, pyin_hz

    def _by_network(self, signal: Signal, lengths: Tensor) -> Frames:
        network, limits_hz = shipped_tracker(lengths.device), (self.fmin_hz, self.fmax_hz)
        hearing = hear(network, signal, lengths)
        frames = track_melody(
            network, signal, hearing, lengths, limits_hz, insistent=self.insistent
        )
        return self._with_slides(frames, signal, lengths, hearing)

    def _with_slides(
        self, frames: Frames, signal: Signal, lengths: Tensor, hearing: Hearing | None = None
    ) -> Frames:
        if not self.listen:
            return frames
        hearing = hearing or hear(shipped_tracker(lengths.device), signal, lengths)
        return self.listen(hearing, frames, lengths)


def track_pitch(
    waveform: Tensor | ArrayLike,
    sample_rate: float,
    *,
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
    tracker: str = "pyin",
) -> PitchCurve:
    """Track the pitch, voicing and energy of a recording, on its device and without gradients.

    Args:
        waveform: ``(samples,)`` or ``(batch, samples)``. Integers are scaled to [-1, 1].
        sample_rate: In Hz, from 2 kHz to 1 MHz.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.
        tracker: ``pyin``, ``melody`` or ``auto``, as in `ava_torch.Settings`.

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
    tracking = Tracker(sample_rate, fmin_hz, fmax_hz, tracker)
    return tracking.curve(tracking.stream([waveform]))


def track_stream(
    blocks: Iterable[Tensor],
    sample_rate: float,
    *,
    device: torch.device | str = "cpu",
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
    tracker: str = "pyin",
) -> PitchCurve:
    """`track_pitch` of a recording that comes in mono blocks of any size, in bounded memory.

    Args:
        blocks: Consecutive pieces, each ``(samples,)``.
        sample_rate: In Hz.
        device: Where to compute.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.
        tracker: ``pyin``, ``melody`` or ``auto``, as in `ava_torch.Settings`.

    Returns:
        The curve of the whole, ``(frames,)``.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 440 * torch.arange(8000) / 16000)
        >>> round(float(track_stream(tone.split(1000), 16000).f0_hz.median()))
        440
    """
    tracking = Tracker(sample_rate, fmin_hz, fmax_hz, tracker)
    return tracking.curve(tracking.stream(as_float(block).to(device) for block in blocks))


def track_many(
    waveforms: Sequence[Tensor],
    sample_rate: float,
    *,
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
    tracker: str = "pyin",
) -> list[PitchCurve]:
    """`track_pitch` of waveforms of different lengths, batched. Like lengths waste the least.

    Args:
        waveforms: Each ``(samples,)``, all on one device.
        sample_rate: In Hz, the same for all.
        fmin_hz: The lowest pitch to look for, from 20 Hz.
        fmax_hz: The highest, up to 4500 Hz.
        tracker: ``pyin``, ``melody`` or ``auto``, as in `ava_torch.Settings`.

    Returns:
        A curve ``(frames,)`` for each, in their order.

    Examples:
        >>> angle = 2 * torch.pi * torch.arange(6000) / 8000
        >>> tones = [torch.sin(220 * angle), torch.sin(330 * angle[:4000])]
        >>> [round(float(curve.f0_hz.median())) for curve in track_many(tones, 8000)]
        [220, 330]
    """
    tracking = Tracker(sample_rate, fmin_hz, fmax_hz, tracker)
    return list(map(tracking.curve, tracking.many([as_float(w) for w in waveforms])))


def _groups(indices: list[int], waveforms: list[Tensor], hop: int) -> Iterator[list[int]]:
    """Batches of similar length. On a CPU, batches larger than one segment are no faster."""
    indices = sorted(indices, key=lambda i: len(waveforms[i]))
    while indices:
        longest = waveforms[indices[-1]]
        count = _SEGMENT_FRAMES * hop // len(longest) if longest.is_cpu else len(indices)
        yield indices[-count:]
        del indices[-count:]


def _segments(blocks: Iterable[Tensor], hop: int) -> Iterator[tuple[Tensor, slice]]:
    """Overlapping segments, each with the frames to keep.

    They do not depend on the blocks' sizes.
    """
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
    """The waveform in float32 or wider. Integers are scaled to [-1, 1]."""
    if not isinstance(waveform, Tensor):
        waveform = torch.from_numpy(np.array(waveform, order="C"))
    if not waveform.is_floating_point():
        return waveform / torch.iinfo(waveform.dtype).max
    return waveform.detach().to(torch.promote_types(waveform.dtype, torch.float32))


def _centred(waveforms: Tensor) -> Tensor:
    """The waveforms without their DC offset, which would count as energy."""
    return waveforms - waveforms.mean(-1, keepdim=True)
