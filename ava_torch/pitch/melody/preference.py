"""What the path prefers beyond the salience, which hears only a few seconds and knows no chords.

- A player who is alone may play a chord, and its top note is then the line, if it can be heard.
- The louder the accompaniment, the more the network doubts a line that does sound.
- Every player keeps to a register, which the surest held notes show. The network may take a lone
  note of the piano for the line. A note outside the register is the piano's if it only dies away,
  or if it is doubtful and lies further off than one instrument reaches.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.segments import moving_mean
from ava_torch.pitch.melody.salience import Salience
from ava_torch.pitch.melody.spectra import BINS_PER_ST, SEMITONES, Spectra, band_of, midi_bin

# Reaches are in frames of 11.6 ms to each side. Gains and costs are logarithms of odds.
_NOTE_REACH, _PHRASE_REACH = 20, 170

_ALONE_DB, _ALONE_WIDTH_DB = -8.0, 1.5
_SECOND_LINE_DB = 10.0  # The network counts a chord's other notes as accompaniment, by this much.
_OTHER_NOTE_ST, _ON_HARMONIC_ST = 2.5, 1.2
_TOP_NOTE_GAIN = 3.5
_HEARD_DB = -5.0  # Against the lower note. Anything softer may be the echo of the note before.
_USUAL_LOSS_DB, _LOSS_WEIGHT = 2.0, 3.0
_LOUD_ROOM_DB = -5.0  # In a louder room, even a loud upper note may be that echo.

_COVERED_GAIN_PER_DB, _MOST_COVERED_GAIN = 0.17, 0.6

_SURE_VOICING = 4.0
_OUTSIDE_SHARE = 0.15  # Of the sure frames, at each end of the register.
_HELD_REACH_ST = 24.0  # A note that does not die away may lie this far outside it for nothing.
_OUTSIDE_SCALE_ST, _MOST_OUTSIDE_COST = 8.0, 12.0

_HARMONICS = 6
# In steps of 23 ms. The lag is longer than the beats between the harmonics of a low note.
_LAG_STEPS, _DECAY_REACH_STEPS = 4, 14
_RISE_STEPS = 2
_CLEAR_FALL_DB = 0.1
# A piano's fall is above 0.7. A bow's is unsteady, and under 0.5 even in a diminuendo.
_STRUCK_FALL, _STRUCK_WIDTH = 0.55, 0.07


class _Levels(NamedTuple):
    """Of each candidate's harmonics, ``(batch, candidate, frames)``.

    Attributes:
        lasting_db: The lower of their level now and a step ago.
        rise_db: How much louder they have just become.
        fall: 1 where they only grow softer, and -1 where they only grow louder.
    """

    now_db: Tensor
    lasting_db: Tensor
    rise_db: Tensor
    fall: Tensor


def preference(
    pitch_midi: Tensor, chance: Tensor, salience: Salience, spectra: Spectra, real: Tensor
) -> Tensor:
    """What to add to the scores of ``(batch, candidate, frames)``, whose first is the likeliest."""
    sounding = salience.voicing.sigmoid() * real
    others_db = moving_mean(salience.accompaniment_db, sounding, _PHRASE_REACH)[:, None]
    second_line = moving_mean(salience.second_line.sigmoid(), real, _NOTE_REACH)[:, None]
    alone = torch.sigmoid((_ALONE_DB - others_db + _SECOND_LINE_DB * second_line) / _ALONE_WIDTH_DB)
    room_db = moving_mean(salience.reverberation_db, sounding, _PHRASE_REACH)[:, None]
    now_db, lasting_db, rise_db, fall = _levels(pitch_midi, spectra, real)

    side = _side_of_likeliest(pitch_midi)
    # An upper note that is only starting must not cut short the slide that leads to it.
    upper_db = torch.where(side > 0, lasting_db - now_db[:, :1], lasting_db[:, :1] - now_db)
    # An upper note that is losing ground to the lower one is the echo of the note before.
    loss_db = -side * (rise_db - rise_db[:, :1])
    upper_db = upper_db - _LOSS_WEIGHT * (loss_db - _USUAL_LOSS_DB).clamp(min=0)
    upper_is_heard = torch.sigmoid(upper_db - _HEARD_DB)
    is_no_echo = torch.sigmoid(_LOUD_ROOM_DB - room_db)
    top_note = _TOP_NOTE_GAIN * alone * upper_is_heard * is_no_echo * side
    covered = (_COVERED_GAIN_PER_DB * others_db).clamp(0, _MOST_COVERED_GAIN)
    return top_note + covered - _cost_of_register(pitch_midi, chance, fall, salience, real)


def _cost_of_register(
    pitch_midi: Tensor, chance: Tensor, fall: Tensor, salience: Salience, real: Tensor
) -> Tensor:
    dying = torch.sigmoid((fall - _STRUCK_FALL) / _STRUCK_WIDTH)
    held = 1 - dying * torch.sigmoid(-salience.plucked)[:, None]
    voicing = moving_mean(salience.voicing, real, _NOTE_REACH)[:, None]
    sure = held * torch.sigmoid(2 * (voicing - _SURE_VOICING))
    low_midi, high_midi = _register(pitch_midi[:, 0], (sure * chance.square())[:, 0] * real)
    outside_st = (low_midi - pitch_midi).maximum(pitch_midi - high_midi)
    too_far = (outside_st - _HELD_REACH_ST * held).clamp(min=0) / _OUTSIDE_SCALE_ST
    cost = too_far.square().clamp(max=_MOST_OUTSIDE_COST) * (1 - sure)
    # The voicing is owed to the likely pitches, so an unlikely one must not inherit it from them.
    return cost.maximum((cost * chance).sum(1, keepdim=True))


def _side_of_likeliest(pitch_midi: Tensor) -> Tensor:
    """1 for another note above it and -1 for one below. Its own harmonics are no other notes."""
    interval_st = pitch_midi - pitch_midi[:, :1]
    harmonic_st = 12 * torch.exp2(interval_st / 12).round().clamp(min=1).log2()
    is_own = (interval_st - harmonic_st).abs() < _ON_HARMONIC_ST
    return interval_st.sign() * ((interval_st.abs() > _OTHER_NOTE_ST) & ~is_own)


def _register(pitch_midi: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """A low and a high weighted quantile of ``(batch, frames)``, each ``(batch, 1, 1)``."""
    ordered_midi, order = pitch_midi.sort(-1)
    below = weight.gather(-1, order).cumsum(-1)

    def quantile(share: float) -> Tensor:
        place = (below < share * below[:, -1:]).sum(-1, keepdim=True)
        return ordered_midi.gather(-1, place)[..., None]

    return quantile(_OUTSIDE_SHARE), quantile(1 - _OUTSIDE_SHARE)


def _levels(pitch_midi: Tensor, spectra: Spectra, real: Tensor) -> _Levels:
    power = spectra.long_amplitudes().square().mT.contiguous()
    bins = torch.arange(SEMITONES * BINS_PER_ST, device=power.device)
    total = power.new_full((), torch.finfo(power.dtype).tiny)
    for number in range(1, _HARMONICS + 1):
        total = total + power.index_select(1, band_of(bins, number))
    level_db = 10 * total.log10()
    fall = (level_db[..., :-_LAG_STEPS] - level_db[..., _LAG_STEPS:]) / _CLEAR_FALL_DB
    fall = pad(fall.clamp(-1, 1) * real[:, None, 2 * _LAG_STEPS :: 2], (_LAG_STEPS // 2,) * 2)
    usual = moving_mean(fall, real[:, None, ::2], _DECAY_REACH_STEPS)
    own_bins = midi_bin(pitch_midi).round().long().clamp(0, len(bins) - 1)
    lasting_db = level_db.minimum(torch.cat((level_db[..., :1], level_db[..., :-1]), -1))
    rise_db = level_db - pad(level_db, (_RISE_STEPS, 0), "replicate")[..., :-_RISE_STEPS]
    images = (level_db, lasting_db, rise_db, usual)
    return _Levels(*(image.repeat_interleave(2, -1).gather(1, own_bins) for image in images))
