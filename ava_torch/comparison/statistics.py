"""Descriptions, tests and smoothed histograms of plain samples. What is undefined is ``None``."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ava_torch.comparison.measures import Values

_ENVELOPE_BINS = 200


class Description(NamedTuple):
    """A sample in figures. ``sd`` divides by ``n - 1``.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> comparison = compare({"early": [analysis], "late": [analysis]})
        >>> rates = comparison.describe("vibrato_rate_hz", "early")
        >>> rates.n == len(analysis.vibratos), rates.q1 < rates.median < rates.q3
        (True, True)
    """

    n: int
    mean: float | None = None
    sd: float | None = None
    min: float | None = None
    q1: float | None = None
    median: float | None = None
    q3: float | None = None
    max: float | None = None
    range: float | None = None


class SignificanceTest(NamedTuple):
    """A test's statistic, its two-sided p-value and the size of the effect."""

    statistic: float | None = None
    p: float | None = None
    effect: float | None = None


def describe(values: Values) -> Description:
    """Count, mean, spread and quartiles."""
    if not values.size:
        return Description(0)
    low, q1, median, q3, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
    sd = float(values.std(ddof=1)) if values.size > 1 else None
    return Description(values.size, float(values.mean()), sd, low, q1, median, q3, high, high - low)


def kolmogorov_smirnov(first: Values, second: Values) -> SignificanceTest:
    """The two-sample test, with Cliff's delta: P(first > second) - P(first < second)."""
    from scipy import stats

    if min(first.size, second.size) < 2:
        return SignificanceTest()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ks_2samp: Exact")  # It falls back on the asymptotic p.
        test = stats.ks_2samp(first, second)
    ordered = np.sort(second)
    wins = np.searchsorted(ordered, first, "left").sum()
    losses = (second.size - np.searchsorted(ordered, first, "right")).sum()
    delta = (wins - losses) / (first.size * second.size)
    return SignificanceTest(float(test.statistic), float(test.pvalue), float(delta))


def anova(samples: Sequence[Values]) -> SignificanceTest:
    """One-way ANOVA, with eta squared: the share of the variance that lies between the samples.

    It needs a value in every sample, and some spread within one of them.
    """
    from scipy import stats

    if not all(sample.size for sample in samples) or not any(map(varies, samples)):
        return SignificanceTest()
    test = stats.f_oneway(*samples)
    between = max(float(test.statistic), 0) * (len(samples) - 1)
    within = sum(sample.size for sample in samples) - len(samples)
    return SignificanceTest(float(test.statistic), float(test.pvalue), between / (between + within))


def pearson(first: Values, second: Values) -> SignificanceTest:
    """The correlation of paired values, leaving out each pair with a NaN."""
    from scipy import stats

    known = np.isfinite(first) & np.isfinite(second)
    if known.sum() < 3 or not (varies(first[known]) and varies(second[known])):
        return SignificanceTest()
    test = stats.pearsonr(first[known], second[known])
    return SignificanceTest(float(test.statistic), float(test.pvalue), float(test.statistic))


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Holm's correction for making several tests."""
    ranked = sorted((p, index) for index, p in enumerate(p_values) if p is not None)
    adjusted: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, index) in enumerate(ranked):
        adjusted[index] = highest = max(highest, min(1.0, p * (len(ranked) - rank)))
    return adjusted


def envelope(values: Values, low: float, high: float, bandwidth: float) -> tuple[Values, Values]:
    """A smoothed histogram from ``low`` to ``high``, as bin centres and density."""
    counts, edges = np.histogram(values, _ENVELOPE_BINS, (low, high))
    width = edges[1] - edges[0]
    density = smooth(counts / (values.size * width), bandwidth / width)
    return edges[:-1] + width / 2, density


def smooth(histogram: Values, bandwidth_bins: float) -> Values:
    """Blur with a Gaussian. Reflecting at the ends keeps the sum."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(histogram, max(bandwidth_bins, 1), mode="reflect")


def silverman_bandwidth(values: Values) -> float:
    """Silverman's rule of thumb, which a few wild values do not inflate."""
    q1, q3 = np.quantile(values, [0.25, 0.75])
    return float(0.9 * min(values.std(), (q3 - q1) / 1.34 or np.inf) * values.size**-0.2)


def varies(values: Values) -> bool:
    """Whether the values differ by more than rounding error."""
    return bool(np.ptp(values) > 1e-9 * np.abs(values).max())
