"""Slides that were heard in the sound, as they travel with a curve and join the detector's."""

from dataclasses import replace

import pytest
import torch

from ava_torch import PitchCurve, Region, Span, analyze
from ava_torch.core.curve import HeardSlide
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.portamento.heard.merge import with_heard_slides

HEARD = (HeardSlide(1.0, 1.2, 0.99, "B"), HeardSlide(2.0, 2.1, 0.95, "L"))


def described(regions):
    return [(r.start_s, r.end_s, getattr(r, "slide_type", None)) for r in regions]


@pytest.mark.parametrize(
    ("found", "adding", "expected"),
    [
        ([], True, [(1.0, 1.2, "B"), (2.0, 2.1, "L")]),
        ([(0.3, 0.5), (0.9, 1.1)], True, [(0.3, 0.5, None), (0.9, 1.2, "B"), (2.0, 2.1, "L")]),
        ([(0.9, 1.1)], False, [(0.9, 1.2, "B")]),
        ([(0.6, 1.5)], True, [(0.6, 1.5, None), (2.0, 2.1, "L")]),
        ([(1.1, 2.05)], False, [(1.0, 1.2, "B"), (2.0, 2.1, "L")]),
    ],
)
def test_each_slide_is_reported_once(found, adding, expected):
    regions = [Region(*edges_s) for edges_s in found]
    assert described(with_heard_slides(regions, HEARD, adding=adding)) == expected


def test_they_are_stored_with_the_curve_and_outlast_a_new_detection(tmp_path):
    pitch_midi = torch.tensor([60.0, 67, 62]).repeat_interleave(torch.tensor([120, 80, 100]))
    curve = replace(PitchCurve.from_midi(pitch_midi, pitch_midi > 0, 0.01), heard_slides=HEARD)
    write_analysis(path := tmp_path / "a.ava.json", analyze(curve))
    assert read_analysis(path).pitch.heard_slides == HEARD
    assert [slide.slide_type for slide in analyze(path, vibrato="tree").portamenti] == ["B", "L"]
    assert curve.during(Span(1.5, 3)).heard_slides == HEARD[1:]
