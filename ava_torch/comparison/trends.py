"""How playing changes with a number such as the year, with players as the sample.

Each player gives one point: the mean of their recordings' numbers, and the mean of their measures.
A straight line is fitted through those points by least squares.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ava_torch.comparison.differences import LEVEL, MAY_BE_CHANCE, as_exact_as
from ava_torch.comparison.measures import COMPARED, Measure, Values, in_use, measure_named
from ava_torch.comparison.players import Player
from ava_torch.comparison.statistics import holm, varies

_FEWEST_PLAYERS = 3


@dataclass(frozen=True, kw_only=True)
class Trend:
    """The straight line of one measure against one numeric column of the table of recordings.

    Attributes:
        players: How many have both the number and the measure.
        start, end: The lowest and the highest number of any of their recordings.
        scale: ``difference``, or ``ratio`` for a measure that spans decades.
        at_start, at_end: The measure on the line at those two numbers.
        estimate, low, high: The change from start to end, and its 95% confidence interval.
        p_holm: ``p`` corrected for all the trends against the same column.

    Examples:
        >>> trend = Trend(column="year", measure="vibrato_rate_hz", players=2, scale="difference")
        >>> trend.sentence
        'Too few players to tell whether vibrato rate changes with year (2).'
    """

    column: str
    measure: str
    players: int
    start: float | None = None
    end: float | None = None
    scale: str
    at_start: float | None = None
    at_end: float | None = None
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    p_holm: float | None = None

    @property
    def is_significant(self) -> bool:
        """Whether the trend holds at the 5% level after the correction for multiple tests."""
        return self.p_holm is not None and self.p_holm < LEVEL

    def written(self, value: float | None) -> str:
        """Format a value or a change, with as many decimals as the interval warrants."""
        return as_exact_as(value, self.low, self.high)

    @property
    def sentence(self) -> str:
        """The finding in plain words."""
        measure = measure_named(self.measure)
        question = f"whether {measure.subject} changes with {self.column}"
        if self.players < _FEWEST_PLAYERS:
            return f"Too few players to tell {question} ({self.players})."
        if self.p is None or self.at_start is None or self.at_end is None:
            return f"The players vary too little to tell {question}."
        if self.p >= LEVEL:
            return f"No clear trend in {measure.subject}."
        verb = "rises" if self.at_end > self.at_start else "falls"
        # The fitted line may leave the possible range, so it is clipped to 0, and to 1 for a share.
        most = 1 if measure.field.endswith("share") else math.inf
        first, last = (self.written(min(max(at, 0), most)) for at in (self.at_start, self.at_end))
        doubt = "" if self.is_significant else MAY_BE_CHANCE
        return (
            f"As {self.column} goes from {self.start:g} to {self.end:g}, {measure.subject} {verb} "
            f"from {first} to {last}{measure.unit_in_words}{doubt}."
        )


class PlayerPoints(NamedTuple):
    """One player's recordings: the number from the table, and the measure, of each."""

    player: Player
    numbers: Values
    values: Values


def numeric_columns(players: Iterable[Player]) -> list[str]:
    """The columns of the table of recordings that hold more than one number."""
    numbers = defaultdict(set)
    for take in (take for player in players for take in player.takes):
        for column, fact in take.facts.items():
            if isinstance(fact, float):
                numbers[column].add(fact)
    return [column for column, own in numbers.items() if len(own) > 1]


def points_of(players: Iterable[Player], column: str, measure: Measure) -> list[PlayerPoints]:
    """Each player's points. A player named in the table counts once, even in several groups."""
    pairs: dict[object, list[tuple[float, float]]] = defaultdict(list)
    owners: dict[object, Player] = {}
    for player in players:
        for take in player.takes:
            number, value = take.facts.get(column), take.figures[measure]
            if isinstance(number, float) and np.isfinite(value):
                person = take.player or player
                owners.setdefault(person, player)
                pairs[person].append((number, value))
    return [PlayerPoints(owners[person], *np.array(sorted(own)).T) for person, own in pairs.items()]


def trends(groups: Mapping[str, Sequence[Player]]) -> tuple[Trend, ...]:
    """For each numeric column and each measure, over the players of all the groups."""
    players = [player for members in groups.values() for player in members]
    corrected = []
    for column in numeric_columns(players):
        found = [
            _trend(points_of(players, column, m), column, m) for m in in_use(COMPARED, players)
        ]
        p_holm = holm([trend.p for trend in found])
        corrected += [replace(trend, p_holm=p) for trend, p in zip(found, p_holm, strict=True)]
    return tuple(corrected)


def _trend(points: Sequence[PlayerPoints], column: str, measure: Measure) -> Trend:
    from scipy import stats

    untested = Trend(column=column, measure=measure.name, players=len(points), scale=measure.scale)
    x = np.array([own.numbers.mean() for own in points])
    y = np.array([measure.scaled(own.values).mean() for own in points])
    if len(points) < _FEWEST_PLAYERS or not (varies(x) and varies(y)):
        return untested
    line = stats.linregress(x, y)
    numbers = np.concatenate([own.numbers for own in points])
    start, end = float(numbers.min()), float(numbers.max())
    change = line.slope * (end - start)
    reach = stats.t.isf(LEVEL / 2, len(points) - 2) * line.stderr * (end - start)
    return replace(
        untested,
        start=start,
        end=end,
        at_start=measure.unscaled(line.intercept + line.slope * start),
        at_end=measure.unscaled(line.intercept + line.slope * end),
        estimate=measure.unscaled(change),
        low=measure.unscaled(change - reach),
        high=measure.unscaled(change + reach),
        p=float(line.pvalue),
    )
