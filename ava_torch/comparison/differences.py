"""How two groups differ, with their players as the sample.

The model is a mixed one: each player's mean varies around the group's, and the player's events vary
around that mean. A player is weighted by the inverse of the sum of both variances, so a hundred
events count for little more than twenty. The interval is Hartung and Knapp's, with Welch's degrees
of freedom.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from ava_torch.comparison.measures import (
    COMPARED,
    FREQUENCIES,
    Measure,
    Values,
    in_use,
    measure_named,
)
from ava_torch.comparison.players import Player
from ava_torch.comparison.statistics import holm
from ava_torch.core.events import EVENT_KINDS

LEVEL = 0.05
MAY_BE_CHANCE = ", but among so many measures that may be chance"

_FEW_PLAYERS = 4


@dataclass(frozen=True, kw_only=True)
class Difference:
    """The first group's typical player against the second's, in one measure.

    Attributes:
        players, events: How many of each group have this measure. For how often something
            is done, the events are all those that were counted.
        means: Each group's; geometric ones if the ``scale`` is ``ratio``.
        scale: ``difference``, or ``ratio`` for a measure that spans decades.
        estimate, low, high: The difference or the ratio, and its 95% confidence interval. The
            interval is ``None`` unless each group has two players.
        p_holm: ``p`` corrected for all the differences of the comparison.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> difference = compare({"early": [analysis], "late": [analysis]}).differences[0]
        >>> difference.measure, difference.players, difference.estimate
        ('vibrato_rate_hz', (1, 1), 0.0)
    """

    measure: str
    groups: tuple[str, str]
    players: tuple[int, int]
    events: tuple[int, int]
    means: tuple[float | None, float | None]
    scale: str
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    p_holm: float | None = None

    @property
    def is_clear(self) -> bool:
        """Whether the confidence interval excludes zero, or for a ratio, one."""
        return self.p is not None and self.p < LEVEL

    @property
    def is_significant(self) -> bool:
        """Whether it also holds after the correction for multiple tests."""
        return self.p_holm is not None and self.p_holm < LEVEL

    def written(self, value: float | None) -> str:
        """Format a mean, the estimate or a limit, to the precision that the interval warrants."""
        return as_exact_as(value, self.low, self.high)

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        measure = measure_named(self.measure)
        subject = measure.subject
        too_few = f"Too few players to tell whether {subject} differs"
        counts = f"{self.players[0]} against {self.players[1]}"
        if empty := [name for name, n in zip(self.groups, self.players, strict=True) if not n]:
            lacking = "note" if measure in FREQUENCIES else measure.event
            return f"{too_few} (no {lacking} was measured in {' or '.join(empty)})."
        if min(self.players) < 2:
            return f"{too_few} ({counts})."
        if self.estimate is None or self.low is None:
            return f"Within each group all players are alike in {subject}, so it has no interval."

        is_ratio = self.scale == "ratio"
        unit = " times" if is_ratio else measure.unit_in_words
        interval = f"95% CI {self.written(self.low)} to {self.written(self.high)}{unit}"
        if not self.is_clear and min(self.players) < _FEW_PLAYERS:
            return f"{too_few} ({counts}; {interval})."
        if not self.is_clear:
            return f"No clear difference in {subject} ({interval})."
        relation = "that" if is_ratio else "higher than" if self.estimate > 0 else "lower than"
        size, (first, second) = f"{self.written(abs(self.estimate))}{unit} {relation}", self.groups
        doubt = "" if self.is_significant else MAY_BE_CHANCE
        return f"In {first}, {subject} is {size} in {second} ({interval}){doubt}."


def as_exact_as(value: float | None, low: float | None, high: float | None) -> str:
    """A number with as many decimals as its confidence interval warrants."""
    if value is None:
        return "–"
    places = 2
    if low is not None and high is not None and high > low:
        places = min(max(1 - math.floor(math.log10(high - low)), 2), 5)
    return f"{value:z.{places}f}".replace("-", "−")


class Contrast(NamedTuple):
    """Two groups' means, and their difference's interval and p, as far as the players allow."""

    means: tuple[float | None, float | None]
    low: float | None = None
    high: float | None = None
    p: float | None = None


def contrast(first: Sequence[Values], second: Sequence[Values]) -> Contrast:
    """Contrast two groups, each given as the values of its players' events."""
    from scipy import stats

    fits = [
        _mean_and_variance(players) if len(players) else (None, 0.0) for players in (first, second)
    ]
    (one, one_variance), (other, other_variance) = fits
    variance = one_variance + other_variance
    if one is None or other is None or min(len(first), len(second)) < 2:
        return Contrast((one, other))
    if variance <= (1e-9 * max(abs(one), abs(other))) ** 2:
        return Contrast((one, other))  # Players who are all exactly alike show no spread.
    freedom = variance**2 / (
        one_variance**2 / (len(first) - 1) + other_variance**2 / (len(second) - 1)
    )
    reach = float(stats.t.isf(LEVEL / 2, freedom)) * variance**0.5
    p = 2 * float(stats.t.sf(abs(one - other) / variance**0.5, freedom))
    return Contrast((one, other), one - other - reach, one - other + reach, p)


def differences(groups: Mapping[str, Sequence[Player]]) -> tuple[Difference, ...]:
    """For each pair of groups and each measure."""
    measures = in_use(COMPARED, chain(*groups.values()))
    found = [_difference(groups, pair, m) for pair in combinations(groups, 2) for m in measures]
    return tuple(
        replace(d, p_holm=p) for d, p in zip(found, holm([d.p for d in found]), strict=True)
    )


def _mean_and_variance(players: Sequence[Values]) -> tuple[float, float]:
    """A group's mean and that mean's variance.

    The variance among players is estimated by the method of moments.
    """
    means, counts = np.array([(values.mean(), values.size) for values in players]).T
    if len(players) < 2:
        return float(means[0]), 0.0
    within = sum(values.var() * values.size for values in players) / max((counts - 1).sum(), 1)
    # An estimate near 0 would give all the weight to the player with most events, so it has a
    # floor.
    spread = means.var(ddof=1)
    between = max(spread - np.mean(within / counts), spread / 2, 1e-30)
    weights = 1 / (between + within / counts)
    mean = np.average(means, weights=weights)
    return float(mean), float(np.average((means - mean) ** 2, weights=weights)) / (len(players) - 1)


def _difference(
    groups: Mapping[str, Sequence[Player]], pair: tuple[str, str], measure: Measure
) -> Difference:
    def samples(name: str) -> Iterator[Values]:
        for values in (player.values(measure) for player in groups[name]):
            if (scaled := measure.scaled(values)).size:
                yield scaled

    def unscaled(value: float | None) -> float | None:
        return None if value is None else measure.unscaled(value)

    def events(name: str) -> int:
        if measure in FREQUENCIES:
            return sum(EVENT_KINDS[measure.event].of(player) for player in groups[name])
        return sum(map(len, samples(name)))

    first, second = (list(samples(name)) for name in pair)
    (one, other), low, high, p = contrast(first, second)
    return Difference(
        measure=measure.name,
        groups=pair,
        players=(len(first), len(second)),
        events=(events(pair[0]), events(pair[1])),
        means=(unscaled(one), unscaled(other)),
        scale=measure.scale,
        estimate=unscaled(None if one is None or other is None else one - other),
        low=unscaled(low),
        high=unscaled(high),
        p=p,
    )
