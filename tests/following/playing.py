"""Tunes in bars of four quarter notes, their scores, and curves that play them."""

import numpy as np
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.io.scores import read_score
from tests.notation import document, note, rest

HOP_S, NOTE_S, LEAD_S = 0.005, 0.4, 0.5
REPEAT = '<barline location="right"><repeat direction="backward"/></barline>'
_STEPS = "CCDDEFFGGAAB"


def tune(bars, seed=0):
    """Keys of C major that move by step and leap, and never repeat."""
    scale = [key for key in range(57, 82) if key % 12 in (0, 2, 4, 5, 7, 9, 11)]
    rng, place, keys = np.random.default_rng(seed), 7, []
    for _ in range(4 * bars):
        moves = [m for m in (-4, -3, -2, -1, -1, 1, 1, 2, 3, 4) if 0 <= place + m < len(scale)]
        place += rng.choice(moves)
        keys.append(scale[place])
    return keys


TUNE = tune(4)


def bars_of(keys):
    """The MusicXML of each bar. ``None`` is a rest."""
    notes = [rest(1) if k is None else note(f"{_STEPS[k % 12]}{k // 12 - 1}", 1) for k in keys]
    return ["".join(notes[first : first + 4]) for first in range(0, len(notes), 4)]


def score_file(folder, *parts):
    """Each part is a list of bars."""
    (path := folder / "tune.musicxml").write_text(document(*parts), "utf-8")
    return path


def score_of(folder, keys):
    return read_score(score_file(folder, bars_of(keys)))


def curve_of(pitches_midi, lengths_s=NOTE_S, extent_st=0.0):
    """One pitch after another, from ``LEAD_S`` on. ``None`` is silence."""
    lengths_s = [LEAD_S, *np.broadcast_to(lengths_s, len(pitches_midi)), LEAD_S]
    steps = np.array([None, *pitches_midi, None], float)
    pitch_midi = torch.tensor(np.repeat(steps, np.rint(np.divide(lengths_s, HOP_S)).astype(int)))
    vibrato_st = extent_st * torch.sin(2 * torch.pi * 5.7 * HOP_S * torch.arange(len(pitch_midi)))
    played_midi = (pitch_midi.nan_to_num(60) + vibrato_st).float()
    return PitchCurve.from_midi(played_midi, pitch_midi.isfinite(), HOP_S)


def departures(match):
    return [(own.kind, own.first_bar, own.last_bar) for own in match.departures]


def statuses(match):
    return "".join(note.status[0] for note in match.notes)


def analysis_of(*arguments, **options):
    return analyze(curve_of(*arguments, **options))
