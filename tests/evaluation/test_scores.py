import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.core.records import Vibrato
from ava_torch.core.span import Span
from ava_torch.evaluation import (
    ErrorTypes,
    Evaluation,
    Scores,
    error_types,
    evaluate,
    frame_scores,
    note_scores,
    parameter_accuracy,
)

events = st.lists(st.tuples(st.integers(-20, 80), st.integers(1, 30)), max_size=6)


def spans(*edges):
    return [Span(*pair) for pair in edges]


@given(events, events)
def test_frame_scores_match_a_grid(labels, detections):
    masks, sides = np.zeros((2, 140), bool), ([], [])
    for mask, side, found in zip(masks, sides, (labels, detections), strict=True):
        for start, length in found:
            mask[20 + start : 20 + start + length] = True
            side.append(Span(start / 100, (start + length) / 100))
    truth, guess = masks
    expected = Scores((truth & guess).sum(), (~truth & guess).sum(), (truth & ~guess).sum())
    assert frame_scores(*sides, hop_s=0.01) == expected


def test_ratios_of_pooled_counts():
    scores = Scores(2, 1, 0) + Scores(4, 1, 4)
    assert (scores.precision, scores.recall, scores.accuracy) == (0.75, 0.6, 0.5)
    assert scores.f_measure == pytest.approx(2 / 3)
    assert Scores().f_measure == 0


@pytest.mark.parametrize(
    ("label", "detection", "hits"),
    [
        ((1, 1.3), (1.1, 1.4), 1),
        ((1, 1.3), (1.11, 1.3), 0),
        ((1, 1.3), (1, 1.41), 0),
        ((1, 3), (1, 3.39), 1),
        ((1, 3), (1, 3.41), 0),
    ],
)
def test_note_tolerances(label, detection, hits):
    assert note_scores(spans(label), spans(detection)) == Scores(hits, 1 - hits, 1 - hits)


def test_a_label_is_matched_once():
    assert note_scores(spans((0, 1)), spans((0, 1), (0.01, 1))) == Scores(1, 1, 0)


@pytest.mark.parametrize(
    ("labels", "detections", "counts"),
    [
        ([(0, 1)], [(0, 1)], {}),
        ([(0, 1)], [(0.3, 1)], {"only_bad_onset": 1}),
        ([(0, 1)], [(0, 0.6)], {"only_bad_offset": 1}),
        ([(0, 2)], [(0.2, 0.8), (0.9, 1.5)], {"split": 1}),
        ([(1, 2), (2.1, 3)], [(0.5, 3.5)], {"merged": 2}),
        ([(0, 1)], [(1, 2)], {"spurious": 1, "not_detected": 1}),
        ([(0, 1), (1, 2)], [(0, 1.05), (1.05, 2)], {}),
    ],
)
def test_each_error_type_alone(labels, detections, counts):
    expected = ErrorTypes(**counts, labelled=len(labels), detected=len(detections))
    assert error_types(spans(*labels), spans(*detections)) == expected


def test_only_spurious_is_a_share_of_the_detections():
    rates = ErrorTypes(spurious=1, split=1, labelled=2, detected=4).rates
    assert (rates["spurious"], rates["split"]) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("labels", "detections", "accuracies"),
    [
        ([(0, 1, 5)], [(0.2, 1.2, 6)], [0.8]),
        ([(0, 1, 5)], [(0.6, 1.6, 5)], []),
        ([(0, 2, 5)], [(0, 1, 4), (1, 2, 7)], [0.9]),
        ([(0, 1, 5), (1.5, 2.5, 8)], [(0, 2.5, 6)], [0.8, 0.75]),
        ([(0, 1, 5)], [(0, 1, 11)], [0]),
        ([(0, 1, 5)], [(0, 1, None)], []),
    ],
)
def test_the_four_matching_rules_of_the_thesis(labels, detections, accuracies):
    sides = ([Vibrato(a, b, rate_hz=rate) for a, b, rate in x] for x in (labels, detections))
    found = parameter_accuracy(*sides)
    assert list(found.rates) == pytest.approx(accuracies)
    assert found.extent is None


def test_a_ratio_of_nothing_is_left_blank():
    row = (Evaluation() + evaluate(spans((0, 1)), [])).as_row()
    assert (row["frame_precision"], row["frame_recall"], row["not_detected"]) == (None, 0, 1)
