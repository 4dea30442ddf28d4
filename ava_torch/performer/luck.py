"""The random numbers of a performance, tied to each note's start and not to its number.

Adding, removing or changing a note therefore leaves the draws of every other note as they were.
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
# A steady quantity follows a slow triangle wave, which passes through all its values in about this
# time. Neighbouring notes are then alike, as a player's are, and even a short tune has the player's
# usual values.
_WAVE_PERIODS_S = {"extent_st": 5.3, "rate_hz": 4.1, "level_db": 6.7}
_WAVE_JITTER = 0.1  # Each note is moved along the wave by up to this share of a period.
_WAVE_DRIFT_PERIODS = 3.7  # The wave speeds up and slows down over this many periods.


class Luck(NamedTuple):
    """Of the notes of a line.

    Attributes:
        draws: ``(notes, decisions)``, each evenly distributed between 0 and 1.
        generators: For the noise within each note.
    """

    draws: Tensor
    generators: list[np.random.Generator]


def luck_of(notes: Sequence[Note], seed: int, line: int) -> Luck:
    """Draw the random numbers for a line.

    They are stratified over each run of eight seeds, so that those seeds cover the likely choices.
    """
    run, turn = divmod(seed, _SEEDS_IN_A_RUN)
    seen: Counter[int] = Counter()
    rows, generators = [], []
    for note in notes:
        # The odd offset keeps round times away from a tie in the rounding.
        start_ms = round(1000 * note.start_s + 0.123) % 2**32
        seen[start_ms] += 1  # The notes of a chord are counted upwards.
        key = [line, start_ms, seen[start_ms]]
        lots = np.random.default_rng([0, run, *key]).random((_SEEDS_IN_A_RUN, len(DECISIONS)))
        generators.append(np.random.default_rng([1, seed, *key]))
        share = (lots < lots[turn]).sum(0)
        rows.append((share + generators[-1].random(len(DECISIONS))) / _SEEDS_IN_A_RUN)
    start_s = np.array([note.start_s for note in notes])
    draws = _with_slow_waves(np.array(rows), start_s, np.random.default_rng([2, seed, line]))
    return Luck(torch.from_numpy(draws), generators)


def _with_slow_waves(luck: np.ndarray, start_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    for column, decision in enumerate(DECISIONS):
        if decision.kind == "steady":
            periods = start_s / _WAVE_PERIODS_S[decision.name] + rng.random()
            periods += 0.25 * np.sin(2 * np.pi * (periods / _WAVE_DRIFT_PERIODS + rng.random()))
            periods += 2 * _WAVE_JITTER * luck[:, column]
            luck[:, column] = np.abs(2 * (periods % 1) - 1)
    return luck
