"""The random numbers of a performance, tied to each note's start and not to its number.

To add, remove or change a note therefore leaves the luck of every other note as it was.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.records import Note
from ava_torch.performer.decisions import DECISIONS

_SEEDS_IN_A_RUN = 8
# A steady quantity follows a tide, which sweeps through all its values in about this time. Notes in
# a row are then alike, as a player's are, and even a short tune has the player's usual values.
_TIDES_S = {"extent_st": 5.3, "rate_hz": 4.1, "level_db": 6.7}
_TIDE_JITTER = 0.1  # Of a period, for each note.
_SWELL_PERIODS = 3.7  # The tide runs faster and slower over this many periods.


class Luck(NamedTuple):
    """Of the notes of a line.

    Attributes:
        draws: ``(notes, decisions)``, each evenly distributed between 0 and 1.
        generators: For the noise within each note.
    """

    draws: Tensor
    generators: list[np.random.Generator]


def luck_of(notes: Sequence[Note], seed: int, line: int) -> Luck:
    """Each run of eight seeds shares out every note's luck, so that they try all that is likely."""
    run, turn = divmod(seed, _SEEDS_IN_A_RUN)
    seen: Counter[int] = Counter()
    rows, generators = [], []
    for note in notes:
        start_ms = round(1000 * note.start_s + 0.123) % 2**32  # Round times are far from a tie.
        seen[start_ms] += 1  # The notes of a chord are counted upwards.
        key = [line, start_ms, seen[start_ms]]
        lots = np.random.default_rng([0, run, *key]).random((_SEEDS_IN_A_RUN, len(DECISIONS)))
        generators.append(np.random.default_rng([1, seed, *key]))
        share = (lots < lots[turn]).sum(0)
        rows.append((share + generators[-1].random(len(DECISIONS))) / _SEEDS_IN_A_RUN)
    start_s = np.array([note.start_s for note in notes])
    draws = _with_tides(np.array(rows), start_s, np.random.default_rng([2, seed, line]))
    return Luck(torch.from_numpy(draws), generators)


def _with_tides(luck: np.ndarray, start_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    for column, decision in enumerate(DECISIONS):
        if decision.kind == "steady":
            periods = start_s / _TIDES_S[decision.name] + rng.random()
            periods += 0.25 * np.sin(2 * np.pi * (periods / _SWELL_PERIODS + rng.random()))
            periods += 2 * _TIDE_JITTER * luck[:, column]
            luck[:, column] = np.abs(2 * (periods % 1) - 1)
    return luck
