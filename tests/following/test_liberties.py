"""Performances that drift, change key, start again, or play what is not written."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import analyze
from ava_torch.analysis.derivation import derive
from ava_torch.analysis.following import on_score
from ava_torch.analysis.load import Waveform
from ava_torch.comparison.renditions import rendition_of
from ava_torch.core.span import Span
from ava_torch.following import describe, follow, note_rows, pin
from ava_torch.io import read_analysis, write_analysis
from ava_torch.plot.staves import describe_note
from ava_torch.synthesis import synthesize
from tests.following.playing import (
    LEAD_S,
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

RATE = 16000
KEYS = tune(8, seed=1)
# How far above the written pitch a test is played, and how long each of its notes is.
at_two_pitches_and_tempi = pytest.mark.parametrize(("above_st", "note_s"), [(0, 0.6), (-7.3, 0.25)])


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    return score_of(tmp_path_factory.mktemp("score"), KEYS)


def moved(keys, by_st):
    shifts_st = np.broadcast_to(by_st, len(keys))
    return [key and key + shift_st for key, shift_st in zip(keys, shifts_st, strict=True)]


def column(followed, name):
    return [getattr(row, name) for row in note_rows(followed)]


def listened(score, tracked, sounding=None, note_s=0.4):
    """Follow a curve with a recording, in which other pitches may sound than were tracked."""
    sound = synthesize(curve_of(sounding or tracked, note_s), RATE)
    return on_score(analysis_of(tracked, note_s), score, None, Waveform(sound, RATE))


@at_two_pitches_and_tempi
@pytest.mark.parametrize("drift_st", [-1.5, 0.8, 3])
def test_a_drift_is_followed_and_is_not_the_notes_intonation(score, above_st, note_s, drift_st):
    in_tune = moved(KEYS, above_st + np.linspace(0, drift_st, 32))
    sharp_st = 0.3 * (np.arange(32) == 20)
    followed = follow(analysis_of(moved(in_tune, sharp_st), note_s), score)
    assert statuses(followed.match) == "h" * 32
    assert column(followed, "in_tune_midi") == pytest.approx(in_tune, abs=0.04)
    assert column(followed, "intonation_cents") == pytest.approx(100 * sharp_st, abs=4)
    way = "sinks" if drift_st < 0 else "rises"
    assert f"The tuning {way} by {abs(drift_st):.1f} semitones" in describe(followed.match)[-1]


def test_uneven_intonation_is_no_drift(score):
    played = moved(KEYS, np.random.default_rng(0).normal(0, 0.15, 32))
    assert {note.drift_st for note in follow(analysis_of(played), score).match.notes} == {0}


@at_two_pitches_and_tempi
@pytest.mark.parametrize("keys_st", [(0, 2), (0, -12), (0, 1, 2), (0, 0, 0)])
@pytest.mark.parametrize("sign", [REPEAT, ""], ids=["repeat", "none"])
def test_every_verse_is_whole_in_its_own_key(tmp_path, above_st, note_s, keys_st, sign):
    *first, last = bars_of(KEYS)
    played = [key + above_st + key_st for key_st in keys_st for key in KEYS]
    followed = follow(analysis_of(played, note_s), score_file(tmp_path, [*first, last + sign]))
    assert statuses(followed.match) == "h" * len(played)
    assert column(followed, "pitch_midi") == pytest.approx(played, abs=0.03)
    assert column(followed, "in_tune_midi") == pytest.approx(played, abs=0.03)
    assert [note.shift_st for note in followed.match.notes[::32]] == [*keys_st]
    assert departures(followed.match)[0][0] == ("repeat taken" if sign else "unwritten repeat")


@at_two_pitches_and_tempi
@pytest.mark.parametrize("pause_s", [0.3, 1.8])
@pytest.mark.parametrize("repeated", [1, 3])
def test_a_note_that_is_given_first_is_not_the_first_note(
    tmp_path, above_st, note_s, pause_s, repeated
):
    keys = [KEYS[0]] * repeated + KEYS[1 : 33 - repeated]
    played = moved([69, None, 69, keys[0], None, *keys], above_st)
    lengths_s = [2.4, 0.6, 1.8, 1.8, pause_s, *[note_s] * 32]
    first = note_rows(follow(analysis_of(played, lengths_s), score_of(tmp_path, keys)))[0]
    assert first.start_s == pytest.approx(LEAD_S + 6.6 + pause_s, abs=0.03)
    assert first.tempo_bpm == pytest.approx(60 / note_s, rel=0.1)


def test_a_first_note_may_be_held(score):
    first = follow(analysis_of(KEYS, [2.0, *[0.4] * 31]), score).match.notes[0]
    assert (first.start_s, first.end_s) == pytest.approx((LEAD_S, LEAD_S + 2), abs=0.03)


@at_two_pitches_and_tempi
@pytest.mark.parametrize(("stop", "again"), [(11, 8), (19, 12), (5, 0), (22, 19)])
def test_a_restart_has_both_tries(score, above_st, note_s, stop, again):
    keys = KEYS[:stop] + KEYS[again:]
    lengths_s = [*[note_s] * stop, 1.2, *[note_s] * (32 - again)]
    played = moved([*KEYS[:stop], None, *KEYS[again:]], above_st)
    followed = follow(analysis_of(played, lengths_s), score)
    assert departures(followed.match) == [("restart", str(again // 4 + 1), str(stop // 4 + 1))]
    assert column(followed, "written_midi") == keys
    assert statuses(followed.match) == "h" * len(keys)
    assert column(followed, "tempo_bpm") == pytest.approx([60 / note_s] * len(keys), rel=0.06)
    assert "There is a restart" in describe(followed.match)[1]


@at_two_pitches_and_tempi
@pytest.mark.parametrize(("written", "taken"), [(64, 0), (64, 5), (2, 0), (8, 8), (0, 10)])
def test_a_silence_that_is_not_in_time_gives_no_tempo(tmp_path, above_st, note_s, written, taken):
    rests = [None] * written
    score = score_of(tmp_path, [*KEYS[:16], *rests, *KEYS[16 : 32 - written % 4]])
    played = moved([*KEYS[:16], *[None] * taken, *KEYS[16 : 32 - written % 4]], above_st)
    tempi = column(follow(analysis_of(played, note_s), score), "tempo_bpm")
    assert tempi == pytest.approx([60 / note_s] * (32 - written % 4), rel=0.06)


def test_a_note_between_two_long_rests_has_no_tempo(tmp_path):
    score = score_of(tmp_path, [*KEYS[:16], *[None] * 8, KEYS[16], *[None] * 8, *KEYS[17:]])
    assert column(follow(analysis_of(KEYS), score), "tempo_bpm")[16] is None


@at_two_pitches_and_tempi
@pytest.mark.parametrize("wrong_st", [{9: -1}, {9: 6, 10: -7}, {0: 6, 31: 6}, {20: -19}])
def test_a_wrong_note_has_its_true_pitch(score, above_st, note_s, wrong_st):
    played = [key + above_st + wrong_st.get(place, 0) for place, key in enumerate(KEYS)]
    followed = listened(score, played, note_s=note_s)
    assert statuses(followed.match) == "".join("hw"[place in wrong_st] for place in range(32))
    assert column(followed, "pitch_midi") == pytest.approx(played, abs=0.05)
    assert not followed.corrections
    for place, off_st in wrong_st.items():
        assert note_rows(followed)[place].intonation_cents is None
        assert round(followed.match.notes[place].played_midi) == KEYS[place] + off_st


def test_a_wrong_note_is_named_unless_a_person_pins_it(tmp_path):
    keys = [60, 62, 64, 65, 67, 72, 71, 69, 67, 64, 65, 62, 60, 67, 64, 60]
    score = score_of(tmp_path, keys)
    followed = follow(analysis_of([*keys[:5], 74, *keys[6:]]), score)
    wrong = followed.match.notes[5]
    _, sentence = describe(followed.match)
    assert sentence == "One note is wrong: bar 2, beat 2 is D5, 2 semitones too high."
    assert "a wrong note, D5" in describe_note(rendition_of(followed, followed.match).notes[5])
    assert follow(pin(followed, wrong.start_s, wrong.id), score).match.notes[5].status == "heard"
    assert follow(pin(followed, wrong.start_s, None), score).match.notes[5].status == "missed"


@pytest.mark.parametrize("slide_s", [0.01, 0.15])
def test_a_note_that_is_passed_on_the_way_is_not_heard(tmp_path, slide_s):
    keys = [*KEYS[:12], 69, 67, 65, *KEYS[16:29]]
    slide = np.linspace(69, 65, count := round(slide_s / 0.005)).tolist()
    lengths_s = [*[0.5] * 12, 1 - slide_s, *[0.005] * count, *[0.5] * 14]
    followed = listened(score_of(tmp_path, keys), [*keys[:13], *slide, *keys[14:]], None, lengths_s)
    assert statuses(followed.match) == "h" * 13 + "m" + "h" * 14


@pytest.mark.parametrize("count", [1, 4, 16])
@pytest.mark.parametrize("octave_st", [-12, 12])
def test_a_passage_in_another_octave_keeps_its_pitch(score, tmp_path, count, octave_st):
    played = KEYS[:8] + moved(KEYS[8 : 8 + count], octave_st) + KEYS[8 + count :]
    write_analysis(tmp_path / "a.ava.json", followed := listened(score, played))
    # A person's edit is derived without the score, and then followed without the recording.
    edited = replace(read_analysis(tmp_path / "a.ava.json"), edited_notes=(Span(0.5, 0.85),))
    for own in (followed, on_score(derive([edited])[0], score, None)):
        assert column(own, "pitch_midi") == pytest.approx(played, abs=0.05)
        assert column(own, "intonation_cents") == pytest.approx([0] * 32, abs=5)
        side = "lower" if octave_st < 0 else "higher"
        assert describe(own.match)[1].startswith(f"It goes an octave {side} in bar")


@pytest.mark.parametrize("count", [1, 3, 4, 6, 10])
@pytest.mark.parametrize("side", ["start", "end"])
def test_the_start_or_the_end_may_be_in_another_octave(score, count, side):
    is_lower = np.arange(32) < count if side == "start" else np.arange(32) >= 32 - count
    played = moved(KEYS, -12 * is_lower)
    followed = listened(score, played)
    assert column(followed, "pitch_midi") == pytest.approx(played, abs=0.05)
    assert [note.shift_st for note in followed.match.notes] == [*-12 * is_lower]


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("octave_st", [-12, 12])
def test_the_trackers_octave_error_is_mended(score, count, octave_st):
    tracked = KEYS[:8] + moved(KEYS[8 : 8 + count], octave_st) + KEYS[8 + count :]
    followed = listened(score, tracked, KEYS)
    for own in (followed, follow(followed, score)):
        assert column(own, "pitch_midi") == pytest.approx(KEYS, abs=0.05)


@pytest.mark.parametrize(
    ("count", "confidence", "is_kept"), [(4, None, True), (1, 0.99, True), (2, 0.6, False)]
)
def test_without_a_recording_the_length_and_the_confidence_tell(score, count, confidence, is_kept):
    tracked = KEYS[:8] + moved(KEYS[8 : 8 + count], -12) + KEYS[8 + count :]
    curve = curve_of(tracked)
    rated = replace(curve, confidence=confidence and torch.full_like(curve.f0_hz, confidence))
    pitches_midi = column(follow(analyze(rated), score), "pitch_midi")
    assert pitches_midi == pytest.approx(tracked if is_kept else KEYS, abs=0.05)


@pytest.mark.parametrize(("note_s", "extent_st"), [(0.55, 0.3), (0.3, 0)])
def test_notes_that_the_score_parts_have_their_own_pitches(tmp_path, note_s, extent_st):
    keys = [*KEYS[:8], 72, 71, 72, 67, 67, *KEYS[13:24]]
    played = [*keys[:9], 71.4, 72, 66.85, 67.15, *keys[13:]]
    analysis = analysis_of(played, note_s, extent_st)
    # Whatever the note finder makes of the narrow semitone, it is given here as one note.
    span = Span(LEAD_S + 8 * note_s, LEAD_S + 11 * note_s)
    own = [n for n in analysis.notes if span.start_s < (n.start_s + n.end_s) / 2 < span.end_s]
    whole = replace(own[0], end_s=own[-1].end_s, pitch_midi=71.78)
    notes = [whole if note is own[0] else note for note in analysis.notes if note not in own[1:]]
    followed = follow(replace(analysis, notes=tuple(notes)), score_of(tmp_path, keys))
    assert column(followed, "pitch_midi") == pytest.approx(played, abs=0.06)
    assert column(followed, "start_s") == pytest.approx(LEAD_S + note_s * np.arange(24), abs=0.06)
