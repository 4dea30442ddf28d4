"""A joint distribution that a person can read: each variable's percentiles, and their correlations.

This is a Gaussian copula. The percentiles ignore the wild values that every analysis holds a few
of, and no draw falls outside them.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

Column = NDArray[np.float64]

PERCENTILES = (5, 25, 50, 75, 95)

_SCORES = np.array([NormalDist().inv_cdf(p / 100) for p in PERCENTILES])
_SHRINKAGE_EVENTS = 8  # A correlation that is estimated from this many events is halved.


@dataclass(frozen=True)
class Distribution:
    """Fitted to ``count`` events. ``correlation`` has a row for each variable, in order.

    Examples:
        >>> rates = Distribution.fit([{"rate_hz": rate} for rate in (5.0, 6.0, 7.0)])
        >>> rates.count, round(rates.median("rate_hz"), 1)
        (3, 6.0)
    """

    count: int
    percentiles: dict[str, tuple[float, ...]]
    correlation: dict[str, tuple[float, ...]]

    @classmethod
    def fit(cls, events: Sequence[Mapping[str, float]]) -> Self:
        """From one or more events, each with a value for every variable."""
        names = list(events[0])
        table = np.array([[event[name] for event in events] for name in names], dtype=float)
        scores = np.array([_normal_quantiles(_mid_ranks(column) / len(events)) for column in table])
        scores -= scores.mean(-1, keepdims=True)
        scores /= np.linalg.norm(scores, axis=-1, keepdims=True).clip(min=1e-9)
        correlation = scores @ scores.T * len(events) / (len(events) + _SHRINKAGE_EVENTS)
        np.fill_diagonal(correlation, 1)
        percentiles = np.percentile(table, PERCENTILES, axis=-1).T
        return cls(len(events), _rows(names, percentiles, 3), _rows(names, correlation, 2))

    def median(self, name: str) -> float:
        return self.percentiles[name][len(PERCENTILES) // 2]

    def quantiles(self, name: str, shares: Column) -> Column:
        """The values under which these shares of a variable lie."""
        return np.interp(_normal_quantiles(shares), _SCORES, self.percentiles[name])

    def sample(
        self,
        count: int,
        rng: np.random.Generator,
        given: Mapping[str, ArrayLike],
        *,
        evenly: Collection[str] = (),
    ) -> list[dict[str, float]]:
        """Draw the other variables for ``count`` events of which some are given.

        Args:
            evenly: Variables whose draws should have their percentiles whatever is given, the more
                nearly the more there are. A quick tune thus keeps its player's rate and extent.
        """
        names = list(self.percentiles)
        known = [names.index(name) for name in given]
        free = [index for index in range(len(names)) if index not in known]
        correlation = np.array(list(self.correlation.values()))
        across = correlation[np.ix_(free, known)]
        gain = across @ np.linalg.pinv(correlation[np.ix_(known, known)])
        spreads, axes = np.linalg.eigh(correlation[np.ix_(free, free)] - gain @ across.T)
        mixing = axes * np.sqrt(spreads.clip(min=0)) @ axes.T

        known_scores = np.array([self._scores(name, values) for name, values in given.items()])
        noise = rng.standard_normal((len(free), count))
        scores = gain @ known_scores.reshape(len(known), count) + mixing @ noise
        # Iman and Conover's step: keep the order of the draws, and spread their values evenly.
        even = _normal_quantiles(
            (scores.argsort().argsort() + rng.random(scores.shape)) / max(count, 1)
        )
        pull = (
            np.array([names[index] in evenly for index in free])
            * count
            / (count + _SHRINKAGE_EVENTS / 2)
        )
        scores += pull[:, None] * (even - scores)
        columns = {
            names[index]: np.interp(row, _SCORES, self.percentiles[names[index]]).tolist()
            for index, row in zip(free, scores, strict=True)
        }
        return [{name: column[i] for name, column in columns.items()} for i in range(count)]

    def _scores(self, name: str, values: ArrayLike) -> Column:
        """The normal score of each value.

        A value that several percentiles share gets their mean score.
        """
        levels, which = np.unique(self.percentiles[name], return_inverse=True)
        return np.interp(
            np.asarray(values, float), levels, np.bincount(which, _SCORES) / np.bincount(which)
        )


def _normal_quantiles(probabilities: Column) -> Column:
    return torch.special.ndtri(torch.from_numpy(probabilities.clip(1e-6, 1 - 1e-6))).numpy()


def _mid_ranks(values: Column) -> Column:
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / 2


def _rows(names: list[str], table: Column, digits: int) -> dict[str, tuple[float, ...]]:
    return dict(zip(names, map(tuple, (table.round(digits) + 0.0).tolist()), strict=True))
