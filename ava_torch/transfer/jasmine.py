"""*Mo Li Hua* (Jasmine Flower), a traditional melody of Jiangsu, to try styles on."""

from ava_torch.io.midi.bends import BentNote
from ava_torch.io.midi.score import MidiNote
from ava_torch.transfer.score import as_written

_BEAT_S = 60 / 66
_KEYS = {"1": 62, "2": 64, "3": 66, "5": 69, "6": 71, "i": 74}  # Numbered notation, in D.
# A character for each half beat; a dash holds the note. The repeat of the first phrase is left out.
_PHRASES = ("3-356ii6" + "5-565---", "5-5-5-35" + "6-6-5---", "3-235-32" + "1-121---")
_BREATH_S, _BOW_CHANGE_S = 0.3, 0.03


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
                as_written(MidiNote(start_s, end_s - gap_s, key, key=key, velocity=velocity))
            )
        onset += len(phrase)
    return bent_notes
