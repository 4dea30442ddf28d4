"""*Mo Li Hua* (Jasmine Flower), a traditional melody of Jiangsu, to try styles on."""

import torch
from torch import Tensor

from ava_torch.core.units import HOP_S
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.model import ScoreNote
from ava_torch.synthesis.harmonic import Timbre, harmonic_tone
from ava_torch.synthesis.instrument import Instrument
from ava_torch.transfer.score import as_written

_BEAT_S = 60 / 66
_KEYS = {"1": 62, "2": 64, "3": 66, "5": 69, "6": 71, "i": 74}  # Numbered notation, in D.
# A character for each half beat; a dash holds the note. The repeat of the first phrase is left out.
_PHRASES = ("3-356ii6" + "5-565---", "5-5-5-35" + "6-6-5---", "3-235-32" + "1-121---")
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


def jasmine_flower() -> list[BentNote]:
    """Three phrases of plain notes."""
    bent_notes, onset = [], 0
    for phrase in _PHRASES:
        places = [place for place, sign in enumerate(phrase) if sign != "-"]
        for place, until in zip(places, [*places[1:], len(phrase)], strict=True):
            key = _KEYS[phrase[place]]
            gap_s = _BREATH_S if until == len(phrase) else _BOW_CHANGE_S
            start_s, end_s = ((onset + x) * _BEAT_S / 2 for x in (place, until))
            velocity = 70 + 2 * (key - 62)
            bent_notes.append(
                as_written(ScoreNote(start_s, end_s - gap_s, key, key=key, velocity=velocity))
            )
        onset += len(phrase)
    return bent_notes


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
