"""Following curves whose notes and times are known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from ava_torch import AvaError, PitchCurve, analyze
from ava_torch.core.span import Span
from ava_torch.following import as_played, describe, follow, note_rows, pin
from ava_torch.io.scores import read_score
from recipes.evaluate.onsets import write_line
from tests.following.playing import (
    LEAD_S,
    NOTE_S,
    REPEAT,
    analysis_of,
    bars_of,
    curve_of,
    departures,
    score_file,
    score_of,
    statuses,
    tune,
)

KEYS = tune(12, seed=1)
OTHER = [key + 1 for key in tune(12, seed=5)]


def bars(first, last):
    return KEYS[4 * first - 4 : 4 * last]


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    return score_of(tmp_path_factory.mktemp("score"), KEYS)


def assert_onsets(match, places):
    heard_s = [note.start_s for note in match.notes if note.status == "heard"]
    assert heard_s == pytest.approx([LEAD_S + NOTE_S * place for place in places], abs=0.03)


@pytest.mark.parametrize(("times", "kind"), [(1, "repeat skipped"), (2, "repeat taken")])
def test_a_repeat_is_taken_or_skipped(tmp_path, times, kind):
    written = bars_of(KEYS)
    written[3] += REPEAT
    score = read_score(score_file(tmp_path, written))
    match = follow(analysis_of(played := bars(1, 4) * times + bars(5, 12)), score).match
    assert departures(match) == [(kind, "1", "4")]
    assert [note.written_midi for note in match.notes] == played
    assert [note.pass_number for note in match.notes[16:32]] == [times] * 16
    assert [note.pitch_midi for note in as_played(score, match).notes] == played
    assert_onsets(match, range(len(played)))


@settings(max_examples=10)
@given(st.integers(2, 7), st.integers(4, 5), st.sampled_from([-12, -1, 0, 0.4, 5]))
def test_an_excerpt_is_found_in_any_key(score, first, count, shift_st):
    last = first + count - 1
    match = follow(analysis_of([key + shift_st for key in bars(first, last)]), score).match
    assert departures(match) == [("excerpt", str(first), str(last))]
    assert match.transposition_st + match.tuning_st == pytest.approx(shift_st, abs=0.02)
    assert_onsets(match, range(4 * count))


def test_a_cut_is_said_in_bars(score):
    match = follow(analysis_of(bars(1, 4) + bars(8, 12)), score).match
    assert describe(match) == [
        "Plays bars 1-4, then 8-12; 36 of 36 written notes are heard.",
        "There is a cut of bars 5-7.",
    ]


def test_other_music_before_and_after_is_unmatched(score):
    match = follow(analysis_of([*OTHER[:10], *KEYS, *OTHER[20:30]]), score).match
    assert not match.departures
    assert_onsets(match, range(10, 58))
    edges_s = [edge_s for own in match.unmatched for edge_s in (own.start_s, own.end_s)]
    assert edges_s == pytest.approx([LEAD_S + NOTE_S * n for n in (0, 10, 58, 68)], abs=0.05)


def test_bars_that_do_not_fit_are_unmatched_and_the_rest_go_on(score):
    wrong = [key for key in OTHER if key % 12 in (1, 3, 6, 8, 10)][:12]
    match = follow(analysis_of(bars(1, 4) + wrong + bars(8, 12)), score).match
    assert statuses(match) == "h" * 16 + "u" * 12 + "h" * 20
    assert [(own.first_bar, own.last_bar) for own in match.unmatched] == [("5", "7")]


def test_a_missed_note_has_no_times_and_takes_none_from_its_neighbours(score):
    lengths_s = [NOTE_S] * 47
    lengths_s[8] *= 2
    followed = follow(analysis_of(KEYS[:9] + KEYS[10:], lengths_s), score)
    assert statuses(followed.match) == "h" * 9 + "m" + "h" * 38
    assert_onsets(followed.match, [*range(9), *range(10, 48)])
    assert (note_rows(followed)[9].start_s, note_rows(followed)[9].pitch_midi) == (None, None)


def test_an_unwritten_ornament_belongs_to_its_note(score):
    played = [*KEYS[:9], KEYS[9], KEYS[9] + 1, KEYS[9], *KEYS[10:]]
    lengths_s = [*[NOTE_S] * 9, 0.1, 0.1, 0.2, *[NOTE_S] * 38]
    assert_onsets(follow(analysis_of(played, lengths_s), score).match, range(48))


@pytest.mark.parametrize("step_st", [1, 2])
def test_a_trill_that_is_written_out_is_not_lost_in_a_vibrato(tmp_path, step_st):
    keys = [*KEYS[:8], *[KEYS[8], KEYS[8] + step_st] * 6, *KEYS[9:16]]
    lengths_s = np.repeat([NOTE_S, 0.07, NOTE_S], [8, 12, 7])
    write_line(tmp_path / "trill.mid", keys, lengths_s)
    curve = curve_of(keys, lengths_s)
    rounded_midi = torch.tensor(gaussian_filter1d(curve.midi.numpy(), 2.5))
    analysis = analyze(PitchCurve.from_midi(rounded_midi, curve.voiced, curve.hop_s))
    starts_s = [note.start_s for note in follow(analysis, tmp_path / "trill.mid").match.notes]
    assert starts_s == pytest.approx(LEAD_S + np.cumsum(lengths_s) - lengths_s, abs=0.04)


def test_a_wide_vibrato_on_every_note(score):
    match = follow(analysis_of(KEYS[:24], 0.9, extent_st=1.2), score).match
    starts_s = [note.start_s for note in match.notes]
    assert starts_s == pytest.approx([LEAD_S + 0.9 * place for place in range(24)], abs=0.12)


@pytest.mark.parametrize("played", [tune(12, seed=7), tune(3, seed=8), KEYS[::-1], [69] * 9])
def test_another_piece_is_refused(score, played):
    with pytest.raises(AvaError, match=r"score"):
        follow(analysis_of(played), score)


def test_an_octave_error_is_mended_unless_a_person_set_it(score):
    analysis = analysis_of([*KEYS[:9], KEYS[9] - 12, *KEYS[10:]])
    span = Span(LEAD_S + 9 * NOTE_S + 0.05, LEAD_S + 10 * NOTE_S - 0.05)
    for followed in (once := follow(analysis, score), follow(once, score)):
        assert followed.pitch.during(span).midi.numpy() == pytest.approx(KEYS[9], abs=0.01)
        assert note_rows(followed)[9].pitch_midi == pytest.approx(KEYS[9], abs=0.05)
    kept = follow(replace(analysis, edited_pitch=(span,)), score)
    assert kept.pitch.during(span).midi.numpy() == pytest.approx(KEYS[9] - 12, abs=0.01)


def test_repeated_notes_are_parted_by_their_rhythm(tmp_path):
    keys = [*KEYS[:8], KEYS[8], KEYS[8], KEYS[8], *KEYS[9:18]]
    analysis = analysis_of(keys)
    followed = follow(analysis, score_of(tmp_path, keys))
    assert (len(analysis.notes), len(followed.notes)) == (18, 20)
    assert_onsets(followed.match, range(20))


def test_a_pin_moves_a_match_and_outlasts_following_again(tmp_path):
    keys = [*KEYS[:8], KEYS[8], KEYS[8], *KEYS[9:19]]
    score = score_of(tmp_path, keys)
    followed = follow(analysis_of(keys), score)
    second = followed.match.notes[9]
    pinned = follow(follow(pin(followed, second.start_s + 0.2, second.id), score), score)
    assert pinned.edited
    assert_onsets(pinned.match, [*range(9), 9.5, *range(10, 20)])


def test_a_note_that_is_pinned_as_unwritten_loses_its_match(score):
    followed = follow(analysis_of(KEYS), score)
    pinned = follow(pin(followed, followed.notes[9].start_s, None), score)
    assert statuses(pinned.match) == "h" * 9 + "m" + "h" * 38


def test_rows_have_the_place_the_tempo_and_the_intonation(score):
    played = [key + 0.2 + 0.15 * (place == 6) for place, key in enumerate(KEYS)]
    row = note_rows(follow(analysis_of(played), score))[6]
    assert (row.note, row.bar, row.beat, row.written_midi) == (7, "2", 3, KEYS[6])
    assert (row.tempo_bpm, row.intonation_cents) == pytest.approx((60 / NOTE_S, 15), abs=2)
    assert note_rows(analysis_of(played))[6].intonation_cents == pytest.approx(15, abs=2)
