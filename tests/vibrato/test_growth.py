"""When a vibrato begins, and how its rate and its extent change through its note."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import PitchCurve, Region, Regions, analyze
from ava_torch.analysis import measure
from ava_torch.corpus import compare

HOP_S = 0.005


def growing(rates_hz, extents_st, delay_s=0.5, length_s=2.0):
    """A note from 0.2 s, whose vibrato goes in a straight line from one value to the other."""
    times_s = HOP_S * torch.arange(round((0.4 + delay_s + length_s) / HOP_S), dtype=torch.float64)
    along = ((times_s - 0.2 - delay_s) / length_s).clamp(0, 1)
    rate_hz, extent_st = (start + (end - start) * along for start, end in (rates_hz, extents_st))
    phase = 2 * torch.pi * (rate_hz * HOP_S * (along > 0)).cumsum(0)
    voiced = (times_s >= 0.2) & (along < 1)
    return PitchCurve.from_midi((64 + extent_st * phase.sin()).float(), voiced, HOP_S)


_RATES, _EXTENTS = st.floats(4, 8), st.floats(0.15, 0.7)


@settings(max_examples=20)
@given(st.tuples(_RATES, _RATES), st.tuples(_EXTENTS, _EXTENTS), st.floats(1.2, 3))
def test_the_ends_of_a_straight_change_are_measured(rates_hz, extents_st, length_s):
    curve = growing(rates_hz, extents_st, length_s=length_s)
    (vibrato,) = measure(curve, Regions((Region(0.7, 0.7 + length_s),))).vibratos
    assert (vibrato.start_rate_hz, vibrato.end_rate_hz) == pytest.approx(rates_hz, abs=0.25)
    assert (vibrato.start_extent_st, vibrato.end_extent_st) == pytest.approx(extents_st, abs=0.04)
    assert vibrato.delay_s == pytest.approx(0.5, abs=0.01)


def test_two_cycles_show_no_trend():
    (vibrato,) = measure(growing((6, 6), (0.3, 0.3)), Regions((Region(1, 1.35),))).vibratos
    assert (round(vibrato.rate_hz), vibrato.start_rate_hz) == (6, None)


def test_players_are_compared_by_it_even_from_older_analyses():
    quickening, slowing = (analyze(growing(rates, (0.3, 0.3))) for rates in ((4, 8), (7, 5)))
    unknown = dict.fromkeys(["delay_s", "start_rate_hz", "end_rate_hz"])
    older = replace(slowing, vibratos=tuple(replace(v, **unknown) for v in slowing.vibratos))
    comparison = compare({"a": [quickening], "b": [older]})
    changes_hz = [comparison.describe("vibrato_rate_change_hz", name).median for name in "ab"]
    assert changes_hz == pytest.approx([4, -2], abs=0.4)
    assert comparison.describe("vibrato_delay_s", "b").median == pytest.approx(0.5, abs=0.08)


def test_a_real_vibrato_that_is_named_late_begins_late(data):
    (vibrato,) = analyze(data / "erhu/techniques/vibrato_late_01.wav").vibratos
    assert vibrato.delay_s > 0.7
