"""How often `ava compare` calls two groups different when they are drawn from one population."""

import numpy as np

from ava_torch.comparison.differences import contrast
from ava_torch.comparison.statistics import kolmogorov_smirnov
from recipes.scoring import print_table

DESIGNS = ((2, 2), (3, 3), (3, 8), (5, 5), (12, 12))


def draw_group(players: int, random: np.random.Generator, shift: float = 0) -> list[np.ndarray]:
    """Players who differ as much as their skewed events scatter, and give 3 to 200 of them."""
    counts = np.exp(random.uniform(np.log(3), np.log(200), players)).astype(int)
    return [random.normal(shift) + random.gamma(4, 0.5, count) for count in counts]


def called_different(design: tuple[int, int], trials: int, shift: float = 0) -> np.ndarray:
    """The shares of trials, with players as the sample and with events."""
    random, calls = np.random.default_rng(0), []
    for _ in range(trials):
        groups = draw_group(design[0], random, shift), draw_group(design[1], random)
        by_events = kolmogorov_smirnov(*map(np.concatenate, groups))
        calls.append((contrast(*groups).p < 0.05, by_events.p < 0.05))
    return np.mean(calls, 0)


if __name__ == "__main__":
    rows = (
        [f"{a} and {b}", *(f"{x:.1%}" for x in called_different((a, b), 2000))] for a, b in DESIGNS
    )
    print_table(["Players", "Players as the sample", "Events as the sample (KS)"], rows)
