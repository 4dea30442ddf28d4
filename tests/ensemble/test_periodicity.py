import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.demo.footage import SAMPLE_RATE
from ava_torch.ensemble import track_parts
from ava_torch.ensemble.baselines import detect_per_note
from ava_torch.ensemble.periodicity import autocorrelation, autocorrelation_peak, spectral_peak

TESTS = [autocorrelation_peak, spectral_peak]
TIMES_S = np.arange(120) / 100


def test_autocorrelation_is_that_of_the_overlapping_parts():
    x = np.random.default_rng(0).normal(size=40)
    x -= x.mean()
    parts = [(x[: 40 - lag], x[lag:]) for lag in range(30)]
    expected = [a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in parts]
    assert autocorrelation(x + 5)[:30] == pytest.approx(expected)


@pytest.mark.parametrize("test", TESTS)
@given(rate_hz=st.floats(3.2, 8.8), phase=st.floats(0, 6.3))
def test_a_sinusoid_gives_its_rate(test, rate_hz, phase):
    found = test(60 + 0.2 * np.sin(2 * np.pi * rate_hz * TIMES_S + phase), 0.01)
    assert found.rate_hz == pytest.approx(rate_hz, abs=0.1)
    assert found.strength > 0.9


@pytest.mark.parametrize("test", TESTS)
def test_other_shapes_have_no_strength(test):
    waves = [np.sin(2 * np.pi * rate_hz * TIMES_S) for rate_hz in (0, 2, 12)]
    assert test(np.array([*waves, TIMES_S, TIMES_S > 0.5]), 0.01).strength.tolist() == [0] * 5


@pytest.mark.parametrize("method", ["autocorrelation", "spectral"])
def test_the_baselines_pick_the_notes_with_vibrato(duet, played, method):
    curve, _ = track_parts(duet, SAMPLE_RATE, [player.notes for player in played])
    found = detect_per_note(curve, played[0].notes, method)
    expected = [note.start_s for note in played[0].notes if note.extent_st]
    assert [region.start_s for region in found] == pytest.approx(expected, abs=0.05)
