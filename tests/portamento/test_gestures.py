"""Scoops, falls and slides away and back: in an analysis, in its table, and in a style."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.corpus import compare
from ava_torch.following import follow, note_rows
from ava_torch.transfer import learn_style, load_style, restyle, write_style
from tests.following.playing import TUNE, curve_of, score_of
from tests.sounds import TIMES_S, heard, tone

HOP_S = 0.005


def through(*points):
    """A curve of straight lines through (time, pitch) points. A pitch of 0 starts a rest."""
    times_s = np.arange(0, points[-1][0] + 0.3, HOP_S)
    edges_s, pitches = np.array(points).T
    after = np.searchsorted(edges_s, times_s).clip(1, len(points) - 1)
    voiced = (pitches[after] > 0) & (pitches[after - 1] > 0)
    voiced &= (times_s >= edges_s[0]) & (times_s < edges_s[-1])
    pitch_midi = torch.tensor(np.interp(times_s, edges_s, pitches)).float()
    return PitchCurve.from_midi(pitch_midi, torch.tensor(voiced), HOP_S)


@pytest.mark.parametrize(("key", "reach_st"), [(69, -3), (50, -2), (81, 3)])
@pytest.mark.parametrize("gesture", ["into", "out_of", "returning", "between"])
def test_each_gesture_from_sound(gesture, key, reach_st):
    edges_s, away = {
        "into": ((0.3, 0.5), (1, 0)),
        "out_of": ((2.5, 2.7), (0, 1)),
        "returning": ((1.3, 1.5, 1.7), (0, 1, 0)),
        "between": ((1.4, 1.6), (1, 0)),
    }[gesture]
    found = heard(tone(key + reach_st * np.interp(TIMES_S, edges_s, away), 0.3, 2.7))
    assert [slide.gesture for slide in found.portamenti] == [gesture] * (len(away) - 1)
    assert len(found.notes) == 1 + (gesture == "between")
    row = note_rows(found)[-1]
    assert row.pitch_midi == pytest.approx(key, abs=0.05)
    expected = {"out_of": row.fall_st, "returning": row.returning_st}
    if gesture in expected:
        assert (expected[gesture], row.slide_type) == (pytest.approx(reach_st, rel=0.15), None)
    else:
        assert (row.slide_gesture, row.fall_st, row.returning_st) == (gesture, None, None)


def test_a_note_can_have_a_scoop_and_a_fall():
    (row,) = note_rows(analyze(through((0.3, 66), (0.5, 69), (1.5, 69), (1.7, 65))))
    assert (row.slide_slid_st, row.fall_st) == pytest.approx((3, -4), abs=0.3)


def test_a_neighbour_that_is_held_is_a_note():
    found = analyze(through((0.3, 69), (1, 69), (1.15, 67), (1.5, 67), (1.65, 69), (2.3, 69)))
    assert [round(note.pitch_midi) for note in found.notes] == [69, 67, 69]
    assert [slide.gesture for slide in found.portamenti] == ["between"] * 2


def test_a_turn_that_the_score_writes_is_a_note(tmp_path):
    keys, points = [*TUNE[:6], 76, 74, 76, *TUNE[9:]], []
    for place, key in enumerate(keys):
        points += [(0.3 + 0.4 * place + 0.001, key), (0.7 + 0.4 * place, key)]
    points[13:17] = [(3.1, 76), (3.3, 74), (3.5, 76)]
    plain = analyze(through(*points))
    assert [slide.gesture for slide in plain.portamenti] == ["returning"] * 2
    followed = follow(plain, score_of(tmp_path, keys))
    assert followed.match.heard_share == 1
    assert [slide.gesture for slide in followed.portamenti] == ["between"] * 2


@pytest.mark.parametrize(
    ("clip", "gestures"),
    [("huihuayin_long_04", {"returning"}), ("legato&slide_up_01", {"between"})],
)
def test_real_clips_have_the_gesture_that_they_are_named_for(data, clip, gestures):
    found = analyze(data / f"erhu/techniques/{clip}.wav")
    assert {slide.gesture for slide in found.portamenti} == gestures


@pytest.fixture(scope="module")
def returning():
    """Twelve long notes, of which every second one goes down by a tone and back."""
    points = []
    for place, key in enumerate(TUNE[:12]):
        start_s = 0.3 + 1.5 * place
        dip = [(start_s + 0.5, key), (start_s + 0.7, key - 2), (start_s + 0.9, key)]
        points += [(start_s + 0.001, key), *dip * (place % 2), (start_s + 1.5, key)]
    return analyze(through(*points))


def test_the_comparison_counts_the_gestures_apart(returning):
    scoop = analyze(through((0.3, 66), (0.5, 69), (1.5, 69)))
    groups = compare({"a": [returning], "b": [scoop]}).groups
    assert [dict(groups[name][0].gestures) for name in "ab"] == [{"returning": 12}, {"into": 1}]


def test_a_style_learns_how_often_and_how_far_and_plays_it(returning, tmp_path):
    write_style(path := tmp_path / "mine.style.json", learn_style([returning]))
    style, plain = load_style(path), analyze(curve_of(TUNE * 3, 1.5))
    assert style.returning.parameters.count == 6
    rows = note_rows(analyze(restyle(plain, style, seed=1)))
    reaches_st = [row.returning_st for row in rows if row.returning_st]
    assert 0.25 < len(reaches_st) / len(plain.notes) < 0.65
    assert np.median(reaches_st) == pytest.approx(-2, abs=0.3)
    without = note_rows(analyze(restyle(plain, replace(style, returning=None), seed=1)))
    assert all((row.returning_st or 0) > -1 for row in without)


def test_a_recordings_returns_can_be_taken_out_and_copied(returning):
    flat = restyle(returning, None, amount=0)
    assert analyze(flat).portamenti == ()
    copied = restyle(analyze(flat), load_style("violin"), note_for_note=returning)
    turns_s = [row.start_s + 0.7 for row in note_rows(analyze(copied)) if row.returning_st]
    assert turns_s == pytest.approx(2.5 + 3 * np.arange(6), abs=0.05)
