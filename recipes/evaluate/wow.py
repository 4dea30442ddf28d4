"""How often wow is found in real playing to which it was added, and in playing that has none."""

import math
from dataclasses import replace

import numpy as np
import torch

from ava_torch import Analysis, PitchCurve, analyze
from ava_torch.analysis import analyze_curves
from ava_torch.analysis.wow import find_wow
from recipes import datasets
from recipes.scoring import print_table

_RATES_HZ = {"33 rpm": 100 / 180, "45 rpm": 0.75, "78 rpm": 1.3, "Tape, 2.2 Hz": 2.2}
_DEPTHS_ST = (0.1, 0.2, 0.3)


def with_wow(curve: PitchCurve, rate_hz: float, depth_st: float) -> PitchCurve:
    swing_st = depth_st * torch.sin(2 * math.pi * rate_hz * curve.times_s)
    return replace(curve, f0_hz=curve.f0_hz * torch.exp2(swing_st / 12).float())


def summary(analyses: list[Analysis], rate_hz: float, depth_st: float) -> str:
    """How many recordings are found to have that wow, and the median error of its depth."""
    found = [
        np.median([(w.rate_hz, w.depth_st) for w in wows], 0)
        for wows in map(find_wow, analyses)
        if wows
    ]
    errors = [abs(depth / depth_st - 1) for rate, depth in found if abs(rate - rate_hz) < 0.03]
    return f"{len(errors)} ({np.median(errors):.0%})" if errors else "0"


def main() -> None:
    root = datasets.data_root()
    flutes = [analyze(path).pitch for path in sorted(root.glob("flute/*/*.opus"))]
    clean = flutes + [item.curve for item in (*datasets.moon(), *datasets.jingju())]
    clean += [item.curve for item in datasets.excerpts()]
    false = sum(bool(find_wow(analysis)) for analysis in analyze_curves(clean))
    print(f"Wow is found in {false} of {len(clean)} recordings that have none.")

    cellos = [analyze(path).pitch for path in sorted(root.glob("cello/op*/*"))]
    rows = [
        [name]
        + [
            summary(analyze_curves([with_wow(c, rate_hz, depth) for c in cellos]), rate_hz, depth)
            for depth in _DEPTHS_ST
        ]
        for name, rate_hz in _RATES_HZ.items()
    ]
    print_table([f"Of {len(cellos)} cello records", *(f"{d} st" for d in _DEPTHS_ST)], rows)


if __name__ == "__main__":
    main()
