"""The batched logistic fit against SciPy on Moon: ``python -m recipes.evaluate.logistic_fit``."""

import math
import time
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import curve_fit

from ava_torch.core.masks import Runs
from ava_torch.core.segments import longest_overlap
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.jumps import jumps_in
from ava_torch.portamento.measure import measure_portamenti
from recipes.datasets import moon
from recipes.scoring import flat_timeline, print_table

Array = NDArray[np.float64]

# An asymptote this far beyond every pitch of its slide has run away.
_RUNAWAY_ST = 2.0


def points_of(flat: Timeline, runs: Runs) -> list[tuple[Array, Array]]:
    """The times from the start, and the pitches, of the longest unbroken stretch of each run."""
    points = []
    for start, stop in zip(*longest_overlap(runs, flat.unbroken), strict=True):
        frames = flat.tracked[start:stop].nonzero()[:, 0]
        pitch_midi = flat.pitch_midi[start + frames]
        points.append((frames.numpy() * flat.hop_s, pitch_midi.double().numpy()))
    return points


def _richards(t: Array, a: float, b: float, g: float, low: float, m: float, up: float) -> Array:
    return low + (up - low) / (1 + a * np.exp(-g * (t - m))) ** (1 / b)


def fit_with_scipy(times_s: Array, pitch_midi: Array) -> tuple[float, float, float] | None:
    """The two asymptotes and the RMSE, from the start values and bounds of thesis table 4.2."""
    start = (0.8763, 1, 0, pitch_midi.min(), 0.1, pitch_midi.max())
    bounds = ((0, 0, -np.inf, 1, 0, 1), (np.inf, np.inf, np.inf, 128, np.inf, 128))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fitted, _ = curve_fit(_richards, times_s, pitch_midi, start, bounds=bounds)
        except (RuntimeError, ValueError):
            return None
        error = _richards(times_s, *fitted) - pitch_midi
    return fitted[3], fitted[5], math.sqrt(np.mean(error**2))


def _summary(
    fits: Sequence[tuple[float, float, float] | None], pitches_midi: Sequence[Array]
) -> tuple[object, ...]:
    done = [(fit, pitch) for fit, pitch in zip(fits, pitches_midi, strict=True) if fit is not None]
    beyond_st = [max(p.min() - min(fit[:2]), max(fit[:2]) - p.max()) for fit, p in done]
    median, worst = np.percentile([fit[2] for fit, _ in done], (50, 95))
    runaways = sum(distance > _RUNAWAY_ST for distance in beyond_st)
    return len(fits), len(fits) - len(done), runaways, f"{median:.3f}", f"{worst:.3f}"


def main() -> None:
    torch.set_num_threads(1)
    performances = moon()
    slides = [recording.portamenti or () for recording in performances]
    flat = flat_timeline(performances)
    runs = flat.locate(slides)
    points = points_of(flat, runs)
    # A partial slide reaches the note beyond its jump, which may lie just outside the label.
    jumps = jumps_in(flat, slides)
    reached = (a.where(jumps.found, b) for a, b in zip(jumps.whole, runs, strict=True))
    pitches_midi = [
        flat.pitch_midi[start:stop][flat.voiced[start:stop]].double().numpy()
        for start, stop in zip(*reached, strict=True)
    ]

    ours_s = math.inf
    for _ in range(3):
        started = time.process_time()
        measured = [p for own in measure_portamenti(flat, slides, as_in_thesis=True) for p in own]
        ours_s = min(ours_s, time.process_time() - started)
    ours = [None if p.rmse_st is None else (p.from_midi, p.to_midi, p.rmse_st) for p in measured]
    started = time.process_time()
    theirs = [fit_with_scipy(*slide) for slide in points]
    scipy_s = time.process_time() - started

    print_table(
        ("Fit", "Slides", "Failed", "Runaway", "Median RMSE, st", "95th percentile", "Speed"),
        (
            ("ava-torch", *_summary(ours, pitches_midi), f"{scipy_s / ours_s:.0f}×"),
            (
                "SciPy `curve_fit`",
                *_summary(theirs, pitches_midi),
                f"1× ({len(points) / scipy_s:.0f}/s)",
            ),
        ),
    )


if __name__ == "__main__":
    main()
