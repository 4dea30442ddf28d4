"""Trills, from the curve to every place that shows or plays them."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import PitchCurve, Region, Regions, Span, analyze
from ava_torch.analysis import derive, measure
from ava_torch.cli.main import main
from ava_torch.editor.corrections import Correction, correct
from ava_torch.following import follow, note_rows
from ava_torch.io import read_analysis, read_labels, write_analysis, write_pitch_table
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.trills import with_trills_of
from ava_torch.transfer import load_style, play_score, read_score, restyle, strokes_to_curve
from ava_torch.trill import trill_probability
from tests.following.playing import HOP_S, LEAD_S, TUNE, bars_of, curve_of, score_file
from tests.sounds import TIMES_S, heard, in_hall, keys, tone

FRAMES_S = HOP_S * np.arange(500)
NOTE_S, TRILLED = 0.8, 4
TRILL_S = LEAD_S + TRILLED * NOTE_S


def beats(times_s, rate_hz, change_s=0.02):
    """From 0 to 1 and back, starting on 0."""
    wave = -np.sin(2 * np.pi * rate_hz * times_s) / (2 * np.pi * rate_hz * change_s / 2)
    return (1 + wave.clip(-1, 1)) / 2


def note_of(pitch_midi, end_s=2.2):
    voiced = torch.tensor((FRAMES_S > 0.2) & (end_s > FRAMES_S))
    return PitchCurve.from_midi(torch.tensor(pitch_midi, dtype=torch.float32), voiced, HOP_S)


def tune_with(rise_st):
    """The tune, with something added to one note."""
    curve = curve_of(TUNE, NOTE_S)
    since_s = curve.times_s.numpy() - TRILL_S
    added_st = rise_st(since_s) * ((since_s > 0) & (since_s < NOTE_S))
    return replace(curve, f0_hz=curve.f0_hz * torch.tensor(2 ** (added_st / 12)).float())


def score_with_trill(folder, sign="<ornaments><trill-mark/></ornaments>"):
    bars = bars_of(TUNE)
    bars[1] = bars[1].replace("<notations>", f"<notations>{sign}", 1)
    return score_file(folder, bars)


@pytest.fixture(scope="module")
def trilled():
    return analyze(tune_with(lambda since_s: 2 * beats(since_s, 7)))


@settings(max_examples=25)
@given(st.floats(36, 96), st.sampled_from([1, 2, 3]), st.floats(4.5, 11))
def test_a_trill_is_one_note_on_its_lower_pitch(lower_midi, interval_st, rate_hz):
    found = analyze(note_of(lower_midi + interval_st * beats(FRAMES_S - 0.2, rate_hz)))
    ((trill,), (note,)) = found.trills, found.notes
    assert (found.vibratos, found.portamenti) == ((), ())
    assert trill.rate_hz == pytest.approx(rate_hz, rel=0.02)
    pitches = (trill.lower_midi, trill.upper_midi - interval_st, note.pitch_midi)
    assert pitches == pytest.approx([lower_midi] * 3, abs=0.05)
    assert (trill.start_s, trill.end_s) == pytest.approx((0.2, 2.2), abs=0.03)


@pytest.mark.parametrize("end_s", [0.8, 2.2], ids=["short", "long"])
@pytest.mark.parametrize(("centre_midi", "rate_hz"), [(39, 3.5), (42, 4.2), (42, 5.5), (74, 6.5)])
@pytest.mark.parametrize("extent_st", [0.5, 1.2])
def test_a_wide_vibrato_stays_a_vibrato(centre_midi, rate_hz, extent_st, end_s):
    swing_st = extent_st * np.sin(2 * np.pi * rate_hz * FRAMES_S)
    found = analyze(note_of(centre_midi + swing_st, end_s))
    assert (keys(found), len(found.vibratos)) == ([centre_midi], 1)
    assert (found.trills, found.portamenti) == ((), ())


@pytest.mark.parametrize(
    ("pitches", "length_s"), [([60, 62] * 4, 0.25), ([67, 60, 62, 60, 65], 0.12)]
)
def test_slow_notes_and_a_mordent_are_no_trill(pitches, length_s):
    found = analyze(curve_of(pitches, length_s))
    assert (found.trills, keys(found)) == ((), pitches)


@pytest.mark.parametrize(("lower_midi", "interval_st"), [(72, 1), (50, 2)])
def test_a_trill_that_quickens_in_a_hall(lower_midi, interval_st):
    since_s = (TIMES_S - 0.8).clip(min=0)
    rise_st = interval_st * beats(since_s + 0.15 * since_s**2, 5.5) * (since_s > 0.05)
    found = heard(in_hall(tone(lower_midi + rise_st), level_db=-6))
    (trill,) = found.trills
    assert (keys(found)[0], found.vibratos) == (lower_midi, ())
    assert trill.interval_st == pytest.approx(interval_st, abs=0.25)
    assert 6 < trill.rate_hz < 8


def test_each_row_of_a_batch_gets_its_own_probabilities_with_gradients(device):
    rows = np.stack((beats(FRAMES_S, 7), 0.5 * np.sin(2 * np.pi * 6 * FRAMES_S), 0 * FRAMES_S))
    pitch_midi = torch.tensor(70 + rows, dtype=torch.float32, device=device, requires_grad=True)
    voiced = torch.ones_like(pitch_midi, dtype=torch.bool)
    voiced[0, 300:] = False
    probability = trill_probability(pitch_midi, voiced, HOP_S)
    assert probability[:, 150].tolist() == pytest.approx([1, 0, 0], abs=0.1)
    alone = trill_probability(pitch_midi[:1, :300], voiced[:1, :300], HOP_S)
    torch.testing.assert_close(probability[:1, :300], alone, atol=1e-3, rtol=0)
    probability.sum().backward()
    assert pitch_midi.grad.isfinite().all()
    assert pitch_midi.grad.any()


def test_pyins_trill_replaces_one_held_note_and_not_another_line():
    pyin_hz = note_of(60 + 2 * beats(FRAMES_S, 8)).f0_hz.expand(2, -1)
    held_hz = torch.stack([note_of(key + 0 * FRAMES_S).f0_hz for key in (62, 72)])
    frames = Frames.of(held_hz, torch.ones_like(held_hz), torch.ones_like(held_hz))
    mended_hz = with_trills_of(frames, pyin_hz, HOP_S).f0_hz
    assert torch.equal(mended_hz, torch.stack((pyin_hz[0], held_hz[1])))


def test_a_labelled_trill_is_measured_or_left_blank():
    curve = note_of(60 + beats(FRAMES_S, 6) * (FRAMES_S < 1))
    regions = Regions(trills=(Region(0.2, 1), Region(1.2, 2), Region(2.3, 2.4), Region(9, 10)))
    rates_hz = [trill.rate_hz for trill in measure(curve, regions).trills]
    assert rates_hz == [pytest.approx(6, abs=0.1), None, None, None]


def test_a_written_trill_confirms_a_doubtful_one_until_the_score_is_taken_away(tmp_path):
    brief = analyze(tune_with(lambda s: 2 * beats(s - 0.3, 7) * ((s > 0.33) & (s < 0.6))))
    assert brief.trills == follow(brief, score_with_trill(tmp_path, sign="")).trills == ()
    write_analysis(path := tmp_path / "a.ava.json", follow(brief, score_with_trill(tmp_path)))
    row = note_rows(followed := read_analysis(path))[TRILLED]
    assert (row.pitch_midi, row.trill_interval_st) == pytest.approx((TUNE[TRILLED], 2), abs=0.05)
    (alone,) = derive([followed])
    assert (alone.trills, keys(alone)) == ((), keys(brief))


def test_deleting_a_trill_or_drawing_a_vibrato_over_it_takes_it_away(trilled):
    (trill,) = trilled.trills
    assert keys(trilled) == TUNE
    span = Span(trill.start_s, trill.end_s)
    deleted = correct(trilled, Correction("trill", span, None))
    assert (deleted.trills, len(deleted.notes) > len(TUNE)) == ((), True)
    drawn = correct(deleted, Correction("trill", None, span))
    assert (keys(drawn), drawn.trills[0].rate_hz) == (TUNE, pytest.approx(trill.rate_hz))
    vibrating = correct(trilled, Correction("vibrato", None, span))
    assert vibrating.trills == ()
    assert correct(vibrating, Correction("vibrato", span, None)).trills == trilled.trills


@pytest.mark.parametrize("amount", [0, 1, 2])
def test_a_transfer_leaves_a_trill_as_it_is(trilled, amount):
    aimed = restyle(trilled, load_style("erhu"), amount=amount)
    inside = trilled.pitch.mask_of(trilled.trills)
    assert torch.equal(aimed.f0_hz[inside], trilled.pitch.f0_hz[inside])
    assert not torch.equal(aimed.f0_hz, trilled.pitch.f0_hz)


@pytest.mark.parametrize("target", ["recording", "plain score", "marked score"])
def test_note_for_note_copies_a_trill_at_its_own_rate(tmp_path, target):
    model, style = analyze(tune_with(lambda s: beats(s, 9))), load_style("violin")
    if target == "recording":
        plain = analyze(curve_of([key + 3 for key in TUNE], 1.0))
        played = restyle(plain, style, note_for_note=model)
    else:
        path = score_with_trill(tmp_path, *([""] if target == "plain score" else []))
        played = strokes_to_curve(play_score(read_score(path), style, note_for_note=model))
    (trill,) = analyze(played).trills
    assert (trill.rate_hz, trill.interval_st) == pytest.approx((9, 1), abs=0.25)


def test_the_commands_list_score_and_compare_trills(trilled, tmp_path, monkeypatch, capsys):
    def rows(path):
        return list(csv.DictReader((tmp_path / path).read_text("utf-8-sig").splitlines()))

    monkeypatch.chdir(tmp_path)
    write_pitch_table("with.csv", trilled.pitch)
    write_pitch_table("without.csv", curve_of(TUNE, NOTE_S))
    assert main(["analyze", "with.csv", "-o", "out"]) == 0
    ((trill,), note) = rows("out/trills.csv"), rows("out/notes.csv")[TRILLED]
    assert (trill["note"], trill["rate_hz"]) == (note["note"], note["trill_rate_hz"])

    (tmp_path / "marks.csv").write_text(f"start,end,label\n{TRILL_S},{TRILL_S + NOTE_S},Trill\n")
    assert read_labels("marks.csv", "vibrato") == ()
    capsys.readouterr()
    assert main(["evaluate", "marks.csv", "out/with.csv.ava.json", "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)["scores"][0]
    assert (scores["kind"], scores["note_f"]) == ("trill", 1)

    score = str(score_with_trill(tmp_path))
    assert main(["compare", "with.csv", "without.csv", "--score", score, "-o", "study"]) == 0
    assert [row["trills"] for row in rows("study/performances.csv")] == ["1", "0"]
    marked = [path.read_text("utf-8") for path in (tmp_path / "study").rglob("*.musicxml")]
    assert sorted(text.count(">trill<") for text in marked) == [0, 1]
    assert 'id="trill"' in (tmp_path / "study/report.html").read_text("utf-8")


def test_real_trills(data):
    found = analyze(data / "erhu/techniques/trill_long_01.wav")
    ((trill,), (note,)) = found.trills, found.notes
    assert (note.pitch_midi, trill.upper_midi, trill.rate_hz) == pytest.approx((62, 64, 7), abs=0.3)
