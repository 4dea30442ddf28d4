import math
from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve, Portamento, Region, Regions
from ava_torch.analysis import measure, measure_curves
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import HOP_S
from ava_torch.io.analysis import analysis_from_json, analysis_to_json
from ava_torch.ops import logistic_curve
from ava_torch.plot import plot_analysis
from ava_torch.portamento.detect import keep_slides
from ava_torch.portamento.partial import model_of

SIDES = {"B": (3, 0), "L": (0, 3), "BL": (3, 2)}
WHOLE = Region(0.83, 1.17)


def smooth(x):
    return (1 - torch.cos(math.pi * x.clamp(0, 1))) / 2


def straight(x):
    return x.clamp(0, 1)


def partial_slide(
    slide_type, jump_st=4, *, sign=1, shape=smooth, frames=1, gap_s=0.0, hop_s=HOP_S, vibrato_st=0
):
    """From 60, with the jump at 1 s and 0.14 s for each sliding part."""
    times_s = hop_s * torch.arange(round(2 / hop_s))
    leaving_st, arriving_st = SIDES[slide_type]
    frame = round(1 / hop_s)
    jumped = straight((torch.arange(len(times_s)) - frame + 1 + frames // 2) / frames)
    sliding_st = leaving_st * shape((times_s - 0.86) / 0.14) + arriving_st * shape(
        (times_s - 1) / 0.14
    )
    pitch_midi = 60 + sign * (sliding_st + jump_st * jumped)
    pitch_midi += vibrato_st * torch.sin(2 * math.pi * 6 * times_s)
    return PitchCurve.from_midi(pitch_midi, (times_s - 1).abs() >= gap_s / 2, hop_s)


def curve_of(shape):
    times_s = HOP_S * torch.arange(round(2 / HOP_S))
    return PitchCurve.from_midi(60.0 + shape(times_s), times_s >= 0, HOP_S)


def measured(curve, region=WHOLE):
    (slide,) = measure(curve, Regions(portamenti=(region,))).portamenti
    return slide


@settings(max_examples=60)
@given(
    st.sampled_from(list(SIDES)),
    st.sampled_from([3, 4, 7, 9]),
    st.sampled_from([1, -1]),
    st.sampled_from([smooth, straight]),
    st.sampled_from(
        [(1, 0, HOP_S), (3, 0, HOP_S), (5, 0, HOP_S), (1, 0.02, HOP_S), (2, 0, 0.01), (1, 0, 0.02)]
    ),
)
def test_a_partial_slide_is_measured_from_note_to_note(slide_type, jump_st, sign, shape, drawn):
    frames, gap_s, hop_s = drawn
    curve = partial_slide(
        slide_type, jump_st, sign=sign, shape=shape, frames=frames, gap_s=gap_s, hop_s=hop_s
    )
    analysis = measure(curve, Regions(portamenti=(WHOLE,)))
    (slide,), slid_st = analysis.portamenti, sum(SIDES[slide_type])
    notes = pytest.approx([60, 60 + sign * (slid_st + jump_st)], abs=0.05)
    assert slide.slide_type == slide_type
    assert [note.pitch_midi for note in analysis.notes] == notes
    assert [slide.from_midi, slide.to_midi] == notes
    assert slide.interval_st == pytest.approx(slid_st + jump_st, abs=0.1)
    assert slide.slid_st == pytest.approx(slid_st, rel=0.17)
    assert slide.duration_s == pytest.approx(0.14 * len(slide_type), rel=0.2)
    assert (slide.jump_s, analysis.notes[1].start_s) == pytest.approx((1, 1), abs=0.015)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slide_type", ["B", "L"])
def test_the_fitted_model_draws_the_slide_and_its_jump(slide_type, sign):
    curve = partial_slide(slide_type, sign=sign)
    slide = measured(curve)
    assert (logistic_curve(curve.times_s, *model_of(slide)) - curve.midi).abs().max() < 0.2
    assert slide.rmse_st < 0.08
    assert (slide.inflection_time, slide.inflection_pitch) == pytest.approx((0.5, 0.5), abs=0.12)


@pytest.mark.parametrize("gap_s", [0, 0.04])
@pytest.mark.parametrize(("slide_type", "region"), [("B", (0.86, 0.975)), ("L", (1.025, 1.14))])
def test_the_jump_may_lie_just_outside_the_region(slide_type, region, gap_s):
    slide = measured(partial_slide(slide_type, gap_s=gap_s), Region(*region))
    assert (slide.slide_type, slide.start_s, slide.end_s) == (slide_type, *region)
    assert (slide.interval_st, slide.slid_st) == pytest.approx((7, 3), abs=0.25)


@pytest.mark.parametrize("jump_st", [3, 7])
@pytest.mark.parametrize("vibratos", [[(0, 2)], [(0, 1), (1, 2)], [(0, 0.86), (1.14, 2)]])
@pytest.mark.parametrize("slide_type", SIDES)
def test_vibrato_does_not_change_the_type(slide_type, vibratos, jump_st):
    regions = Regions(tuple(Region(*edges) for edges in vibratos), (WHOLE,))
    analysis = measure(partial_slide(slide_type, jump_st, vibrato_st=0.4), regions)
    assert (analysis.portamenti[0].slide_type, len(analysis.notes)) == (slide_type, 2)
    assert analysis.portamenti[0].slid_st == pytest.approx(sum(SIDES[slide_type]), abs=0.45)
    assert analysis.portamenti[0].duration_s == pytest.approx(0.14 * len(slide_type), rel=0.3)


UNBROKEN = {
    "quick": lambda t: 7 * torch.sigmoid(120 * (t - 1)),
    "quick octave": lambda t: 12 * smooth((t - 0.97) / 0.06),
    "straight": lambda t: 5 * straight((t - 0.98) / 0.04),
    "brief slip": lambda t: 3 * smooth((t - 0.9) / 0.2) + 12 * ((t - 1).abs() < 0.02),
    "long slip": lambda t: 3 * smooth((t - 0.86) / 0.14) + 12 * (t > 1),
    "stumble": lambda t: 3 * smooth((t - 0.9) / 0.2) + 3 * ((t - 1).abs() < 0.01),
    "a note, then a step": lambda t: 3 * smooth((t - 0.85) / 0.1) + 4 * (t > 1.1),
    "a step the other way": lambda t: 3 * smooth((t - 0.9) / 0.26) - 5 * (t > 1.18),
}


@pytest.mark.parametrize("name", UNBROKEN)
def test_what_is_no_partial_slide(name):
    slide = measured(curve_of(UNBROKEN[name]))
    assert (slide.slide_type, slide.jump_s) == ("continuous", None)
    assert slide.slid_st == slide.interval_st


@pytest.mark.parametrize("stated", ["continuous", "B", "L", "BL"])
@pytest.mark.parametrize("played", ["continuous", "B", "L", "BL", "step", "silence"])
def test_a_stated_type_outlasts_measuring_and_saving(played, stated):
    others = {
        "continuous": curve_of(lambda t: 7 * smooth((t - 0.9) / 0.2)),
        "step": curve_of(lambda t: 7.0 * (t > 1)),
        "silence": PitchCurve(torch.zeros(300), HOP_S),
    }
    curve = others.get(played) or partial_slide(played, 2 if played == "BL" else 4)
    analysis = measure(curve, Regions(portamenti=(Portamento(0.83, 1.17, slide_type=stated),)))
    (slide,) = analysis_from_json(analysis_to_json(analysis)).portamenti
    assert slide == analysis.portamenti[0] == measured(curve, slide)
    assert (slide.slide_type, slide.type_stated) == (stated, True)
    if played != "silence" and (played, stated) != ("step", "continuous"):
        assert slide.interval_st == pytest.approx(7, abs=1.1 if stated == "continuous" else 0.1)
    if (played, stated) in {("B", "L"), ("L", "B"), ("step", "B"), ("silence", "L")}:
        assert (slide.slid_st, slide.duration_s) == (None, None)


def test_a_measured_type_follows_the_curve():
    assert measured(partial_slide("L"), measured(partial_slide("B"))).slide_type == "L"


def test_an_unknown_type_is_refused():
    with pytest.raises(AvaError, match="Choose from continuous, B, L, BL"):
        Portamento(0, 1, slide_type="b")
    text = analysis_to_json(measure(partial_slide("B"), Regions(portamenti=(WHOLE,))))
    with pytest.raises(AvaError, match=r"portamenti\[0\].slide_type"):
        analysis_from_json(text.replace('"B"', '"C"'))


def test_slides_are_measured_together_as_they_are_alone():
    curves = [replace(partial_slide(name, 6), start_s=3600.0) for name in SIDES]
    regions = Regions(portamenti=(Region(3600.83, 3601.17),))
    for curve, analysis in zip(curves, measure_curves(curves, [regions] * 3), strict=True):
        (alone,) = measure(curve, regions).portamenti
        assert vars(analysis.portamenti[0]) == pytest.approx(vars(alone), abs=1e-2)
        assert alone.jump_s == pytest.approx(3601, abs=0.01)


@pytest.mark.parametrize("slide_type", SIDES)
def test_a_detected_slide_keeps_its_jump(slide_type):
    timeline = Timeline.join([partial_slide(slide_type, 7)])
    runs = timeline.locate([[WHOLE]])
    kept, glides = keep_slides(timeline, runs)
    assert (kept, glides.tolist()) == (runs, [True])


def test_two_detections_that_meet_at_a_jump_are_one_slide():
    timeline = Timeline.join([partial_slide("BL", 7)])
    halves = timeline.locate([[Region(0.85, 0.99), Region(1.01, 1.15)]])
    kept, glides = keep_slides(timeline, halves)
    assert glides.tolist() == [True, False]
    assert (kept.start[0], kept.stop[0]) == (halves.start[0], halves.stop[1])


def test_the_picture_names_the_type():
    figure = plot_analysis(measure(partial_slide("L"), Regions(portamenti=(WHOLE,))))
    assert [text.get_text() for text in figure.axes[0].texts] == ["L\n+7.0"]
    assert any("1 portamento (1 L)" in figure.axes[0].get_title(at) for at in ("left", "center"))
