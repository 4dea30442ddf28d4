"""Write the result of a transfer or a fit as sound, as MIDI, or as a pitch table."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import tee
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.io.audio.files import AudioFormat, open_audio, write_blocks
from ava_torch.io.midi.bends import BentNote, blank_score
from ava_torch.io.midi.writer import write_strokes
from ava_torch.io.options import AUDIO_SUFFIXES, MIDI_SUFFIXES
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.score.model import Score
from ava_torch.score.realise import realised
from ava_torch.synthesis.instrument import Instrument
from ava_torch.synthesis.playback import regrouped
from ava_torch.synthesis.resampling import repitch_blocks
from ava_torch.transfer.bent_notes import (
    PEAK,
    bent_note_blocks,
    curve_blocks,
    curve_to_bent_notes,
    strokes_to_curve,
)
from ava_torch.transfer.score import as_written
from ava_torch.transfer.soloist import (
    in_balance,
    silent_in_rests,
    with_line_bent,
    with_line_replaced,
)

SAMPLE_RATE = 44100
STEADY_PROGRAM = 79
"""General MIDI's ocarina, from 0. Its violin tends to have a vibrato of its own."""

_BLOCK_SAMPLES = 2**18
_FADE_S = 0.01
_LOG = logging.getLogger(__name__)
Progress = Callable[[float], None]
Treatment = Literal["bend all", "bend line", "replace line"]
"""What is done to a recording. The last two keep its accompaniment as it is."""


class SoundStream(NamedTuple):
    """Blocks of ``(channels, samples)``, which are computed as they are taken."""

    blocks: Iterator[Tensor]
    format: AudioFormat


@dataclass(frozen=True)
class PlayedScore:
    """A score, and the bent notes that take the place of some of its parts."""

    score: Score
    bent_notes: Sequence[BentNote]
    instrument: Instrument | None = None

    @property
    def curve(self) -> PitchCurve:
        return strokes_to_curve(self.bent_notes, self.score.duration_s)

    def sound(self, progress: Progress) -> SoundStream:
        played = {(note.track, note.channel) for bent in self.bent_notes for note in bent.notes}
        written = (note for part in realised(self.score).pitched_parts for note in part.notes)
        others = (note for note in written if (note.track, note.channel) not in played)
        notes = [*self.bent_notes, *map(as_written, others)]
        duration_s = max(self.score.duration_s, *(bent.end_s for bent in notes))
        blocks = bent_note_blocks(notes, SAMPLE_RATE, self.score.duration_s, self.instrument)
        return _synthesised(blocks, duration_s, progress)

    def as_score(self) -> "PlayedScore":
        return self


@dataclass(frozen=True)
class PlayedCurve:
    """A new pitch and energy on an analysis's grid, for the recording or else for an instrument.

    Attributes:
        passages: If only these are changed, a recording keeps its very samples outside them.
        treatment: Of the recording. If its line is replaced, the instrument takes its place.
    """

    analysis: Analysis
    curve: PitchCurve
    recording: Path | None = None
    instrument: Instrument | None = None
    passages: Sequence[Span] | None = None
    treatment: Treatment = "bend all"

    def sound(self, progress: Progress) -> SoundStream:
        source = self.analysis.pitch
        if self.recording is None:
            blocks = curve_blocks(self.curve, SAMPLE_RATE, self.instrument)
            return _synthesised(blocks, source.end_s - source.start_s, progress)
        stream = open_audio(self.recording)
        rate, channels, subtype, length, _ = stream.decoder
        length = max(length or 0, round(source.end_s * rate))
        if self.passages is None or self.treatment == "replace line":
            blocks = self._treated(stream.channel_blocks(), rate, length)
        else:
            old, copy = tee(stream.channel_blocks())
            blocks = _changed_only_in(self.passages, old, self._treated(copy, rate, length), rate)
        return SoundStream(
            _with_progress(blocks, length, progress), AudioFormat(rate, channels, subtype, length)
        )

    def as_score(self) -> PlayedScore:
        bent_notes = curve_to_bent_notes(self.curve, self.analysis.notes, self.has_dynamics)
        return PlayedScore(blank_score(STEADY_PROGRAM), bent_notes)

    @property
    def has_dynamics(self) -> bool:
        return self.curve.energy is not self.analysis.pitch.energy

    @property
    def bent_to(self) -> PitchCurve:
        """The curve that the recording is given."""
        if self.treatment == "bend line" and self.passages is None:
            return in_balance(self.curve, self.analysis.pitch)
        return self.curve

    def _treated(self, blocks: Iterable[Tensor], rate: int, length: int) -> Iterator[Tensor]:
        source = self.analysis.pitch

        def bend(sound: Iterable[Tensor]) -> Iterator[Tensor]:
            return changed(sound, rate, source, self.bent_to, length)

        if self.treatment == "bend all":
            return bend(blocks)
        if self.treatment == "bend line":
            return with_line_bent(blocks, rate, source, bend)
        played = curve_blocks(silent_in_rests(self.curve), rate, self.instrument)
        return with_line_replaced(blocks, rate, source, played)


def changed(
    blocks: Iterable[Tensor], sample_rate: int, source: PitchCurve, target: PitchCurve, length: int
) -> Iterator[Tensor]:
    """A recording with another curve's pitch and energy."""
    moved = repitch_blocks(blocks, sample_rate, source, target, length)
    if source.energy is None or target.energy is None or torch.equal(source.energy, target.energy):
        yield from moved
        return
    gains = ((target.energy + 1e-12) / (source.energy + 1e-12)).cpu().numpy()
    frames, done = source.times_s.numpy() * sample_rate, 0
    for block in moved:
        gain = np.interp(np.arange(done, done := done + block.shape[-1]), frames, gains)
        yield block * torch.from_numpy(gain).to(block)


def _changed_only_in(
    passages: Sequence[Span], old: Iterable[Tensor], new: Iterable[Tensor], sample_rate: int
) -> Iterator[Tensor]:
    """The new sound, fading into the old just outside the passages."""
    pairs = zip(regrouped(old, _BLOCK_SAMPLES), regrouped(new, _BLOCK_SAMPLES), strict=True)
    for number, (before, after) in enumerate(pairs):
        times_s = (number * _BLOCK_SAMPLES + np.arange(before.shape[-1])) / sample_rate
        inside_s = np.full_like(times_s, -np.inf)
        for span in (
            s for s in passages if s.start_s - 1 < times_s[-1] and times_s[0] < s.end_s + 1
        ):
            inside_s = np.maximum(
                inside_s, np.minimum(times_s - span.start_s, span.end_s - times_s)
            )
        yield before.lerp(after, torch.from_numpy((1 + inside_s / _FADE_S).clip(0, 1)).to(before))


def _with_progress(blocks: Iterable[Tensor], length: int, progress: Progress) -> Iterator[Tensor]:
    done = 0
    for block in blocks:
        yield block
        progress(min((done := done + block.shape[-1]) / max(length, 1), 1))


def _synthesised(blocks: Iterable[Tensor], duration_s: float, progress: Progress) -> SoundStream:
    length = round(duration_s * SAMPLE_RATE)

    def within_full_scale() -> Iterator[Tensor]:
        """The peak is known only at the end, so the sound is buffered in a temporary file."""
        peak = 0.0
        with TemporaryFile() as file:
            for block in _with_progress(regrouped(blocks, _BLOCK_SAMPLES), length, progress):
                peak = max(peak, float(block.abs().max()))
                file.write(block.float().numpy().tobytes())
            file.seek(0)
            while data := file.read(4 * _BLOCK_SAMPLES):
                block = torch.frombuffer(bytearray(data), dtype=torch.float32)
                yield block[None] / max(peak / PEAK, 1)

    return SoundStream(within_full_scale(), AudioFormat(SAMPLE_RATE, 1, "PCM_16", length))


Played = PlayedScore | PlayedCurve


def write_played(
    path: Path,
    played: Played,
    *,
    mpe: bool = False,
    program: int | None = None,
    progress: Progress = lambda _: None,
) -> None:
    """Write the format that the file's suffix names. The options are those of `write_strokes`."""
    if (suffix := path.suffix.lower()) in AUDIO_SUFFIXES:
        write_blocks(path, *played.sound(progress))
    elif suffix in MIDI_SUFFIXES:
        midi = played.as_score()
        if shared := write_strokes(path, midi.score, midi.bent_notes, mpe=mpe, program=program):
            _LOG.warning(
                f"the MIDI channels ran out, so {shared} notes share their bends with another. "
                "A .wav output has no such limit."
            )
    else:
        write_pitch_table(path, played.curve)
