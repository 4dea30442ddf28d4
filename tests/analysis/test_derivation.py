"""What was heard never changes, and everything else is derived from it and the corrections."""

import json
from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import Analysis, AvaError, PitchCurve, Region, Span, analyze, track_pitch
from ava_torch.analysis import analyze_curves, derive, take_back
from ava_torch.core.history import history_of, new_pitch, with_corrections
from ava_torch.following import follow
from ava_torch.io import read_analysis, read_audio, write_analysis
from tests.following.playing import LEAD_S, NOTE_S, TUNE, curve_of, score_of

REPEATING = [*TUNE[:5], TUNE[4], *TUNE[6:]]


def derived_parts(analysis):
    return analysis.notes, analysis.vibratos, analysis.portamenti, analysis.match


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    return score_of(tmp_path_factory.mktemp("score"), REPEATING)


@pytest.fixture(scope="module")
def plain():
    """The score will part the repeated note and its vibrato, and mend the octave of the tenth."""
    keys = [key + 12 * (place == 9) for place, key in enumerate(REPEATING)]
    return analyze(curve_of(keys, extent_st=0.3))


def test_what_the_score_changes_is_taken_back_exactly(plain, score, tmp_path):
    followed = follow(plain, score)
    assert len(followed.notes) == len(plain.notes) + 1
    assert len(followed.vibratos) == len(plain.vibratos) + 1
    assert {correction.by for correction in followed.corrections} == {"score"}
    assert torch.equal(followed.tracked_pitch.f0_hz, plain.pitch.f0_hz)
    write_analysis(tmp_path / "a.ava.json", followed)
    (again,) = derive([read_analysis(tmp_path / "a.ava.json")])
    assert derived_parts(again) == derived_parts(plain)
    assert torch.equal(again.pitch.f0_hz, plain.pitch.f0_hz)
    assert derived_parts(follow(followed, score)) == derived_parts(followed)


_LINES = st.lists(st.tuples(st.sampled_from([None, 60, 60, 62, 65, 74]), st.floats(0.1, 0.7)))


@settings(max_examples=10)
@given(st.lists(_LINES.filter(len), min_size=1, max_size=3))
def test_deriving_again_and_in_a_batch_changes_nothing(lines):
    curves = [curve_of(*zip(*line, strict=True), extent_st=0.3) for line in lines]
    for curve, together in zip(curves, derive(analyze_curves(curves)), strict=True):
        alone = analyze(curve)
        for name in ("notes", "vibratos", "portamenti"):
            mine, theirs = (
                [edge for e in getattr(a, name) for edge in (e.start_s, e.end_s)]
                for a in (together, alone)
            )
            assert mine == pytest.approx(theirs, abs=0.011)


def test_a_person_overrules_the_score_and_can_be_taken_back(plain, score):
    tenth = plain.pitch.during(Span(LEAD_S + 9 * NOTE_S, LEAD_S + 10 * NOTE_S))
    insisted = follow(with_corrections(follow(plain, score), [new_pitch(tenth, "person")]), score)
    assert round(insisted.notes[9].pitch_midi) == REPEATING[9] + 12
    relented = follow(take_back(insisted, insisted.corrections), score)
    assert (round(relented.notes[9].pitch_midi), relented.edited_pitch) == (REPEATING[9], ())


def test_a_curve_that_a_program_changed_counts_as_a_persons(plain, score):
    followed = follow(plain, score)
    f0_hz = followed.pitch.f0_hz.clone()
    f0_hz[100:110] = 0
    changed = replace(followed, pitch=replace(followed.pitch, f0_hz=f0_hz))
    assert history_of(changed).corrections[-1].by == "person"
    assert not follow(changed, score).pitch.voiced[100:110].any()


def test_notes_that_a_program_changed_outlast_following_again(plain, score):
    first, second, *others = (followed := follow(plain, score)).notes
    moved = (replace(first, end_s=1.0), replace(second, start_s=1.0), *others)
    assert follow(replace(followed, notes=moved), score).match.notes[1].start_s == 1.0


def test_wow_is_a_correction_of_a_curve_that_stays():
    curve = curve_of(TUNE, 1.1)
    swing_st = 0.2 * torch.sin(2 * torch.pi * 1.3 * curve.times_s).float()
    wobbly = PitchCurve.from_midi(curve.midi + swing_st, curve.voiced, curve.hop_s)
    steadied = analyze(wobbly)
    assert [correction.by for correction in steadied.corrections] == ["wow"]
    assert (steadied.pitch.midi - curve.midi)[curve.voiced].abs().max() < 0.03
    restored = take_back(steadied, steadied.corrections)
    assert torch.equal(restored.pitch.f0_hz, wobbly.f0_hz)
    assert restored.warnings == ()


def test_slides_from_the_spectrum_leave_the_tracked_curve_alone(data):
    audio = read_audio(data / "cello/op69/Casals_1930.mp3")
    analysis = analyze(audio.mono(), sample_rate=audio.sample_rate)
    assert "spectrum" in {correction.by for correction in analysis.corrections}
    tracked = track_pitch(audio.mono(), audio.sample_rate, tracker="auto")
    assert torch.equal(analysis.tracked_pitch.f0_hz, tracked.f0_hz)


@pytest.mark.parametrize(("field", "value"), [("by", "nobody"), ("shift_st", [1, 2])])
def test_a_damaged_correction_is_named(plain, score, tmp_path, field, value):
    write_analysis(path := tmp_path / "a.ava.json", follow(plain, score))
    document = json.loads(path.read_text())
    document["corrections"][0][field] = value
    path.write_text(json.dumps(document))
    with pytest.raises(AvaError, match=rf"corrections\[0\]\.{field}"):
        read_analysis(path)


@pytest.mark.parametrize(
    ("rate_hz", "extent_st", "is_kept"),
    [(6, 0.05, True), (11, 0.2, True), (6, 0.02, False), (13.5, 0.03, False), (13, 0.1, False)],
)
def test_a_detected_vibrato_that_nobody_could_hear_is_dropped(rate_hz, extent_st, is_kept):
    pitch_midi = 57 + extent_st * torch.sin(2 * torch.pi * rate_hz * torch.arange(200) / 200)
    curve = PitchCurve.from_midi(pitch_midi, pitch_midi > 0, 0.005)
    detected = Analysis(pitch=curve, settings={"vibrato": "learned"}, vibratos=(Region(0, 1),))
    drawn = replace(detected, vibratos=(Region(0, 1, edited=True),))
    assert [len(found.vibratos) for found in derive([detected, drawn])] == [is_kept, 1]
