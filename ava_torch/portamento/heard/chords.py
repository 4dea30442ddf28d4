"""Whether the two notes of a change sound together, as those of a chord on two strings do.

A slide is made on one string, so its first note stops when its second starts. A room makes any
note ring on, so that alone proves nothing. The second note must also have begun early, or the first
must be the brief bottom note of a chord that is broken upwards.
"""

import torch
from torch import Tensor

from ava_torch.core.units import midi_to_hz
from ava_torch.pitch.melody.spectra import BANDS, amplitudes_of, band_of, midi_bin
from ava_torch.portamento.heard.changes import NoteChanges

_HARMONICS = 8
_RESOLVED_HZ = 25.0
_LEAST_INTERVAL_ST = 2.5
# In steps of the spectra, of which the change is at the twelfth.
_FIRST_NOTE, _JUST_BEFORE = slice(5, 11), slice(7, 10)
_JUST_AFTER, _SECOND_NOTE = slice(13, 16), slice(14, 20)
# Against each note's own full level.
_RINGING_DB, _EARLY_DB = -11.0, -6.0
_BRIEF_FRAMES = 9  # From the middle of the first note to the change, which is 0.1 s.


def may_be_chord(bands: Tensor, changes: NoteChanges) -> Tensor:
    """``(changes,)``, given what `bands_around` returns for them."""
    power = amplitudes_of(bands[:, :, 0].to(changes.from_midi)).square()
    first_db = _own_level_db(power, changes.from_midi, changes.to_midi)
    second_db = _own_level_db(power, changes.to_midi, changes.from_midi)
    rings = first_db[:, _JUST_AFTER].mean(1) - first_db[:, _FIRST_NOTE].amax(1) > _RINGING_DB
    is_early = second_db[:, _JUST_BEFORE].mean(1) - second_db[:, _SECOND_NOTE].amax(1) > _EARLY_DB
    rise_st = changes.to_midi - changes.from_midi
    is_broken = (rise_st > 0) & (changes.frame - changes.earliest <= _BRIEF_FRAMES)
    return rings & (is_early | is_broken) & (rise_st.abs() >= _LEAST_INTERVAL_ST)


def _own_level_db(power: Tensor, note_midi: Tensor, other_midi: Tensor) -> Tensor:
    """``(changes, steps)``, the level of those harmonics of a note that the other does not have."""
    numbers = range(1, _HARMONICS + 1)
    harmonics_hz = midi_to_hz(note_midi)[:, None] * note_midi.new_tensor(numbers)
    other_hz = midi_to_hz(other_midi)[:, None]
    nearest_hz = other_hz * (harmonics_hz / other_hz).round().clamp(min=1)
    is_own = (harmonics_hz - nearest_hz).abs() > _RESOLVED_HZ
    bins = midi_bin(note_midi).round().long()
    centres = torch.stack([band_of(bins, number) for number in numbers], -1)[:, None]
    centres = centres.expand(-1, power.shape[1], -1)
    near = [power.gather(-1, (centres + offset).clamp(0, BANDS)) for offset in (-1, 0, 1)]
    return 10 * ((torch.stack(near).amax(0) * is_own[:, None]).sum(-1) + 1e-3).log10()
