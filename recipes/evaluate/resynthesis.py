"""How closely the curve model redraws Moon, starting from the default analysis.

The labels only say where to measure. Speed is that of analysis and fit together.
"""

import time

import torch

from ava_torch import analyze
from ava_torch.synthesis import fit_expression
from recipes.datasets import moon
from recipes.judge import summarise


def main() -> None:
    recordings = moon()
    fit_expression(analyze(recordings[0].curve.crop(0, 2000)), steps=1)  # Imports.
    print("Median / 90th percentile of the error, in cents\n")
    print("| Player | In vibratos | In portamenti | Everywhere | × real time |")
    print("|---|---|---|---|---|")
    rows, total_s, spent_s = [], 0.0, 0.0
    for recording in recordings:
        curve, started_s = recording.curve, time.perf_counter()
        fitted = fit_expression(analyze(curve)).curve
        took_s, length_s = time.perf_counter() - started_s, curve.frames * curve.hop_s
        masks = (curve.mask_of(recording.vibratos), curve.mask_of(recording.portamenti), True)
        rows.append([(fitted.midi - curve.midi)[curve.voiced & mask] for mask in masks])
        total_s, spent_s = total_s + length_s, spent_s + took_s
        print(f"| {recording.name} |", *(f"{summarise(e)} |" for e in rows[-1]), end=" ")
        print(f"{length_s / took_s:.0f} |")
    pooled = (summarise(torch.cat(column)) for column in zip(*rows, strict=True))
    print("| All |", *(f"{cents} |" for cents in pooled), f"{total_s / spent_s:.0f} |")


if __name__ == "__main__":
    main()
