"""The one way out of a transfer or a fit: to sound, to MIDI, or to a curve as a table."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.io.audio.files import Audio, read_audio, write_audio
from ava_torch.io.midi.bends import BentNote, blank_score
from ava_torch.io.midi.score import Score
from ava_torch.io.midi.writer import write_strokes
from ava_torch.io.options import AUDIO_SUFFIXES, MIDI_SUFFIXES
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.synthesis import repitch
from ava_torch.transfer.bent_notes import (
    curve_to_audio,
    curve_to_bent_notes,
    strokes_to_audio,
    strokes_to_curve,
)
from ava_torch.transfer.score import as_written

SAMPLE_RATE = 44100
STEADY_PROGRAM = 79
"""General MIDI's ocarina, from 0. Its violin tends to have a vibrato of its own."""

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlayedScore:
    """A score, and the bent notes that take the place of some of its parts."""

    score: Score
    bent_notes: Sequence[BentNote]

    @property
    def curve(self) -> PitchCurve:
        return strokes_to_curve(self.bent_notes, self.score.duration_s)

    def audio(self) -> Audio:
        played = {bent.notes[0].track for bent in self.bent_notes}
        others = (part for part in self.score.pitched_parts if part.track not in played)
        notes = [*self.bent_notes, *(as_written(note) for part in others for note in part.notes)]
        return Audio(strokes_to_audio(notes, SAMPLE_RATE, self.score.duration_s)[None], SAMPLE_RATE)

    def as_score(self) -> "PlayedScore":
        return self


@dataclass(frozen=True)
class PlayedCurve:
    """A new pitch on an analysis's grid, for the recording or else for the synthesiser."""

    analysis: Analysis
    curve: PitchCurve
    recording: Path | None = None

    def audio(self) -> Audio:
        if self.recording is None:
            return Audio(curve_to_audio(self.curve, SAMPLE_RATE)[None], SAMPLE_RATE)
        audio = read_audio(self.recording)
        samples = repitch(audio.samples, audio.sample_rate, self.analysis.pitch, self.curve)
        return replace(audio, samples=samples)

    def as_score(self) -> PlayedScore:
        bent_notes = curve_to_bent_notes(self.curve, self.analysis.notes)
        return PlayedScore(blank_score(STEADY_PROGRAM), bent_notes)


Played = PlayedScore | PlayedCurve


def write_played(
    path: Path, played: Played, *, mpe: bool = False, program: int | None = None
) -> None:
    """Write the form that the name asks for. The options are those of `write_strokes`."""
    if (suffix := path.suffix.lower()) in AUDIO_SUFFIXES:
        write_audio(path, played.audio())
    elif suffix in MIDI_SUFFIXES:
        midi = played.as_score()
        if shared := write_strokes(path, midi.score, midi.bent_notes, mpe=mpe, program=program):
            _LOG.warning(
                f"the MIDI channels ran out, so {shared} notes share their bends with another. "
                "A .wav output has no such limit."
            )
    else:
        write_pitch_table(path, played.curve)
