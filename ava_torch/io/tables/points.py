"""From the points that a file lists to a pitch curve, whatever the format."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.units import HOP_S
from ava_torch.io import limits
from ava_torch.io.tables.delimited import Floats
from ava_torch.io.tables.filler import filler_frames
from ava_torch.io.tables.grid import Flags, Grid, fit_grid, rounding_of, stray_rows, typical_step
from ava_torch.io.text import PathLike, say_passed_over

_ONE_CURVE = "Keep one curve in a file, in order of time"


@dataclass(frozen=True)
class Points:
    """Times and pitches as listed. A pitch that is not positive, or NaN, is unvoiced.

    Attributes:
        lines: Where each point stands, if the format has lines.
        drawn: Whether points far apart are joined by lines, as in a stylised PitchTier.
    """

    path: PathLike
    times_s: Floats
    f0_hz: Floats
    lines: Sequence[int] | None = None
    drawn: bool = False

    def error(self, point: int | np.integer, cause: str, remedy: str) -> AvaError:
        line = None if self.lines is None else self.lines[int(point)]
        return file_error(self.path, cause, remedy, line=line)


def curve_of(points: Points, *, keep_filler: bool = False) -> PitchCurve:
    """Check the points, fit their grid, and leave every frame without a pitch unvoiced."""
    _check_times(points)
    _check_pitches(points)
    f0_hz = np.where(points.f0_hz > 0, points.f0_hz, 0)
    rows, strays = _in_order(points)
    times_s = points.times_s[rows]
    if len(rows) == 0:
        return _curve(np.zeros(1), HOP_S, 0)
    if times_s[0] == times_s[-1]:
        if len(rows) > 2:
            raise points.error(rows[1], "every row has the same time", _ONE_CURVE)
        return _curve(f0_hz[rows[:1]], HOP_S, times_s[0])
    if not keep_filler:
        f0_hz[rows[filler_frames(f0_hz[rows])]] = 0

    _check_spacing(points, rows)
    grid = fit_grid(times_s)
    if not grid.regular or grid.hop_s > limits.MAX_HOP_S:
        say_passed_over(points.path, len(f0_hz) - len(rows), "row", "out of order")
    if grid.hop_s > limits.MAX_HOP_S or (points.drawn and not grid.regular and grid.hop_s > 0.03):
        sparse = Grid(times_s[0], HOP_S, (times_s - times_s[0]) / HOP_S, regular=False)
        return _interpolate(sparse, f0_hz[rows], reach=np.inf)
    if not grid.regular:
        return _interpolate(grid, f0_hz[rows], reach=2.5)

    stray_frames = ((points.times_s[strays] - grid.origin_s) / grid.hop_s).round()
    near = (stray_frames >= grid.position[0] - 1) & (stray_frames <= grid.position[-1] + 1)
    # If two rows fall on one frame the first is kept, so a stray row can only fill a hole.
    frames, first = np.unique(
        np.concatenate([grid.position, stray_frames[near]]), return_index=True
    )
    dropped = len(f0_hz) - len(frames)
    say_passed_over(points.path, dropped, "row", "out of order, or at another's time")
    values = np.zeros(int(frames[-1] - frames[0]) + 1)
    values[(frames - frames[0]).astype(int)] = f0_hz[np.concatenate([rows, strays[near]])[first]]
    return _curve(values, grid.hop_s, grid.origin_s + frames[0] * grid.hop_s)


def _curve(f0_hz: Floats, hop_s: float, start_s: float) -> PitchCurve:
    return PitchCurve(torch.from_numpy(f0_hz.astype(np.float32)), float(hop_s), float(start_s))


def _check_times(points: Points) -> None:
    if (bad := ~(np.abs(points.times_s) <= limits.MAX_TIME_S)).any():
        time_s = points.times_s[bad.argmax()]
        beyond = f"the time {time_s:g} s is beyond the limit of {limits.MAX_TIME_S:,.0f} s"
        cause = "the time is missing" if np.isnan(time_s) else beyond
        raise points.error(bad.argmax(), cause, "Correct or remove the row")


def _check_pitches(points: Points) -> None:
    f0_hz, steps_s = points.f0_hz, np.diff(points.times_s)
    bad = (f0_hz > limits.MAX_PITCH_HZ) | ((f0_hz > 0) & (f0_hz < limits.MIN_PITCH_HZ))
    if not bad.any():
        return
    if len(steps_s) and np.all(steps_s > 0):
        # If this is really a file of labels, the more helpful error is that its rows are far apart.
        _check_spacing(points, np.arange(len(f0_hz)))
    raise points.error(
        bad.argmax(),
        f"{f0_hz[bad.argmax()]:g} Hz is not a pitch, which lies from "
        f"{limits.MIN_PITCH_HZ:g} to {limits.MAX_PITCH_HZ:g} Hz",
        "Correct the row, or say what the table holds with --pitch-columns and --pitch-unit",
    )


def _in_order(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows that are in order of time, and of the stray rows that are not."""
    rows = np.arange(len(points.times_s))
    steps_s = np.diff(points.times_s)
    if np.sum(steps_s < 0) > np.sum(steps_s > 0):
        rows = rows[::-1]
    stray = stray_rows(points.times_s[rows])
    rows, strays = rows[~stray], rows[stray]
    back: Flags = np.diff(points.times_s[rows]) < 0
    if back.any() or len(strays) > 2 + 0.02 * len(rows):
        row = rows[back.argmax() + 1] if back.any() else strays[0]
        raise points.error(row, f"the time goes back to {points.times_s[row]:g} s", _ONE_CURVE)
    return rows, strays


def _check_spacing(points: Points, rows: np.ndarray) -> None:
    times_s = points.times_s[rows]
    span_s, step_s = times_s[-1] - times_s[0], typical_step(times_s)
    in_ms = "If the times are milliseconds, pass --time-unit ms"
    if span_s > limits.MAX_DURATION_S:
        cause = f"the times span {span_s / 3600:,.0f} hours, and the limit is 24"
        raise points.error(rows[np.diff(times_s).argmax() + 1], cause, f"Split it. {in_ms}")
    if step_s > limits.MAX_HOP_S and not points.drawn and np.any(points.f0_hz > 0):
        cause = f"its rows are {step_s:.3g} s apart, too far for a pitch curve"
        remedy = f"Export the pitch track, not notes or labels. {in_ms}"
        raise file_error(points.path, cause, remedy)
    if step_s < limits.MIN_HOP_S or span_s / step_s > limits.MAX_FRAMES:
        cause = f"its rows are only {step_s:.3g} s apart, over {span_s:g} s"
        raise file_error(points.path, cause, "Export it with a step of 1 to 20 ms")
    # Rounding can make times repeat, but only if it is coarser than the step. The pitch then
    # continues smoothly across the repeat.
    f0_hz = np.nan_to_num(points.f0_hz[rows]).clip(0)
    leaps = np.abs(np.diff(f0_hz)) > 0.06 * f0_hz[1:]
    repeated = np.diff(times_s) == 0
    if leaps[repeated].sum() < repeated.sum() / 2:
        repeated &= rounding_of(times_s)[1:] < step_s
    if repeated.sum() > 2 + 0.02 * len(rows):
        row = rows[repeated.argmax() + 1]
        raise points.error(row, f"the time {points.times_s[row]:g} s is repeated", _ONE_CURVE)


def _interpolate(grid: Grid, f0_hz: Floats, reach: float) -> PitchCurve:
    """Join voiced points up to ``reach`` frames apart, for rows that lie on no grid."""
    position = np.maximum.accumulate(grid.position)
    frames = np.arange(round(position[0]), round(position[-1]) + 1)
    after = np.searchsorted(position, frames).clip(1, len(position) - 1)
    joined = (np.diff(position) <= reach) & (f0_hz[1:] > 0) & (f0_hz[:-1] > 0)
    nearest = after - (frames - position[after - 1] < position[after] - frames)
    alone = np.where(np.abs(position[nearest] - frames) <= 0.5, f0_hz[nearest], 0)
    values = np.where(joined[after - 1], np.interp(frames, position, f0_hz), alone)
    return _curve(values, grid.hop_s, grid.origin_s + frames[0] * grid.hop_s)
