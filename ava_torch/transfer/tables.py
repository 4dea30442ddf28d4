"""Which of a performer's decisions each table of a style lists, and for which notes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ava_torch.core.records import PARTIAL_TYPES
from ava_torch.performer.context import Context
from ava_torch.performer.decisions import Decided
from ava_torch.transfer.distribution import Column, Distribution
from ava_torch.transfer.style import INTERVALS_ST, LEAPS_ST, NOTE_LENGTHS_S, Style

_PRIOR_EVENTS = 2


class StyleTable(NamedTuple):
    """One `Distribution` of a style.

    Attributes:
        rows: Which notes are its events.
        facts: Its parameters that describe the occasion, and are nobody's decision.
        decisions: The decision behind each of its other parameters.
    """

    rows: Callable[[Context, Decided], Tensor]
    facts: tuple[str, ...]
    decisions: dict[str, str]


class Odds(NamedTuple):
    """How the chance of a choice is listed.

    Attributes:
        occasions: What it depends on, for each note.
        points: The occasions at which it is listed.
        prior: What is assumed of those that a short recording never reaches. Only the shape
            counts: the level is the recording's own.
    """

    occasions: Callable[[Context], Tensor]
    points: Sequence[float]
    prior: Sequence[float]

    def tallied(self, occasions: Column, taken: Column, weight: float = 1) -> dict[float, float]:
        """The chance at each point. Each occasion is shared between the two points around it."""
        points, prior = self.points, np.array(self.prior)
        weights = np.array([np.interp(occasions, points, row) for row in np.eye(len(points))])
        seen, taken = weight * weights.sum(-1), weight * weights @ taken
        expected = (prior * (taken.sum() + 1) / (seen @ prior + 1)).clip(max=1)
        chance = (taken + _PRIOR_EVENTS * expected) / (seen + _PRIOR_EVENTS)
        return dict(zip(points, chance.round(3).tolist(), strict=True))


_BESIDE_REST = Odds(lambda c: c.length_s, NOTE_LENGTHS_S, (0.1, 0.2, 0.25, 0.25, 0.25))
BY_LEAP = Odds(lambda c: c.rise_st.abs(), LEAPS_ST, (1.0, 1.0, 1.0, 1.0))
ODDS = {
    "vibrato": Odds(lambda c: c.length_s, NOTE_LENGTHS_S, (0.02, 0.2, 0.6, 0.85, 0.95)),
    "slide": Odds(
        lambda c: c.rise_st,
        INTERVALS_ST,
        (0.1, 0.2, 0.3, 0.4, 0.25, 0.2, 0.2, 0.25, 0.4, 0.3, 0.2, 0.1),
    ),
    "scoop": _BESIDE_REST,
    "fall": _BESIDE_REST,
    **dict.fromkeys(("partial", "type_bl", "type_l"), BY_LEAP),
}
"""How the chance of each of the performer's choices is listed."""


def _prefixed(prefix: str, *parameters: str) -> dict[str, str]:
    return {name: prefix + name for name in parameters}


def _partial_slide_table(rows: Callable[[Decided], Tensor]) -> StyleTable:
    decisions = _prefixed("partial_", "slid_share", "duration_s")
    return StyleTable(lambda _, decided: rows(decided) > 0, ("interval_st",), decisions)


def _rest_slide_table(name: str) -> StyleTable:
    decisions = _prefixed(f"{name}_", "reach_st", "halfway_s", "duration_s", "asymmetry")
    return StyleTable(lambda _, decided: decided[name] > 0, (), decisions)


def _edge_table(side: str, rows: Callable[[Context, Decided], Tensor]) -> StyleTable:
    return StyleTable(rows, ("note_s",), _prefixed(f"{side}_", "slope_db", "dip_db", "dip_s"))


TABLES = {
    "vibrato": StyleTable(
        lambda _, d: d["vibrato"] > 0,
        ("note_s",),
        _prefixed("", "delay_s", "early_end_s", "rate_hz", "extent_st", "start_level", "end_level")
        | _prefixed("", "rate_change", "extent_irregularity", "rate_irregularity"),
    ),
    "portamento": StyleTable(
        lambda _, d: d["slide"] > d["partial"],
        ("interval_st", "direction"),
        _prefixed("slide_", "duration_s", "asymmetry"),
    ),
    "B": _partial_slide_table(lambda d: d["partial"] - d["type_bl"] - d["type_l"]),
    "L": _partial_slide_table(lambda d: d["type_l"]),
    "BL": _partial_slide_table(lambda d: d["type_bl"]),
    "scoop": _rest_slide_table("scoop"),
    "fall": _rest_slide_table("fall"),
    "dynamics.note": StyleTable(
        lambda c, _: c.length_s > 0, ("note_s",), _prefixed("", "level_db", "peak_time")
    ),
    "dynamics.attack": _edge_table("start", lambda c, _: ~c.legato),
    "dynamics.slide_in": _edge_table("start", lambda _, d: d["slide"] > 0),
    "dynamics.change_in": _edge_table("start", lambda c, d: c.legato & (d["slide"] == 0)),
    "dynamics.release": _edge_table("end", lambda c, _: ~c.next_legato),
    "dynamics.slide_out": _edge_table("end", lambda _, d: d["next_slide"] > 0),
    "dynamics.change_out": _edge_table("end", lambda c, d: c.next_legato & (d["next_slide"] == 0)),
    "dynamics.vibrato": StyleTable(
        lambda _, d: d["vibrato"] > 0, ("note_s",), _prefixed("", "amplitude_db")
    ),
}


def distribution_of(style: Style, table: str) -> Distribution | None:
    """What the style lists under one of `TABLES`, if anything."""
    if table.startswith("dynamics."):
        return (style.dynamics or {}).get(table.removeprefix("dynamics."))
    if table in PARTIAL_TYPES:
        technique = (style.partial_slides or {}).get(table)
    else:
        technique = getattr(style, table)
    return technique.parameters if technique else None
