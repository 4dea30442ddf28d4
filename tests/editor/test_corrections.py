from dataclasses import astuple, replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch.analysis import measure
from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS, PORTAMENTO, VIBRATO
from ava_torch.core.records import Region, Regions
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.editor import notes
from ava_torch.editor.corrections import Correction, correct, merge
from ava_torch.editor.detecting import redetected
from ava_torch.editor.suggestions import suggest

TREE = Settings(vibrato="tree", portamento="rules")


@pytest.fixture(scope="module")
def analysis(phrase):
    vibratos = [Region(start, start + 1, confidence=0.7) for start in (0.6, 2.6, 5.6, 7.6)]
    return measure(phrase, Regions(tuple(vibratos), (Region(1.85, 2.15), Region(6.85, 7.15))))


def spans(events):
    return [(round(event.start_s, 3), round(event.end_s, 3)) for event in events]


def test_a_moved_event_is_measured_where_it_now_is(analysis):
    analysis = correct(analysis, Correction("vibrato", Span(2.6, 3.6), None))
    moved = correct(analysis, Correction("vibrato", Span(0.6, 1.6), Span(2.6, 3.6)))
    assert analysis.vibratos[0].rate_hz == pytest.approx(6, abs=0.1)
    assert moved.vibratos[0].rate_hz == pytest.approx(5, abs=0.1)
    assert moved.vibratos[0].extent_st == pytest.approx(0.25, abs=0.02)
    assert (moved.vibratos[0].edited, moved.vibratos[0].confidence) == (True, 0.7)
    assert spans(moved.dismissed.vibratos) == [(0.6, 1.6)]


def test_a_new_span_swallows_and_trims_its_neighbours(analysis):
    drawn = correct(analysis, Correction("vibrato", None, Span(0.5, 2.8)))
    assert spans(drawn.vibratos[:2]) == [(0.5, 2.8), (2.8, 3.6)]
    assert [vibrato.edited for vibrato in drawn.vibratos] == [True, False, False, False]
    assert drawn.dismissed == Regions()


def test_keeping_changes_only_the_mark(analysis):
    kept = correct(analysis, Correction("portamento", Span(1.85, 2.15), Span(1.85, 2.15)))
    assert kept.edited
    assert kept.portamenti == (replace(analysis.portamenti[0], edited=True), analysis.portamenti[1])


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (Span(0.7, 1.6), None, "changed meanwhile"),
        (None, Span(1, 1.001), "20 ms"),
        (None, Span(20, 30), "20 ms"),
    ],
)
def test_impossible_corrections_are_refused(analysis, before, after, words):
    with pytest.raises(AvaError, match=words):
        correct(analysis, Correction("vibrato", before, after))


def test_corrections_outlast_any_detector(analysis):
    for before, after in [(Span(0.6, 1.6), None), (Span(2.6, 3.6), Span(2.8, 3.4))]:
        analysis = correct(analysis, Correction("vibrato", before, after))
    deaf = redetected(analysis, replace(TREE, rate_range_hz=(12, 14)), [VIBRATO])
    assert spans(deaf.vibratos) == [(2.8, 3.4)]
    assert deaf.portamenti[1].start_s == 6.85

    again = redetected(deaf, TREE, EVENT_KINDS.values())
    assert spans(again.vibratos[:1]) == [(2.8, 3.4)]
    assert [round(vibrato.rate_hz) for vibrato in again.vibratos] == [5, 6, 5]


def test_a_detection_that_only_touches_a_correction_is_trimmed(analysis):
    analysis = correct(analysis, Correction("vibrato", Span(0.6, 1.6), Span(0.6, 1.6)))
    merged = merge(analysis, VIBRATO, [Region(1.5, 3.0)])
    assert spans(merged.vibratos) == [(0.6, 1.6), (1.6, 3.0)]


_EDITS = st.tuples(
    st.sampled_from([*EVENT_KINDS]),
    st.integers(-2, 3),
    st.floats(-0.1, 9.8),
    st.floats(0.15, 2),
)


@settings(max_examples=12)
@given(st.lists(_EDITS, min_size=1, max_size=3))
def test_measuring_a_passage_equals_measuring_everything(analysis, edits):
    for kind, index, start_s, length_s in edits:
        before = (
            next(iter(EVENT_KINDS[kind].of(analysis)[index:][:1]), None) if index >= 0 else None
        )
        after = None if before and index % 2 else Span(start_s, start_s + length_s)
        analysis = correct(analysis, Correction(kind, before, after))
    whole = measure(
        analysis.pitch, Regions(analysis.vibratos, analysis.portamenti, analysis.trills)
    )
    assert [astuple(n) for n in analysis.notes] == [pytest.approx(astuple(n)) for n in whole.notes]
    for kind, field in (("vibrato", "rate_hz"), ("portamento", "rmse_st")):
        mine, theirs = EVENT_KINDS[kind].of(analysis), EVENT_KINDS[kind].of(whole)
        assert all(first.end_s <= second.start_s for first, second in pairwise(mine))
        expected = [pytest.approx(getattr(event, field), abs=1e-3) for event in theirs]
        assert [getattr(event, field) for event in mine] == expected


@pytest.mark.parametrize("rough", [Span(2.03, 2.03), Span(1.95, 2.04), Span(1.7, 2.4)])
def test_proposed_edges_are_where_the_logistic_passes_the_thesis_speed(analysis, rough):
    # 3 * 35 * s(z) * s(-z) = 0.861 at z = ±4.787, which is 0.137 s from the middle.
    assert astuple(suggest(analysis, PORTAMENTO, rough)) == pytest.approx((1.863, 2.137), abs=0.015)


def test_a_click_proposes_a_vibrato_between_the_slide_and_the_rest(analysis):
    analysis = correct(analysis, Correction("vibrato", Span(2.6, 3.6), None))
    assert astuple(suggest(analysis, VIBRATO, Span(3, 3))) == pytest.approx((2.15, 4.5), abs=0.01)


@pytest.mark.parametrize(("kind", "time_s"), [(PORTAMENTO, 4.1), (PORTAMENTO, 5), (VIBRATO, 5)])
def test_nothing_is_proposed_on_a_plain_note_or_in_a_rest(analysis, kind, time_s):
    with pytest.raises(AvaError, match="there is no"):
        suggest(analysis, kind, Span(time_s, time_s))


@pytest.mark.parametrize("new_s", [0.85, 1.35])
@pytest.mark.parametrize("dragged", [0, 1], ids=["the end of the first", "the start of the second"])
def test_the_cut_in_a_vibrato_follows_the_edge_of_a_split_note(analysis, dragged, new_s):
    split = notes.split(analysis, 1.1)
    before = split.notes[dragged]
    after = Span(new_s, before.end_s) if dragged else Span(before.start_s, new_s)
    vibratos = notes.moved(split, before, after).vibratos
    assert [(v.start_s, v.end_s) for v in vibratos[:3]] == [(0.6, new_s), (new_s, 1.6), (2.6, 3.6)]


def test_a_vibrato_that_a_person_kept_does_not_follow_it(analysis):
    split = notes.split(analysis, 1.1)
    kept = correct(split, Correction("vibrato", split.vibratos[0], split.vibratos[0]))
    vibratos = notes.moved(kept, kept.notes[0], Span(kept.notes[0].start_s, 1.35)).vibratos
    assert [(v.start_s, v.end_s) for v in vibratos[:3]] == [(0.6, 1.1), (1.35, 1.6), (2.6, 3.6)]
