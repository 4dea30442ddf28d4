import math
from dataclasses import replace
from statistics import median

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve, Region, analyze
from ava_torch.analysis import measure, measure_curves
from ava_torch.core.records import Regions
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import HOP_S
from ava_torch.portamento import flatten_vibratos
from ava_torch.portamento.detect import keep_slides
from ava_torch.portamento.measure import with_slides_measured
from recipes.datasets import moon
from recipes.scoring import pool

METHODS = ["rules", "gmm"]


def curve_of(shape, voiced=lambda t: t >= 0, hop_s=HOP_S, start_s=0.0):
    times_s = hop_s * torch.arange(round(2 / hop_s))
    return PitchCurve.from_midi(60.0 + shape(times_s), voiced(times_s), hop_s, start_s)


def slide(times_s):
    return 3 * torch.sigmoid(30 * (times_s - 1))


def found_in(curve, method, **settings):
    return analyze(curve, vibrato="tree", portamento=method, **settings).portamenti


@given(st.floats(3, 9), st.floats(0.05, 2), st.floats(0, 6))
def test_flattening_leaves_the_drift_and_touches_nothing_else(rate_hz, extent_st, phase):
    curve = curve_of(lambda t: 0.2 * t + extent_st * torch.sin(2 * math.pi * rate_hz * t + phase))
    flat, times_s = flatten_vibratos(curve, [Region(0.2, 1.8)]), curve.times_s
    error_st = (flat.midi - 60 - 0.2 * times_s)[(times_s > 0.24) & (times_s < 1.76)]
    assert error_st.abs().max() < 0.03 + 0.05 * extent_st
    outside = (times_s < 0.19) | (times_s > 1.81)
    assert torch.equal(flat.f0_hz[outside], curve.f0_hz[outside])


def test_flattening_a_region_that_is_mostly_still():
    curve = curve_of(lambda t: 0.8 * torch.sin(2 * math.pi * 6 * t) * (t > 7 / 6))
    assert (flatten_vibratos(curve, [Region(0, 2)]).midi - 60).abs().max() < 0.3


def test_flattening_does_not_smear_a_change_of_note_into_a_slide():
    curve = curve_of(lambda t: 3.0 * (t > 1) + 0.3 * torch.sin(2 * math.pi * 6 * t))
    error_st = flatten_vibratos(curve, [Region(0, 2)]).midi - 60 - 3.0 * (curve.times_s > 1)
    assert (error_st.abs() > 0.5).sum() * HOP_S < 0.03


@pytest.mark.parametrize("hop_s", [0.003, HOP_S, 0.01, 0.02])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slide_is_found_and_measured_on_its_own_clock(method, sign, hop_s):
    (found,) = found_in(curve_of(lambda t: sign * slide(t), hop_s=hop_s, start_s=3600), method)
    assert (found.start_s, found.end_s) == pytest.approx((3600.87, 3601.13), abs=0.07)
    assert (found.from_midi, found.to_midi) == pytest.approx((60, 60 + 3 * sign), abs=0.1)
    assert found.midpoint_s == pytest.approx(3601, abs=0.01)
    assert found.slope == pytest.approx(30 * sign, rel=0.1)
    # The speed 90 y (1 - y) falls to 0.861 semitones a second at y = 0.00966.
    assert found.duration_s == pytest.approx(2 * math.log(0.99034 / 0.00966) / 30, rel=0.1)
    assert (found.inflection_time, found.inflection_pitch) == pytest.approx((0.5, 0.5), abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_a_slide_between_two_vibratos(method):
    def shape(t):
        return slide(t) + 0.5 * torch.sin(2 * math.pi * 6 * t) * ((t - 1).abs() > 1 / 6)

    (found,) = found_in(curve_of(shape), method)
    assert found.interval_st == pytest.approx(3, abs=0.3)


def test_a_slow_slide():
    (found,) = found_in(curve_of(lambda t: 3 * (t - 0.5).clamp(0, 1)), "rules")
    assert (found.start_s, found.end_s) == pytest.approx((0.5, 1.5), abs=0.05)


NO_SLIDES = {
    "step": curve_of(lambda t: 2.0 * (t > 1)),
    "rest": curve_of(lambda t: 3.0 * (t > 1), lambda t: (t - 1).abs() > 0.03),
    "dropout": curve_of(lambda t: 1.0 * (t > 1), lambda t: (t - 1).abs() > 0.01),
    "slip": curve_of(lambda t: 12.0 * ((t - 1).abs() < 0.03)),
    "long slip": curve_of(lambda t: -12.0 * ((t - 1).abs() < 0.1)),
    "tracker's ramp": curve_of(lambda t: (70 * (t - 0.9)).clamp(0, 12)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", NO_SLIDES)
def test_what_is_no_portamento(name, method):
    assert found_in(NO_SLIDES[name], method) == ()


def test_the_check_on_learned_slides_passes_only_the_slide():
    timeline = Timeline.join([*NO_SLIDES.values(), curve_of(slide)])
    _, glides = keep_slides(timeline, timeline.locate([[Region(0.8, 1.2)]] * 7))
    assert glides.tolist() == [False] * 6 + [True]


def test_a_slide_is_fitted_across_a_dropout_and_joins_its_notes():
    curve = curve_of(slide, lambda t: (t - 1).abs() > 0.025)
    analysis = measure(curve, Regions(portamenti=(Region(0.8, 1.2),)))
    (found,), (first, second) = analysis.portamenti, analysis.notes
    assert (found.interval_st, found.slope) == pytest.approx((3, 30), rel=0.015)
    assert found.rmse_st < 0.01
    assert first.end_s == second.start_s


def test_energy_is_used_at_any_gain_and_must_be_there():
    curve = curve_of(slide)
    with pytest.raises(AvaError, match="has none"):
        found_in(curve, "gmm", gmm_energy=True)
    level = 1 + 0.5 * torch.sin(torch.arange(curve.frames) / 30)
    quiet, loud = (
        found_in(replace(curve, energy=gain * level), "gmm", gmm_energy=True)
        for gain in (1e-3, 0.5)
    )
    assert len(quiet) == 1
    assert quiet == loud


def test_moon(data):
    performances = moon()
    scores = pool((r.portamenti, found_in(r.curve, "rules")) for r in performances)
    assert scores.frames.f_measure >= 0.5
    labels = [Regions(r.vibratos, r.portamenti) for r in performances]
    analyses = measure_curves([r.curve for r in performances], labels)
    alone = [p for a in analyses for p in with_slides_measured(a, as_in_thesis=True).portamenti]
    assert median(fit.rmse_st for fit in alone) <= 0.07
    # With its ends held at the notes, the curve has two parameters fewer.
    fits = [p for a in analyses for p in a.portamenti]
    assert median(fit.rmse_st for fit in fits) <= 0.1
    assert max(fit.interval_st for fit in fits) < 13
