"""Put the rows of a pitch table on a regular grid.

Times are rounded, often more coarsely than the hop, so that they repeat. Rows are left out. The
grid is therefore fitted to all the times at once, and no error builds up along the file.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.io.tables.delimited import Floats

Flags = NDArray[np.bool_]

_RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)
_USUAL_HOPS_S = np.array(
    [2**power / rate for power in range(4, 13) for rate in _RATES]
    + [half_ms / 2000 for half_ms in range(1, 201)]
)


class Grid(NamedTuple):
    """Frames at ``origin_s + i * hop_s``, and where on them each row lies.

    Attributes:
        position: Whole numbers if the rows are regular; fractions otherwise.
    """

    origin_s: float
    hop_s: float
    position: Floats
    regular: bool


class _Rows(NamedTuple):
    """Ordered times, how coarsely each is rounded, and whether rows are missing after it."""

    times_s: Floats
    rounding_s: Floats
    gap: Flags


def stray_rows(times_s: Floats) -> Flags:
    """True on single rows that are out of order, and whose removal restores the order."""
    padded = np.concatenate([[-np.inf], times_s, [np.inf]])
    before = np.flatnonzero(np.diff(times_s) < 0)
    too_early = padded[before + 3] >= times_s[before]
    too_late = padded[before] <= times_s[before + 1]
    stray = np.zeros(len(times_s), bool)
    stray[before[too_early] + 1] = True
    stray[before[too_late & ~too_early]] = True
    return stray


def rounding_of(times_s: Floats) -> Floats:
    """The step to which each time was rounded, by decimals or by significant digits."""
    magnitude = 10 ** np.floor(np.log10(np.abs(times_s).clip(1e-9)) + 1e-12)

    def coarsest(first: Floats) -> Floats:
        for digits in range(10):
            steps = times_s / (first / 10**digits)
            if np.abs(steps - steps.round()).max() < 1e-4:
                break
        return first / 10**digits

    return np.maximum(coarsest(np.ones_like(times_s)), coarsest(magnitude))


def typical_step(times_s: Floats) -> float:
    """A rough estimate of the hop, from ordered times that are not all the same."""
    distinct, rows = np.unique(times_s, return_counts=True)
    return float(np.quantile(np.diff(distinct) / rows[:-1], 0.4, method="lower"))


def fit_grid(times_s: Floats) -> Grid:
    """The grid on which ordered times lie, to within their rounding."""
    rounding_s, step_s = rounding_of(times_s), typical_step(times_s)
    gap = np.diff(times_s) > np.maximum(1.5 * step_s, step_s + 1.01 * rounding_s[1:])
    rows = _Rows(times_s, rounding_s, gap)
    fitted_s = _fit_hop(rows) or step_s
    faults, grid = _lay_out(rows, fitted_s)
    # The hops that trackers commonly use are exact, so one is preferred unless it fits clearly
    # worse.
    faults += 3 + 0.002 * len(times_s)
    usual_s = {float(_USUAL_HOPS_S[np.abs(_USUAL_HOPS_S - s).argmin()]) for s in (fitted_s, step_s)}
    for hop_s in sorted(usual_s):
        if (usual := _lay_out(rows, hop_s))[0] < faults:
            faults, grid = usual
    return grid


def _fit_hop(rows: _Rows) -> float:
    """Estimate the hop by least squares.

    A first fit within the unbroken runs tells how many rows each gap lacks. A second uses all rows.
    """
    times_s, run = rows.times_s, np.concatenate([[0], rows.gap.cumsum()])
    row = np.arange(len(times_s), dtype=np.float64)
    mean_row, mean_s = (np.bincount(run, x) / np.bincount(run) for x in (row, times_s))
    hop_s = _slope(row - mean_row[run], times_s - mean_s[run])
    if hop_s == 0:
        return 0
    missing = (np.diff(mean_s) / hop_s - np.diff(mean_row)).round()
    frame = row + np.concatenate([[0], missing.cumsum()])[run]
    return _slope(frame - frame.mean(), times_s - times_s.mean())


def _slope(x: Floats, y: Floats) -> float:
    return max(0.0, float((x * y).sum() / (x * x).sum())) if x.any() else 0.0


def _lay_out(rows: _Rows, hop_s: float) -> tuple[float, Grid]:
    """Place the rows on a grid with this hop. Return the number of misfits, and the grid."""
    position, slack = _unround(rows, hop_s), rows.rounding_s / hop_s / 2
    phase = np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
    frame = _frames(rows, hop_s, position - phase)
    residual = rows.times_s / hop_s - frame
    # Each row allows the phases within its rounding. Take 0 if all do, or else the middle.
    low, high = np.quantile(residual - slack, 0.99), np.quantile(residual + slack, 0.01)
    phase = 0.0 if low - 1e-6 <= 0 <= high + 1e-6 else (low + high) / 2
    excess = np.abs(residual - phase) - slack
    clashes = np.sum(np.diff(frame) < 1)
    regular = bool(np.sum(excess > 0.1) + clashes <= 0.02 * len(frame))
    holes = np.sum((np.diff(frame) > 1) & ~rows.gap)
    faults = int(np.sum(excess > 0.1 * slack + 1e-4) + clashes + holes)
    if not regular:
        faults += len(frame)
    return float(faults), Grid(
        float(phase * hop_s), hop_s, frame if regular else position - phase, regular
    )


def _frames(rows: _Rows, hop_s: float, position: Floats) -> Floats:
    """The frame of each row.

    A run of rows is rounded as a whole, which is safer than row by row, unless it hides a gap.
    """
    starts = np.concatenate([[0], rows.gap])
    run, first = starts.cumsum(), np.concatenate([[0], np.flatnonzero(starts)])
    row = np.arange(len(position))
    shift, slack = rows.times_s / hop_s - row, rows.rounding_s / hop_s / 2
    # Times rounded to the hop itself are exact.
    slack = np.where(slack > 0.505, slack + 0.05, slack.clip(0.25, 0.499))
    unbroken = np.maximum.reduceat(shift - slack, first) < np.minimum.reduceat(shift + slack, first)
    together = row + (np.bincount(run, position - row) / np.bincount(run)).round()[run]
    return np.where(unbroken[run], together, position.round())


def _unround(rows: _Rows, hop_s: float) -> Floats:
    """Times in hops, spread out so that each is within half a hop of its frame.

    Rows that share a rounded time are spread evenly around it. Next to a gap or a change of
    rounding some of them may be missing, so they are moved to the side on which the rows continue.
    """
    times_s, rounding_s, gap = rows
    _, first, group, count = np.unique(
        times_s, return_index=True, return_inverse=True, return_counts=True
    )
    edges = np.concatenate([[1], gap | (np.diff(rounding_s) > hop_s), [1]])
    side = (edges[first] - edges[first + count])[group]
    rank = np.arange(len(times_s)) - first[group] - (count[group] - 1) / 2
    spread = rank + side * (rounding_s / hop_s - count[group]) / 2
    return times_s / hop_s + np.where(rounding_s > 1.01 * hop_s, spread, 0)
