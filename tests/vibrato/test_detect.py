import math

import pytest
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.core.settings import PRESETS
from ava_torch.core.units import HOP_S
from recipes.datasets import moon
from recipes.scoring import pool, vibratos_by
from recipes.train import bayes


def found_in(rate_hz, extent_st, hop_s=HOP_S, melody=torch.zeros_like, **settings):
    """The vibratos of three seconds that vibrate from 1 s on."""
    times_s = hop_s * torch.arange(round(3 / hop_s))
    swing_st = extent_st * torch.sin(2 * math.pi * rate_hz * (times_s - 1)) * (times_s > 1)
    curve = PitchCurve.from_midi(60 + melody(times_s) + swing_st, times_s < 2.6, hop_s)
    return analyze(curve, portamento="rules", **settings).vibratos


@pytest.mark.parametrize("hop_s", [0.003, HOP_S, 0.01, 0.02])
@pytest.mark.parametrize("method", ["tree", "bayes"])
def test_a_vibrato_is_placed_at_any_hop(method, hop_s):
    (found,) = found_in(6, 0.4, hop_s, vibrato=method)
    assert (found.start_s, found.end_s) == pytest.approx((1, 2.6), abs=0.08)
    assert 0.8 < found.confidence <= 1


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_finds_a_plain_vibrato(preset):
    assert len(found_in(6, 0.3, vibrato="tree", preset=preset)) == 1


@pytest.mark.parametrize(("rate_hz", "extent_st"), [(3.5, 0.8), (5, 0.04), (5.5, 2), (8.5, 0.2)])
def test_the_default_serves_slow_tiny_wide_and_fast(rate_hz, extent_st):
    assert len(found_in(rate_hz, extent_st, vibrato="tree")) == 1


@pytest.mark.parametrize(
    "ranges", [{"rate_range_hz": (7.5, 9)}, {"extent_range_st": (0.5, 1)}, {"preset": "voice"}]
)
def test_ranges_exclude(ranges):
    assert found_in(6, 0.1, vibrato="tree", **ranges) == ()


@pytest.mark.parametrize("method", ["tree", "bayes"])
def test_a_change_of_note_parts_two_vibratos(method):
    first, second = found_in(6, 0.2, melody=lambda t: 3.0 * (t > 1.8), vibrato=method)
    assert first.end_s <= 1.8 <= second.start_s


@pytest.mark.parametrize("method", ["tree", "bayes"])
def test_a_scale_is_no_vibrato(method):
    assert found_in(6, 0, melody=lambda t: 2 * (t / 0.3).floor(), vibrato=method) == ()


def test_bayes_on_performers_it_was_not_fitted_on(data):
    performances = moon()
    rule = bayes.fit(performances[:2])
    scores = pool((r.vibratos, vibratos_by(rule, r.curve)) for r in performances[2:])
    assert scores.frames.f_measure >= 0.8
    assert scores.notes.f_measure >= 0.6
