"""What the page plays and draws of a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self, get_args

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.analysis.load import Waveform
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.span import Span
from ava_torch.io.audio.files import Audio, open_audio
from ava_torch.io.audio.fingerprint import fingerprinted
from ava_torch.io.options import ReadOptions
from ava_torch.pitch.spectrogram import pitch_spectrogram
from ava_torch.separation import remix, separate
from ava_torch.synthesis import Instrument
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.transfer.bent_notes import curve_blocks
from ava_torch.transfer.render import changed

PEAK_HOP = 64
MAX_SAMPLES = 2**29
"""The most samples that the editor holds: three hours at 48 kHz, or 2 GB."""

_SYNTHESIS_RATE = 22_050
_FADE_S = 0.005
_RUN_UP_S = 0.5
_SEPARATION_RUN_UP_S = 1.5
_SHOWN_DB = 42.0

Report = Callable[[float | None], None]
Stem = Literal["all", "line", "accompaniment"]
STEMS: tuple[Stem, ...] = get_args(Stem)


@dataclass(frozen=True, eq=False)
class Sound:
    """Mono samples, the first of them at ``start_s`` on the analysis's clock."""

    samples: Tensor
    sample_rate: int
    start_s: float = 0.0

    @classmethod
    def read(cls, path: Path, reading: ReadOptions, report: Report) -> Self:
        stream = fingerprinted(open_audio(path, reading))
        blocks, count = [], 0
        for block in stream.blocks():
            blocks.append(block)
            count += len(block)
            if count > MAX_SAMPLES:
                raise file_error(path, "is too long for the editor", "Split it")
            report(count / stream.decoder.length if stream.decoder.length else None)
        return cls(torch.cat(blocks), stream.sample_rate)

    @classmethod
    def of_curve(
        cls,
        curve: PitchCurve,
        span: Span,
        instrument: Instrument | None = None,
        rate: int = _SYNTHESIS_RATE,
    ) -> Self:
        """A tone that follows the curve, for an analysis without its recording."""
        piece = curve.during(_widened(span))
        if not piece.frames:
            raise AvaError("there is nothing to play here.")
        samples = torch.cat(list(curve_blocks(replace(piece, start_s=0), rate, instrument)))
        return cls(samples, rate, piece.start_s).cut(span)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate

    @property
    def waveform(self) -> Waveform:
        return Waveform(self.samples, self.sample_rate)

    def cut(self, span: Span) -> Self:
        times_s = (span.start_s - self.start_s, span.end_s - self.start_s)
        start, stop = (max(round(time_s * self.sample_rate), 0) for time_s in times_s)
        start_s = self.start_s + start / self.sample_rate
        return replace(self, samples=self.samples[start:stop], start_s=start_s)

    def changed(self, source: PitchCurve, target: PitchCurve, span: Span) -> Self:
        """Re-pitch a span from ``source`` to ``target``, using only that much of the recording."""
        wide = _widened(span)
        piece = self.cut(wide)
        source, target = (curve.during(wide) for curve in (source, target))
        source, target = (replace(c, start_s=c.start_s - piece.start_s) for c in (source, target))
        blocks = changed([piece.samples], self.sample_rate, source, target, len(piece.samples))
        return replace(piece, samples=torch.cat(list(blocks))).cut(span)

    def stems(self, curve: PitchCurve, span: Span) -> dict[Stem, Self]:
        """The span whole, as its line and as its accompaniment, with a margin for `changed`."""
        piece = self.cut(_widened(span, _SEPARATION_RUN_UP_S))
        near = replace(curve, start_s=curve.start_s - piece.start_s)
        line, accompaniment = separate(piece.samples, self.sample_rate, near)
        return {
            "all": piece,
            "line": replace(piece, samples=line),
            "accompaniment": replace(piece, samples=accompaniment),
        }

    def with_sound(self, other: "Sound") -> Self:
        """Mix in another sound that starts at the same time."""
        added = pad(other.samples, (0, len(self.samples) - len(other.samples)))
        return replace(self, samples=self.samples + added)

    def remixed(self, line: "Sound", new_line: "Sound") -> Self:
        """Replace the line in this mix by a bent version. All three must cover the same time."""
        samples = remix(self.samples, self.sample_rate, line.samples, new_line.samples)
        return replace(self, samples=samples)

    def as_loud_as(self, other: "Sound") -> Self:
        gain = other.samples.norm() / self.samples.norm().clamp(min=1e-9)
        return replace(self, samples=gain * self.samples)

    def with_tone(self, curve: PitchCurve, span: Span) -> Self:
        """The span, with an even tone over it that follows the curve."""
        piece, rate = self.cut(span), self.sample_rate
        tone = self.of_curve(replace(curve, energy=None), span, rate=rate).samples
        tone = pad(tone, (0, len(piece.samples) - len(tone)))
        gain = piece.samples.square().mean().sqrt().clamp(0.02, 0.2) / USUAL_LEVEL
        return replace(piece, samples=0.6 * (piece.samples + gain * tone))

    def peaks(self) -> bytes:
        """The lowest and highest of every `PEAK_HOP` samples, as signed bytes at full scale."""
        rows = pad(self.samples, (0, -len(self.samples) % PEAK_HOP)).view(-1, PEAK_HOP)
        pairs = torch.stack(rows.aminmax(dim=-1), -1)
        return (127 * pairs / pairs.abs().max().clamp(min=1e-4)).round().char().numpy().tobytes()

    def picture(self, span: Span, pitches_midi: Tensor, columns: int) -> bytes:
        """A spectrogram with a row for each pitch, from 0 for quiet to 255 for the loudest."""
        edges_s = torch.linspace(span.start_s, span.end_s, columns + 1, dtype=torch.float64)
        times_s = (edges_s[1:] + edges_s[:-1]) / 2 - self.start_s
        level_db = pitch_spectrogram(self.samples, self.sample_rate, times_s, pitches_midi)
        shade = (1 + (level_db - level_db.max().clamp(min=-60)) / _SHOWN_DB).clamp(min=0)
        return (170 * shade**2).byte().contiguous().numpy().tobytes()


def _widened(span: Span, margin_s: float = _RUN_UP_S) -> Span:
    return Span(span.start_s - margin_s, span.end_s + margin_s)


def playable(*channels: Sound) -> Audio:
    """The sounds side by side, faded at both ends so that a loop does not click."""
    length = len(channels[0].samples)
    samples = torch.stack(
        [pad(sound.samples, (0, length - len(sound.samples))) for sound in channels]
    )
    rate = channels[0].sample_rate
    if count := min(round(_FADE_S * rate), samples.shape[-1] // 2):
        samples[:, :count] *= torch.linspace(0, 1, count)
        samples[:, -count:] *= torch.linspace(1, 0, count)
    return Audio(samples.clamp_(-1, 1), rate)
