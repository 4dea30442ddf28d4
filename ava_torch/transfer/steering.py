"""How a style's tables steer its performer.

The performer decides where and in what combination things happen, and the tables say how often and
how much. A style records the statistics of its performer without steering. Each chance and each
quantity is mapped from those statistics to the table's, so that editing a table changes what is
played.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.records import PARTIAL_TYPES
from ava_torch.performer.context import Context, context_of
from ava_torch.performer.decisions import DECISIONS, NAMES, Decided
from ava_torch.performer.lesson import Lesson
from ava_torch.performer.luck import luck_of
from ava_torch.performer.network import Performer
from ava_torch.performer.playing import played_notes
from ava_torch.synthesis.controls import PlayedNote, without_lean
from ava_torch.synthesis.slides import smallest_interval_st
from ava_torch.transfer.distribution import PERCENTILES, Column
from ava_torch.transfer.markings import marked_slide_chance, marked_vibrato_chance
from ava_torch.transfer.style import Style, StylePerformer
from ava_torch.transfer.tables import ODDS, TABLES, distribution_of

_CALIBRATION_NOTES = 6000
# These are drawn straight from the tables. A player's long notes have narrower vibrato, but a slow
# tune should still have the style's extent.
_DRAWN_FROM_TABLES = ("extent_st", "rate_hz")
_TABLES_OF_DECISION = {
    name: [
        (table, p) for table, own in TABLES.items() for p, d in own.decisions.items() if d == name
    ]
    for name in NAMES
}
"""For each decision, the tables that list it and its name in each."""


def play_by_performer(
    notes: Sequence[PlayedNote], style: Style, seed: int, line: int, may_slide: Sequence[bool]
) -> list[PlayedNote]:
    """The plain notes of a line, as the style's performer plays them."""
    assert style.performer
    context, luck = context_of(notes, may_slide), luck_of(notes, seed, line)
    own = style.performer
    steering = _TableSteering(
        style, context, notes, luck.draws, own.usual_chances, own.usual_percentiles
    )
    with torch.no_grad():
        decided = own.network.decide(context, luck.draws, steering=steering)
    # The thousandth of a semitone stands in for a player who was measured as never drifting.
    drift = (style.drift_st + 1e-3) / (own.usual_drift_st + 1e-3)
    played = played_notes(notes, context, decided, luck.generators, drift)
    # A note that may not slide, such as one of a chord, has no neighbour to lean towards.
    return [n if free else without_lean(n) for n, free in zip(played, may_slide, strict=True)]


def calibrated(performer: Performer, style: Style, lesson: Lesson) -> StylePerformer:
    """Pack a performer for a style, with its statistics on the notes that it learned from."""
    kept = StylePerformer.of(performer)
    count, generator = len(lesson.notes), torch.Generator().manual_seed(0)
    index = torch.randperm(count, generator=generator)[torch.arange(_CALIBRATION_NOTES) % count]
    many = lesson.rows(index)
    luck = torch.rand(len(index), len(DECISIONS), generator=generator, dtype=torch.float64)
    steering = _CalibratingSteering(style, many, luck, count / len(index))
    with torch.no_grad():
        kept.network.decide(many.context, luck, steering=steering)
    chances = {name: steering.chances[name] for name in ODDS}
    percentiles = dict(sorted(steering.percentiles.items()))
    return StylePerformer(kept.weights, chances, percentiles, style.drift_st)


class _TableSteering:
    def __init__(
        self,
        style: Style,
        context: Context,
        notes: Sequence[PlayedNote],
        luck: Tensor,
        chances: dict[str, dict[float, float]],
        percentiles: dict[str, tuple[float, ...]],
    ) -> None:
        self.style, self.context, self.notes, self.luck = style, context, notes, luck
        self.chances, self.percentiles = chances, percentiles

    def chance(self, name: str, chance: Tensor) -> Tensor:
        occasions = ODDS[name].occasions(self.context).numpy()
        usual = np.interp(occasions, list(self.chances[name]), list(self.chances[name].values()))
        steered = _rescaled_chance(chance.numpy(), usual, self._listed_chance(name, occasions))
        if name == "vibrato" and self.style.vibrato:
            steered = marked_vibrato_chance(self.notes, steered)
        elif name in ("slide", "scoop"):
            steered = marked_slide_chance(self.notes, steered)
        return torch.from_numpy(steered)

    def quantity(self, name: str, value: Tensor, earlier: Decided) -> Tensor:
        steered = value
        for table, parameter in _TABLES_OF_DECISION[name]:
            if listed := distribution_of(self.style, table):
                if name in _DRAWN_FROM_TABLES:
                    moved = listed.quantiles(parameter, self.luck[:, NAMES.index(name)].numpy())
                else:
                    usual = self.percentiles[f"{table}.{parameter}"]
                    moved = np.interp(np.asarray(value), usual, listed.percentiles[parameter])
                rows = TABLES[table].rows(self.context, earlier)
                steered = torch.from_numpy(moved).where(rows, steered)
        return steered

    def _listed_chance(self, name: str, occasions: Column) -> Column:
        if name in ("vibrato", "slide", "scoop", "fall"):
            technique = getattr(self.style, "portamento" if name == "slide" else name)
            return technique.chance_at(occasions) if technique else np.zeros_like(occasions)
        shares = dict.fromkeys(PARTIAL_TYPES, np.zeros_like(occasions))
        for slide_type, own in (self.style.partial_slides or {}).items():
            has_room = occasions >= smallest_interval_st(slide_type)
            shares[slide_type] = np.where(has_room, own.chance_at(occasions), 0)
        one_sided = shares["B"] + shares["L"]
        if name == "partial":
            return (one_sided + shares["BL"]).clip(max=1)
        if name == "type_bl":
            return shares["BL"] / (one_sided + shares["BL"]).clip(min=1e-9)
        return shares["L"] / one_sided.clip(min=1e-9)


class _CalibratingSteering(_TableSteering):
    """Records the performer's statistics, while imposing the real player's choices on it."""

    def __init__(self, style: Style, lesson: Lesson, luck: Tensor, weight: float) -> None:
        super().__init__(style, lesson.context, lesson.notes, luck, {}, {})
        self.lesson, self.weight = lesson, weight

    def chance(self, name: str, chance: Tensor) -> Tensor:
        rows, odds = self.lesson.taught[:, NAMES.index(name)], ODDS[name]
        occasions = odds.occasions(self.context)[rows].numpy()
        self.chances[name] = odds.tallied(occasions, chance[rows].numpy(), self.weight)
        return self.lesson.decided[name]

    def quantity(self, name: str, value: Tensor, earlier: Decided) -> Tensor:
        for table, parameter in _TABLES_OF_DECISION[name]:
            rows = (
                TABLES[table].rows(self.context, earlier) & self.lesson.taught[:, NAMES.index(name)]
            )
            usual = np.percentile(value[rows] if rows.any() else value, PERCENTILES)
            self.percentiles[f"{table}.{parameter}"] = tuple((usual.round(4) + 0.0).tolist())
        return super().quantity(name, value, earlier)


def _rescaled_chance(chance: Column, usual: Column, wanted: Column) -> Column:
    """Rescale chances whose mean was ``usual`` to the mean ``wanted``, keeping them from 0 to 1."""
    rarer = chance * wanted / usual.clip(min=1e-9)
    commoner = 1 - (1 - chance) * (1 - wanted) / (1 - usual).clip(min=1e-9)
    return np.where((wanted <= usual) & (wanted < 1), rarer, commoner)
