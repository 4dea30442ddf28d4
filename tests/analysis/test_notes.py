import math
from dataclasses import replace
from itertools import pairwise

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import PitchCurve, Region, Settings
from ava_torch.analysis import analyze_curves, measure
from ava_torch.core.records import Regions
from ava_torch.core.units import HOP_S
from recipes.evaluate.notes import bach10, f_measure, vocadito

TIMES_S = HOP_S * torch.arange(400)
END_S = 400 * HOP_S


def notes_of(pitch_st, energy=None, **regions):
    curve = PitchCurve.from_midi(60.0 + pitch_st, TIMES_S >= 0, HOP_S)
    return measure(replace(curve, energy=energy), Regions(**regions)).notes


@given(
    st.lists(
        st.tuples(st.integers(1, 12), st.booleans(), st.integers(16, 90)), min_size=1, max_size=12
    )
)
def test_a_legato_melody_comes_back(melody):
    steps = torch.tensor([step if up else -step for step, up, _ in melody])
    keys, lengths = 70.3 + steps.cumsum(0).clamp(-50, 50), torch.tensor([n for *_, n in melody])
    keys, owner = keys.unique_consecutive(return_inverse=True)
    owner = owner.repeat_interleave(lengths)
    jitter = 0.03 * torch.randn(len(owner), generator=torch.Generator().manual_seed(0))
    notes = measure(PitchCurve.from_midi(keys[owner] + jitter, owner >= 0, HOP_S), Regions()).notes
    assert [note.pitch_midi for note in notes] == pytest.approx(keys.tolist(), abs=0.05)
    ends_s = HOP_S * owner.bincount().cumsum(0)
    assert [note.end_s for note in notes] == pytest.approx(ends_s.tolist(), abs=1e-4)
    assert all(first.end_s == second.start_s for first, second in pairwise(notes))


@given(st.floats(3, 8), st.floats(0.3, 3), st.floats(0, 0.5), st.floats(0, 0.06))
def test_a_wide_uneven_vibrato_does_not_split_its_note(rate_hz, extent_st, swell, speeding):
    phase = 2 * math.pi * rate_hz * TIMES_S * (1 + speeding * TIMES_S)
    swing_st = extent_st * (1 - swell * torch.cos(3 * TIMES_S).abs()) * phase.sin()
    (note,) = notes_of(swing_st, vibratos=(Region(0.04, END_S - 0.04),))
    assert note.pitch_midi == pytest.approx(60, abs=0.15)


@pytest.mark.parametrize(
    ("interval_st", "extent_st"), [(0.4, 0), (-0.5, 0), (0.5, 0.15), (0.55, 0.3), (-0.6, 0.4)]
)
def test_notes_a_narrow_semitone_apart_keep_their_own_pitches(interval_st, extent_st):
    pitch_st = interval_st * ((TIMES_S > 0.9) & (TIMES_S < 1.4))
    swing_st = extent_st * torch.sin(2 * math.pi * 5.5 * TIMES_S)
    notes = notes_of(pitch_st + swing_st, vibratos=(Region(0, END_S),) if extent_st else ())
    pitches_midi = [note.pitch_midi for note in notes]
    assert pitches_midi == pytest.approx([60, 60 + interval_st, 60], abs=0.04)
    assert [note.start_s for note in notes] == pytest.approx([0, 0.9, 1.4], abs=0.06)


@given(st.floats(-0.4, 0.4), st.floats(0, 0.3), st.floats(0.3, 2), st.floats(0, 6))
def test_a_wandering_note_stays_one(drift_st, wander_st, rate_hz, phase):
    wandering_st = wander_st * torch.sin(2 * math.pi * rate_hz * TIMES_S + phase)
    assert len(notes_of(drift_st * TIMES_S / END_S + wandering_st)) == 1


def test_a_moderate_vibrato_that_was_missed_does_not_either():
    assert len(notes_of(0.5 * torch.sin(2 * math.pi * 6 * TIMES_S))) == 1


@pytest.mark.parametrize("duration_s", [0.1, 0.4, 1.5])
def test_a_slide_of_any_speed_joins_two_notes(duration_s):
    region = Region(1.1 - duration_s / 2, 1.1 + duration_s / 2)
    pitch_st = 5 * ((TIMES_S - region.start_s) / duration_s).clamp(0, 1)
    first, second = notes_of(pitch_st, portamenti=(region,))
    assert (first.pitch_midi, second.pitch_midi) == pytest.approx((60, 65), abs=0.05)
    assert region.start_s < first.end_s == second.start_s < region.end_s


def test_a_scoop_belongs_to_its_note():
    (note,) = notes_of(-3 * torch.exp(-TIMES_S / 0.06), portamenti=(Region(0, 0.2),))
    assert (note.start_s, note.pitch_midi) == pytest.approx((0, 60), abs=0.03)


def test_a_dip_in_energy_repeats_a_note_and_within_a_vibrato_only_a_deep_one():
    dip = torch.exp(-(((TIMES_S - 1) / 0.03) ** 2))
    _, second = notes_of(0 * TIMES_S, 1 - 0.6 * dip)
    assert second.start_s == pytest.approx(1, abs=0.01)
    vibratos = (Region(0.5, 1.5),)
    assert [len(notes_of(0 * TIMES_S, 1 - x * dip, vibratos=vibratos)) for x in (0.6, 0.95)] == [
        1,
        2,
    ]


def test_against_the_notes_that_people_marked(data):
    pieces = [*vocadito(), *bach10()]
    settings = Settings(vibrato="bayes", portamento="rules")
    for piece, found in zip(
        pieces, analyze_curves([p.curve for p in pieces], settings), strict=True
    ):
        assert f_measure(piece.notes, found.notes, offsets=False) > 0.7, piece.name
