"""The demo's duet, as a recording, a score and videos, and its upper part with true labels."""

from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path

import torch

from ava_torch.demo.footage import SAMPLE_RATE, Played, Scene, StringPlayer
from ava_torch.io.atomic import atomic_path
from ava_torch.io.audio.files import Audio, write_audio
from ava_torch.io.musicxml.writer import document_of, write_document
from ava_torch.io.tables.writer import write_table
from ava_torch.score.model import Part, Score
from ava_torch.score.written import Bar, KeySignature, Tempo, TimeSignature, WrittenNote
from ava_torch.store.guard import guard_folder, guard_outputs
from ava_torch.store.keeping import keeping

_BEAT_S, _LEAD_IN_S, _DURATION_S = 0.75, 0.2, 6.4
_NOTE_BEATS = 2
_VIOLIN, _VIOLA = 40, 41
DUET_FILES = {
    "duet.wav": "two bars for two players, on a plain synthesiser",
    "duet.musicxml": "its score",
    "labelled": "its upper part alone, with the true times of its vibratos",
}
VIDEO_FILES = {
    "duet.mp4": "the two players, drawn as figures whose left hands move",
    "lesson.mp4": "the upper player alone",
}


def _half_notes(*keys: int, rate_hz: float, extent_st: float) -> list[Played]:
    """Each has vibrato, except the second."""
    notes = []
    for index, key in enumerate(keys):
        start_s = _LEAD_IN_S + index * _NOTE_BEATS * _BEAT_S
        end_s = start_s + _NOTE_BEATS * _BEAT_S
        notes.append(Played(start_s, end_s, key, rate_hz, 0.0 if index == 1 else extent_st))
    return notes


UPPER = StringPlayer(_half_notes(74, 76, 73, 74, rate_hz=6.5, extent_st=0.2), place=(0.85, 0.3))
LOWER = StringPlayer(_half_notes(59, 55, 57, 54, rate_hz=5.0, extent_st=0.3), place=(0.4, 0.7))
SOLO = Scene([UPPER], _DURATION_S, rate_hz=24)
DUET = Scene([UPPER, LOWER], _DURATION_S, rate_hz=24)


def render_duet(folder: Path) -> None:
    """Write the files. The videos are left out if the ``video`` extra is not installed."""
    labelled = folder / "labelled"
    recordings = {folder / "duet.wav": DUET, labelled / "solo.wav": SOLO}
    videos = {folder / "duet.mp4": DUET, folder / "lesson.mp4": SOLO} if can_draw_videos() else {}
    score, labels = folder / "duet.musicxml", labelled / "solo_vibratos.csv"
    outputs = [*recordings, *videos, score, labels]
    guard_folder(labelled)
    guard_outputs(outputs, [], rendering=True)
    with keeping(*outputs):
        for path, scene in recordings.items():
            write_audio(path, Audio(torch.from_numpy(scene.sound()).float()[None], SAMPLE_RATE))
        for path, scene in videos.items():
            with atomic_path(path) as partial:
                scene.write(partial)
        write_document(score, document_of(_score()))
        vibratos = [(note.start_s, note.end_s) for note in UPPER.notes if note.extent_st]
        write_table(labels, ("start", "end"), vibratos)


def can_draw_videos() -> bool:
    return find_spec("cv2") is not None


def _score() -> Score:
    time, key = TimeSignature(), KeySignature(fifths=2)
    bars = tuple(
        Bar(number=str(n + 1), start=n * time.length, end=(n + 1) * time.length, time=time, key=key)
        for n in range(2)
    )

    def part(track: int, name: str, program: int, player: StringPlayer) -> Part:
        written = tuple(
            WrittenNote(
                id=f"{name}{index + 1}",
                bar=bars[index * _NOTE_BEATS // time.length],
                position=Fraction(index * _NOTE_BEATS),
                length=Fraction(_NOTE_BEATS),
                pitch_midi=note.pitch_midi,
            )
            for index, note in enumerate(player.notes)
        )
        return Part(
            name=name,
            track=track,
            port=0,
            channel=track,
            program=program,
            notes=(),
            written=written,
        )

    parts = (part(0, "Violin", _VIOLIN, UPPER), part(1, "Viola", _VIOLA, LOWER))
    tempo = Tempo(Fraction(0), _BEAT_S)
    return Score(parts, float(bars[-1].end) * _BEAT_S, bars=bars, tempi=(tempo,))
