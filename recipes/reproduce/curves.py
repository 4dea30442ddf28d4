"""Four curves of six coefficients on Moon's slides (thesis 4.1.3).

Run ``python -m recipes.reproduce.curves``.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.optimize import least_squares
from scipy.stats import f_oneway

from ava_torch.analysis import measure_curves
from ava_torch.core.records import Analysis, Regions
from ava_torch.core.span import Span
from ava_torch.ops import fit_logistic
from recipes.datasets import moon
from recipes.evaluate.logistic_fit import Array, points_of
from recipes.scoring import flat_timeline, print_table

_COEFFICIENTS = 6


def logistic(time: Array, pitch: Array) -> float:
    """Like the three below, the sum of squared errors of the best fit, for times in [0, 1]."""
    return len(time) * float(fit_logistic(torch.tensor(time), torch.tensor(pitch)).rmse_st) ** 2


def polynomial(time: Array, pitch: Array) -> float:
    return _linear_error(np.vander(2 * time - 1, _COEFFICIENTS), pitch)


def gaussian(time: Array, pitch: Array) -> float:
    """Two bells. Their heights are linear, so only the centres and widths are searched."""

    def residual(shape: Array) -> Array:
        bells = np.exp(-(((time[:, None] - shape[:2]) / np.exp(shape[2:].clip(-6, 6))) ** 2))
        return bells @ np.linalg.lstsq(bells, pitch, rcond=None)[0] - pitch

    starts = ((0, 0.5, -1.5, 2), (1, 0.5, -1.5, 2), (0, 1, 0, 0))
    return min(2 * least_squares(residual, x, method="lm", max_nfev=100).cost for x in starts)


def fourier(time: Array, pitch: Array) -> float:
    """Two harmonics, of the best among 60 fundamentals."""

    def error(omega: float) -> float:
        angles = omega * time[:, None] * (1, 2)
        return _linear_error(np.c_[np.ones_like(time), np.cos(angles), np.sin(angles)], pitch)

    return min(map(error, np.linspace(0.2, 12, 60)))


def _linear_error(columns: Array, pitch: Array) -> float:
    return float(np.sum((columns @ np.linalg.lstsq(columns, pitch, rcond=None)[0] - pitch) ** 2))


def transitions_of(analysis: Analysis) -> list[Span]:
    """From the middle of the note before each slide to the middle of the note after it."""
    pairs = list(zip(analysis.notes, analysis.notes[1:], strict=False))
    return [
        Span((first.start_s + first.end_s) / 2, (second.start_s + second.end_s) / 2)
        for first, second in pairs
        if first.end_s == second.start_s
        and any(slide.start_s <= first.end_s < slide.end_s for slide in analysis.portamenti)
    ]


def _compare(title: str, points: Sequence[tuple[Array, Array]]) -> None:
    points = [(t / t[-1], pitch) for t, pitch in points if len(t) > _COEFFICIENTS + 1]
    counts = np.array([len(time) for time, _ in points])
    variances = np.array([pitch.var(ddof=1) for _, pitch in points])
    models: Sequence[Callable[[Array, Array], float]] = (logistic, polynomial, gaussian, fourier)
    # The thesis's toolbox divides by the degrees of freedom, for both measures.
    errors = [np.array([fit(*p) for p in points]) / (counts - _COEFFICIENTS) for fit in models]
    rows = []
    for fit, error in zip(models, errors, strict=True):
        p_value = f"{f_oneway(errors[0] ** 0.5, error**0.5).pvalue:.1g}"
        values = (np.mean(error**0.5), np.median(error**0.5), np.mean(1 - error / variances))
        cells = (f"{value:.3f}" for value in values)
        rows.append((fit.__name__.capitalize(), *cells, "" if fit is logistic else p_value))
    header = ("Mean RMSE, st", "Median", "Mean adjusted R²", "p, RMSE against logistic")
    print_table((f"{title} ({len(points)})", *header), rows)


def main() -> None:
    performances = moon()
    flat = flat_timeline(performances)
    labels = [Regions(r.vibratos or (), r.portamenti or ()) for r in performances]
    analyses = measure_curves([r.curve for r in performances], labels)
    _compare("Note to note", points_of(flat, flat.locate([transitions_of(a) for a in analyses])))
    _compare("The slide alone", points_of(flat, flat.locate([a.portamenti for a in analyses])))


if __name__ == "__main__":
    main()
