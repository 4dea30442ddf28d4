"""A soloist with vibrato and a piano that doubles their notes, in closed form."""

import math
from typing import NamedTuple

import torch

from ava_torch import PitchCurve
from ava_torch.core.units import HOP_S, midi_to_hz

NOTES_MIDI = (69, 72, 76, 74)
NOTE_S, START_S, END_S, DURATION_S = 1.0, 0.8, 4.8, 6.0
_CHORDS_MIDI = ((45, 57, 64), (48, 60, 67, 72), (52, 59, 64), (50, 62, 69), (45, 57, 60), (45, 52))


class Duo(NamedTuple):
    soloist: torch.Tensor
    piano: torch.Tensor
    curve: PitchCurve

    @property
    def mix(self):
        return self.soloist + self.piano


def pitch_midi_at(times_s, extent_st=0.4):
    note = ((times_s - START_S) / NOTE_S).floor().clamp(0, len(NOTES_MIDI) - 1).long()
    return torch.tensor(NOTES_MIDI)[note] + extent_st * torch.sin(math.tau * 5.5 * times_s)


def tone(f0_hz, rate, rolloff):
    number = torch.arange(1, 13)[:, None]
    partials = torch.sin(math.tau * number * f0_hz.cumsum(0) / rate + number**2) / number**rolloff
    return (partials * (number * f0_hz < 0.45 * rate)).sum(0)


def duo(rate=16000, wow_st=0.0):
    """The two are equally loud. The curve is without the wow, as an analysis gives it."""
    times_s = torch.arange(round(DURATION_S * rate), dtype=torch.float64) / rate
    speed = torch.exp2(wow_st * torch.sin(math.tau * 1.3 * times_s) / 12)
    gate = (torch.minimum(times_s - START_S, END_S - times_s) / 0.03).clamp(0, 1)
    soloist = gate * tone(speed * midi_to_hz(pitch_midi_at(times_s)), rate, 1)
    keys = [(second, key) for second, chord in enumerate(_CHORDS_MIDI) for key in chord]
    piano = torch.zeros_like(times_s)
    for second, key in keys:
        held = slice(second * rate, (second + 1) * rate)
        since_s = times_s[held] - second
        decay = torch.exp(-2 * since_s) * (torch.minimum(since_s, 1 - since_s) / 0.005).clamp(0, 1)
        piano[held] += decay * tone(speed[held] * 440 * 2 ** ((key - 69) / 12), rate, 1.7)
    frames_s = torch.arange(0, DURATION_S, HOP_S, dtype=torch.float64)
    voiced = (frames_s > START_S) & (frames_s < END_S)
    curve = PitchCurve.from_midi(pitch_midi_at(frames_s).float(), voiced, HOP_S)
    return Duo(*((0.08 * x / x.std()).float() for x in (soloist, piano)), curve)


def sdr_db(found, right):
    return float(20 * torch.log10(right.norm() / (found - right).norm()))
