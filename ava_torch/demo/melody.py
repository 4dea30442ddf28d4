"""*Mo Li Hua* (Jasmine Flower), a traditional melody of Jiangsu, to try styles on."""

import re
from collections.abc import Callable
from fractions import Fraction

import torch
from torch import Tensor

from ava_torch.core.units import HOP_S
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.written import Bar, KeySignature, Tempo, TimeSignature, WrittenNote
from ava_torch.synthesis.harmonic import Timbre, harmonic_tone
from ava_torch.synthesis.instrument import Instrument
from ava_torch.transfer.score import as_written

PHRASE_BEATS = 8

_VIOLIN = 40
_BEAT_S = 60 / 66
_KEYS = {"1": 62, "2": 64, "3": 66, "5": 69, "6": 71, "i": 74}  # Numbered notation, in D.
# A character for each half beat; a dash holds the note. The repeat of the first phrase is left out.
_MELODY = "3-356ii6" + "5-565---" + "5-5-5-35" + "6-6-5---" + "3-235-32" + "1-121---"
_BREATH_S, _BOW_CHANGE_S = 0.3, 0.03
_CHORDS = {
    "D": (50, 57, 62, 66),
    "A": (45, 52, 61, 64),
    "G": (43, 55, 59, 62),
    "b": (47, 54, 59, 62),
}
_HARMONY = "DGAA" + "DbGA" + "bADD"  # One to two beats.
_STRUCK = Timbre(harmonics=12, rolloff=1.4, resonances=())
_CHORDS_DB, _HISS_DB = -6, -22


def jasmine_score() -> Score:
    """The melody as it is printed, in six bars of 4/4."""
    time, key = TimeSignature(), KeySignature(fifths=2)
    bars = tuple(
        Bar(number=str(n + 1), start=n * time.length, end=(n + 1) * time.length, time=time, key=key)
        for n in range(int(len(_MELODY) / 2 / time.length))
    )
    written = tuple(
        WrittenNote(
            id=f"n{number}",
            bar=bars[Fraction(sign.start(), 2) // time.length],
            position=Fraction(sign.start(), 2),
            length=Fraction(len(sign[0]), 2),
            pitch_midi=_KEYS[sign[1]],
        )
        for number, sign in enumerate(re.finditer(r"(\w)-*", _MELODY), 1)
    )
    part = Part(
        name="Violin", track=0, port=0, channel=0, program=_VIOLIN, notes=(), written=written
    )
    tempo = Tempo(Fraction(0), _BEAT_S)
    return Score((part,), float(bars[-1].end) * _BEAT_S, bars=bars, tempi=(tempo,))


def jasmine_notes(time_s: Callable[[float], float]) -> list[ScoreNote]:
    """Three phrases of separate notes. ``time_s`` gives the time of a number of beats."""
    notes = []
    for written in jasmine_score().parts[0].written:
        key, end = round(written.pitch_midi), written.position + written.length
        gap_s = _BOW_CHANGE_S if end % PHRASE_BEATS else _BREATH_S
        start_s, end_s = time_s(float(written.position)), time_s(float(end)) - gap_s
        notes.append(ScoreNote(start_s, end_s, key, key=key, velocity=70 + 2 * (key - 62)))
    return notes


def jasmine_flower() -> list[BentNote]:
    """The plain notes, in strict time."""
    return [as_written(note) for note in jasmine_notes(lambda beats: beats * _BEAT_S)]


def accompanied(melody: Tensor, sample_rate: int) -> Tensor:
    """The melody ``(samples,)`` over struck chords, in a hall and through hiss."""
    frames = round(2 * _BEAT_S / HOP_S)
    keys = torch.tensor([_CHORDS[name] for name in _HARMONY], dtype=melody.dtype)
    decay = torch.exp(-1.5 * HOP_S * torch.arange(frames)) * torch.hann_window(frames) ** 0.05
    pitch_midi, level = torch.broadcast_tensors(keys[..., None], decay)
    chords = harmonic_tone(pitch_midi, level, HOP_S, sample_rate, _STRUCK).sum(1).flatten()
    hiss = torch.randn(len(melody), generator=torch.Generator().manual_seed(0))
    mix = melody / melody.std() + 10 ** (_HISS_DB / 20) * hiss
    mix[: len(chords)] += 10 ** (_CHORDS_DB / 20) * chords[: len(mix)] / chords.std()
    heard = Instrument(room=True).in_room(mix, sample_rate).detach()[: len(melody)]
    return heard * melody.abs().max() / heard.abs().max()
