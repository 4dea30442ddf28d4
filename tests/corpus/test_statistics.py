import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.comparison import statistics

SAMPLES = st.lists(st.integers(0, 12), min_size=2, max_size=15).map(lambda x: np.array(x, float))


@given(SAMPLES, SAMPLES)
def test_ks_and_cliffs_delta_against_brute_force(first, second):
    verdict = statistics.kolmogorov_smirnov(first, second)
    gaps = [abs(np.mean(first <= x) - np.mean(second <= x)) for x in range(13)]
    assert verdict.statistic == pytest.approx(max(gaps))
    assert verdict.effect == pytest.approx(np.sign(first[:, None] - second).mean())


@given(st.lists(SAMPLES, min_size=2, max_size=4))
def test_eta_squared_is_the_share_of_variance_between_samples(samples):
    verdict, every = statistics.anova(samples), np.concatenate(samples)
    if within := sum(sample.var() * sample.size for sample in samples):
        assert verdict.effect == pytest.approx(1 - within / (every.var() * every.size), abs=1e-9)
    else:
        assert verdict == (None, None, None)


def test_anova_reproduces_the_thesis_from_its_table_of_players():
    erhu = np.array([5.96, 6.34, 6.18, 6.17, 6.02, 6.38])  # Mean rates, rounded: table 6.3.
    violin = np.array([6.97, 6.55, 7.33, 6.97, 6.24, 5.82])
    assert statistics.anova([erhu, violin])[:2] == pytest.approx((3.93, 0.0757), rel=0.03)


def test_too_few_data_give_no_verdict():
    one, none = np.ones(1), np.empty(0)
    assert statistics.anova([one, 2 * one]).p is None
    assert statistics.anova([np.arange(3.0), none]).p is None
    assert statistics.kolmogorov_smirnov(np.arange(3.0), none).p is None
    assert statistics.pearson(np.ones(5), np.arange(5.0)).p is None
    assert statistics.describe(one).sd is None


def test_holm_by_hand():
    adjusted = statistics.holm([0.04, None, 0.01, 0.03, 0.7])
    assert adjusted == pytest.approx([0.09, None, 0.04, 0.09, 0.7])


def test_an_envelope_is_the_density_blurred_by_its_bandwidth():
    values = np.random.default_rng(0).normal(size=200_000)
    x, density = statistics.envelope(values, -6, 6, bandwidth=0.75)
    assert density == pytest.approx(np.exp(-0.5 * (x / 1.25) ** 2) / 1.25 / 2.5066, abs=0.004)
