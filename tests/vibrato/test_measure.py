import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.analysis import measure
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Region, Regions
from ava_torch.core.units import HOP_S
from ava_torch.evaluation import ParameterAccuracy, parameter_accuracy
from ava_torch.vibrato.shape import count_humps
from recipes.datasets import half_cycles
from recipes.evaluate.methods import marked_vibratos


def sine(times_s, rate_hz=6.0, phase=0.0):
    return torch.sin(2 * math.pi * rate_hz * times_s + phase)


def vibrato_of(shape, duration_s=2.0, hop_s=HOP_S, voiced=lambda t: t >= 0):
    times_s = hop_s * torch.arange(round(duration_s / hop_s))
    curve = PitchCurve.from_midi(64 + shape(times_s), voiced(times_s), hop_s)
    return measure(curve, Regions((Region(0, duration_s),))).vibratos[0]


@given(
    st.floats(3, 10),
    st.floats(0.03, 2),
    st.floats(0, 6),
    st.floats(1, 3),
    st.sampled_from([HOP_S, 0.01]),
)
def test_every_measure_of_a_sinusoid(rate_hz, extent_st, phase, duration_s, hop_s):
    found = vibrato_of(lambda t: extent_st * sine(t, rate_hz, phase), duration_s, hop_s)
    for value in (found.rate_hz, found.fdm_rate_hz, found.spectral_rate_hz):
        assert value == pytest.approx(rate_hz, rel=0.03)
    for value in (found.extent_st, found.fdm_extent_st):
        assert value == pytest.approx(extent_st, rel=0.04)
    assert found.envelope_st == pytest.approx([extent_st] * len(found.envelope_st), rel=0.12)
    assert found.width_cents == pytest.approx(100 * math.sqrt(2) * extent_st, rel=0.1)
    assert found.sinusoid_similarity > 0.99
    assert found.envelope_humps == 1


def test_jitter_drift_and_a_change_of_note_add_no_half_cycles():
    noise = torch.randn(345, generator=torch.Generator().manual_seed(0))
    found = vibrato_of(lambda t: 0.3 * sine(t) + 0.04 * noise + 0.2 * t + 2 * (t > 1))
    assert found.rate_hz == pytest.approx(6, rel=0.03)
    assert found.extent_st == pytest.approx(0.3, rel=0.06)


def test_similarity_of_a_square_wave_is_that_of_its_fundamental():
    found = vibrato_of(lambda t: 0.5 * sine(t, 5, 0.1).sign())
    assert found.sinusoid_similarity == pytest.approx(math.sqrt(8) / math.pi, abs=0.02)


@pytest.mark.parametrize("humps", [1, 2, 3])
def test_the_envelope_follows_the_swell(humps):
    def swell(times_s):
        return 0.5 - 0.25 * torch.cos(2 * math.pi * humps * times_s / 3)

    found = vibrato_of(lambda t: swell(t) * sine(t), 3)
    expected = swell(torch.linspace(0, 3, len(found.envelope_st)))
    assert found.envelope_humps == humps
    assert found.envelope_st == pytest.approx(expected.tolist(), abs=0.06)


def test_a_ripple_is_no_hump():
    assert count_humps([0.2, 1, 0.95, 1, 0.5, 0.55, 0.4, 0.8]) == 2


def test_a_region_over_a_rest_is_measured_on_its_longer_side():
    found = vibrato_of(
        lambda t: torch.where(t < 0.6, sine(t, 4), 0.4 * sine(t, 7)),
        voiced=lambda t: (t < 0.5) | (t > 0.8),
    )
    assert (found.rate_hz, found.extent_st) == pytest.approx((7, 0.4), rel=0.02)
    assert (found.envelope_st[0], found.envelope_st[-2]) == pytest.approx((0, 0.4), abs=0.03)


@pytest.mark.parametrize("shape", [torch.zeros_like, lambda t: t, lambda t: 2.0 * (t > 1)])
def test_what_does_not_oscillate_has_no_measures(shape):
    found = vibrato_of(shape)
    assert (found.rate_hz, found.extent_st, found.envelope_st) == (None, None, ())


def test_rate_and_extent_agree_with_the_marked_peaks_and_troughs(data):
    accuracy = ParameterAccuracy()
    for passage in half_cycles():
        found = measure(passage.curve, Regions(passage.vibratos)).vibratos
        accuracy += parameter_accuracy(marked_vibratos(passage), found)
    assert len(accuracy.rates) > 90
    assert accuracy.rate >= 0.96
    assert accuracy.extent >= 0.91
