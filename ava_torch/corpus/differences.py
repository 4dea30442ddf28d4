"""How two groups differ, with their players as the sample.

The model is a mixed one: each player has a mean of their own about the group's, and their events
scatter about that. A player weighs by the inverse of both variances, so a hundred events count for
little more than twenty. The interval is Hartung and Knapp's, with Welch's degrees of freedom.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ava_torch.corpus.players import COMPARED, PARTIAL, Measure, Player, Values
from ava_torch.corpus.statistics import holm

_LEVEL = 0.05
_FEW_PLAYERS = 4


@dataclass(frozen=True, kw_only=True)
class Difference:
    """The first group's typical player against the second's, in one measure.

    Attributes:
        players, events: How many of each group have this measure.
        means: Each group's; geometric ones if the ``scale`` is ``ratio``.
        scale: ``difference``, or ``ratio`` for a measure that spans decades.
        estimate, low, high: The difference or the ratio, and its 95% confidence interval. The
            interval is ``None`` unless each group has two players.
        p_holm: ``p`` corrected for all the differences of the comparison.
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
        """Whether the interval leaves out that the groups are alike."""
        return self.p is not None and self.p < _LEVEL

    def written(self, value: float | None) -> str:
        """A mean, the estimate or an end of the interval, as exactly as the interval warrants."""
        if value is None:
            return "–"
        places = 2
        if self.low is not None and self.high is not None and self.high > self.low:
            places = min(max(1 - math.floor(math.log10(self.high - self.low)), 2), 5)
        return f"{value:z.{places}f}".replace("-", "−")

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        measure = next(m for m in COMPARED if m.name == self.measure)
        subject = f"{'the number of ' * measure.whole}{measure.event} {measure.label}"
        if measure is PARTIAL:
            subject = "the share of slides with a jump"
        too_few = f"Too few players to tell whether {subject} differs"
        counts = f"{self.players[0]} against {self.players[1]}"
        if empty := [name for name, n in zip(self.groups, self.players, strict=True) if not n]:
            return f"{too_few} (no {measure.event} was measured in {' or '.join(empty)})."
        if min(self.players) < 2:
            return f"{too_few} ({counts})."
        if self.estimate is None or self.low is None:
            return f"Within each group all players are alike in {subject}, so it has no interval."

        is_ratio = self.scale == "ratio"
        unit = " times" if is_ratio else f" {measure.unit.removeprefix('± ')}".rstrip()
        interval = f"95% CI {self.written(self.low)} to {self.written(self.high)}{unit}"
        if not self.is_clear and min(self.players) < _FEW_PLAYERS:
            return f"{too_few} ({counts}; {interval})."
        if not self.is_clear:
            return f"No clear difference in {subject} ({interval})."
        relation = "that" if is_ratio else "higher than" if self.estimate > 0 else "lower than"
        size, (first, second) = f"{self.written(abs(self.estimate))}{unit} {relation}", self.groups
        doubt = ", but among so many measures that may be chance" * ((self.p_holm or 0) >= _LEVEL)
        return f"In {first}, {subject} is {size} in {second} ({interval}){doubt}."


class Contrast(NamedTuple):
    """Two groups' means, and their difference's interval and p, as far as the players allow."""

    means: tuple[float | None, float | None]
    low: float | None = None
    high: float | None = None
    p: float | None = None


def contrast(first: Sequence[Values], second: Sequence[Values]) -> Contrast:
    """Between two groups, each given as its players' events."""
    from scipy import stats

    fits = [_group(players) if len(players) else (None, 0.0) for players in (first, second)]
    (one, one_variance), (other, other_variance) = fits
    variance = one_variance + other_variance
    if one is None or other is None or min(len(first), len(second)) < 2:
        return Contrast((one, other))
    if variance <= (1e-9 * max(abs(one), abs(other))) ** 2:
        return Contrast((one, other))  # Players who are all exactly alike show no spread.
    freedom = variance**2 / (
        one_variance**2 / (len(first) - 1) + other_variance**2 / (len(second) - 1)
    )
    reach = float(stats.t.isf(_LEVEL / 2, freedom)) * variance**0.5
    p = 2 * float(stats.t.sf(abs(one - other) / variance**0.5, freedom))
    return Contrast((one, other), one - other - reach, one - other + reach, p)


def differences(groups: Mapping[str, Sequence[Player]]) -> tuple[Difference, ...]:
    """For each pair of groups and each measure."""
    found = [_difference(groups, pair, m) for pair in combinations(groups, 2) for m in COMPARED]
    return tuple(
        replace(d, p_holm=p) for d, p in zip(found, holm([d.p for d in found]), strict=True)
    )


def _group(players: Sequence[Values]) -> tuple[float, float]:
    """The mean and its variance. The variance among players is by the method of moments."""
    means, counts = np.array([(values.mean(), values.size) for values in players]).T
    if len(players) < 2:
        return float(means[0]), 0.0
    within = sum(values.var() * values.size for values in players) / max((counts - 1).sum(), 1)
    # An estimate near 0 would hand all the weight to whoever plays most, so it is kept from there.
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
            if (scaled := np.log(values[values > 0]) if measure.logarithmic else values).size:
                yield scaled

    def unscaled(value: float | None) -> float | None:
        return float(np.exp(min(value, 99))) if measure.logarithmic and value is not None else value

    first, second = (list(samples(name)) for name in pair)
    (one, other), low, high, p = contrast(first, second)
    return Difference(
        measure=measure.name,
        groups=pair,
        players=(len(first), len(second)),
        events=(sum(map(len, first)), sum(map(len, second))),
        means=(unscaled(one), unscaled(other)),
        scale="ratio" if measure.logarithmic else "difference",
        estimate=unscaled(None if one is None or other is None else one - other),
        low=unscaled(low),
        high=unscaled(high),
        p=p,
    )
