import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import PitchCurve, Region, Regions, analyze
from ava_torch.analysis import measure
from ava_torch.core.curve import HeardSlide
from ava_torch.core.units import HOP_S
from ava_torch.corpus import analyze_corpus, compare
from ava_torch.io.analysis import analysis_from_json, analysis_to_json, write_analysis
from ava_torch.ops import LogisticParameters
from ava_torch.ops.logistic import logistic_progress, logistic_time_s
from ava_torch.performer import read_lesson
from ava_torch.portamento.heard.merge import with_heard_slides
from ava_torch.portamento.measure import with_current_slides, with_slides_measured
from recipes.conditions import SAMPLE_RATE
from recipes.evaluate.measures import Take, pairs_of
from recipes.known_playing import KINDS, draw_phrase, play


def through(*points, sounding=(0, 3), hop_s=HOP_S):
    """Straight lines through (time, pitch) points."""
    times_s = hop_s * np.arange(round(3 / hop_s))
    pitch_midi = torch.tensor(np.interp(times_s, *zip(*points, strict=True))).float()
    voiced = (times_s >= sounding[0]) & (times_s <= sounding[1])
    return PitchCurve.from_midi(pitch_midi, torch.tensor(voiced), hop_s)


def measured(curve, *edges_s):
    return measure(curve, Regions(portamenti=tuple(Region(*edges) for edges in edges_s)))


@given(
    st.floats(36, 84),
    st.sampled_from([-12, -7, -3, -1, 1, 2, 5, 12]),
    st.floats(0.2, 0.5),
    st.floats(-0.04, 0.2),
    st.sampled_from([0.003, HOP_S, 0.01]),
)
def test_a_straight_glide_gets_its_own_size_and_length_wherever_its_edges_are(
    from_midi, rise_st, length_s, margin_s, hop_s
):
    curve = through((1, from_midi), (1 + length_s, from_midi + rise_st), hop_s=hop_s)
    (slide,) = measured(curve, (1 - margin_s, 1 + length_s + margin_s)).portamenti
    ends_midi = (from_midi, from_midi + rise_st)
    assert (slide.from_midi, slide.to_midi) == pytest.approx(ends_midi, abs=0.06)
    assert slide.sliding_s == pytest.approx(length_s, rel=0.08)


@pytest.mark.parametrize(
    ("points", "sounding", "ends_midi"),
    [
        ([(1, 66), (1.2, 69)], (1, 3), [(66, 69)]),
        ([(1, 69), (1.2, 65)], (0, 1.2), [(69, 65)]),
        ([(1, 69), (1.2, 67), (1.4, 69)], (0, 3), [(69, 67), (67, 69)]),
        ([(1, 60), (1.2, 57), (1.4, 62)], (0, 3), [(60, 57), (57, 62)]),
    ],
    ids=["scoop", "fall", "returning", "down and past"],
)
def test_a_slide_with_no_note_at_one_end_stops_where_the_pitch_does(points, sounding, ends_midi):
    edges_s = [(0.97, 1.2), (1.2, 1.43)][: len(ends_midi)]
    slides = measured(through(*points, sounding=sounding), *edges_s).portamenti
    for slide, wanted in zip(slides, ends_midi, strict=True):
        assert (slide.from_midi, slide.to_midi) == pytest.approx(wanted, abs=0.15)
        assert slide.sliding_s == pytest.approx(0.2, rel=0.06)


def test_an_overshoot_does_not_widen_a_slide():
    (slide,) = measured(through((1, 60), (1.2, 65.6), (1.3, 65)), (0.97, 1.25)).portamenti
    assert slide.interval_st == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    "points",
    [
        {"continuous": [(1, 60), (1.2, 67)]},
        {"B": [(1, 60), (1.2, 63), (1.201, 67)]},
        {"L": [(0.999, 60), (1, 64), (1.2, 67)]},
        {"BL": [(1, 60), (1.1, 62), (1.101, 66), (1.2, 68)]},
    ],
    ids=lambda points: next(iter(points)),
)
def test_every_type_is_timed_alike(points):
    ((slide_type, points),) = points.items()
    (slide,) = measured(through(*points), (0.97, 1.23)).portamenti
    assert (slide.slide_type, slide.sliding_s) == (slide_type, pytest.approx(0.2, rel=0.08))


def test_known_slides_are_measured_from_their_sound():
    random = np.random.default_rng(0)
    phrases = [draw_phrase(kind, random, vibrato="on the notes") for kind in KINDS]
    analysis = analyze(play(phrases, "violin"), sample_rate=SAMPLE_RATE)
    for _, played, found in pairs_of([Take(phrases, analysis)], "portamenti"):
        assert found.interval_st == pytest.approx(played.interval_st, rel=0.1)
        assert found.sliding_s == pytest.approx(played.sliding_s, rel=0.2)


@given(st.floats(0.01, 0.99), st.sampled_from([-80.0, 9.0]), st.floats(0.05, 20))
def test_the_time_of_a_share_is_the_inverse_of_the_progress(share, slope, asymmetry):
    curve = LogisticParameters(*torch.tensor([60, 64, slope, 1, asymmetry], dtype=torch.float64))
    time_s = logistic_time_s(torch.tensor([share], dtype=torch.float64), curve)
    assert float(logistic_progress(time_s, curve)) == pytest.approx(share, abs=1e-6)


def test_a_glide_that_is_heard_in_pieces_stays_whole():
    pieces = [HeardSlide(1.0, 1.2, 0.99, "continuous"), HeardSlide(1.22, 1.45, 0.99, "continuous")]
    assert with_heard_slides([Region(1.0, 1.45)], pieces, adding=True) == (Region(1.0, 1.45),)


@pytest.fixture
def new():
    return measured(through((1, 57), (1.25, 64)), (0.97, 1.28))


@pytest.fixture
def old(new):
    """As it was saved before slides were fitted with their notes."""
    document = json.loads(analysis_to_json(with_slides_measured(new, as_in_thesis=True)))
    del document["portamenti"][0]["sliding_s"]
    return analysis_from_json(json.dumps(document))


def test_an_old_analysis_opens_as_it_was_and_can_be_measured_again(old, new):
    assert (old.portamenti[0].interval_st > 8, old.portamenti[0].sliding_s) == (True, None)
    (slide,) = with_current_slides(old).portamenti
    assert vars(slide) == pytest.approx(vars(new.portamenti[0]), abs=1e-2)
    assert with_current_slides(new) is new


def test_old_measures_are_kept_if_the_curve_shows_nothing(old):
    silent = replace(old, pitch=PitchCurve(torch.zeros(500), HOP_S))
    assert with_current_slides(silent).portamenti == old.portamenti


def test_old_and_new_analyses_are_compared_and_learned_from_alike(old, new):
    comparison = compare({"old": [old], "new": [new]})
    for name, wanted in (("portamento_sliding_s", 0.25), ("portamento_interval_st", 7)):
        medians = [comparison.describe(name, group).median for group in ("old", "new")]
        assert medians == pytest.approx([wanted] * 2, rel=0.03)
    before, now = (read_lesson(own).decided["slide_duration_s"].tolist() for own in (old, new))
    assert before == pytest.approx(now, abs=0.005)


def test_the_tables_of_an_old_analysis_have_its_sliding_time(old, tmp_path):
    write_analysis(path := tmp_path / "old.ava.json", replace(old, edited=True))
    analyze_corpus(path, tmp_path / "out", workers=1)
    for table, column in (("portamenti", "sliding_s"), ("notes", "slide_sliding_s")):
        text = (tmp_path / "out" / f"{table}.csv").read_text(encoding="utf-8-sig")
        *_, row = csv.DictReader(text.splitlines())
        assert float(row[column]) == pytest.approx(0.25, rel=0.03)
        assert [*row].index(column) > [*row].index("note")


def test_a_comparison_pools_the_types_only_in_the_sliding_time(new):
    partial = measured(through((1, 60), (1.25, 63), (1.251, 67)), (0.97, 1.28))
    comparison = compare({"both": [new, partial], "other": [new]})
    names = ("portamento_sliding_s", "portamento_duration_s")
    assert [comparison.describe(name, "both").n for name in names] == [2, 1]
