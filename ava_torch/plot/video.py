"""A video's analysis: the tracked box, and the hand's motion against the pitch."""

import math
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ava_torch.analysis.result import Result
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Vibrato
from ava_torch.core.span import Span
from ava_torch.plot.curve import draw_analysis, draw_curve, shade
from ava_torch.plot.theme import MUTED, SERIES, VIBRATO, new_figure, save_figure, theme
from ava_torch.video.extent import scale_motion
from ava_torch.video.hand import HandTrack
from ava_torch.video.motion import Motion, fine_motion

_COLUMNS = 4
_HAND = SERIES[4]


def plot_video(result: Result, path: str | PathLike[str] | None = None) -> Figure:
    """The whole clip, and under it the longest vibratos, each with a frame and a close-up."""
    analysis, track = result.analysis, result.hand
    if track is None:
        raise ValueError("this result was not made from a hand: use plot_analysis")
    motion = fine_motion(track)
    whole = Span(float(track.times_s[0]), float(track.times_s[-1]))
    longest = sorted(analysis.vibratos, key=lambda v: v.start_s - v.end_s)[:_COLUMNS]
    shown = sorted(longest, key=lambda v: v.start_s)
    has_pitch = bool(analysis.pitch.voiced.any())
    with theme():
        heights = [1.3, 1.1, 1.4] if has_pitch else [1.1, 1.4]
        if shown:
            heights.append(1.2)
        motion_row = 1 if has_pitch else 0
        figure = new_figure(sum(heights) + 0.3)
        grid = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights)
        part = f"part {analysis.settings['part']}" if "part" in analysis.settings else ""
        figure.suptitle(f"{analysis.source} {part}".strip(), x=0.01, ha="left")
        if has_pitch:
            draw_analysis(figure.add_subplot(grid[0, :]), analysis, whole, detail=False)
        _draw_motion(figure.add_subplot(grid[motion_row, :]), motion, analysis, whole)

        times_s = [(v.start_s + v.end_s) / 2 for v in shown]
        times_s = times_s or np.linspace(whole.start_s, whole.end_s, _COLUMNS + 2)[1:-1].tolist()
        frames = np.searchsorted(track.times_s, times_s).clip(max=len(track.times_s) - 1).tolist()
        for column, picture in enumerate(track.video.stills(frames)):
            axes = figure.add_subplot(grid[motion_row + 1, column])
            axes.imshow(picture, extent=(0, track.video.width, track.video.height, 0))
            _draw_box(axes, track, frames[column])
        for column, vibrato in enumerate(shown):
            _draw_close_up(figure.add_subplot(grid[-1, column]), motion, analysis.pitch, vibrato)
        if path is not None:
            save_figure(figure, path)
    return figure


def _draw_motion(axes: Axes, motion: Motion, analysis: Analysis, whole: Span) -> None:
    axes.plot(motion.times_of(slice(None)), 100 * motion.displacement, color=_HAND, linewidth=0.5)
    shade(axes, analysis.vibratos, VIBRATO, alpha=0.15)
    axes.set(xlim=(whole.start_s, whole.end_s), xlabel="time (s)", ylabel="hand (% of its size)")


def _draw_box(axes: Axes, track: HandTrack, frame: int) -> None:
    x, y, width, height = track.boxes[frame]
    where = "no hand"
    if track.seen[frame]:
        axes.add_patch(Rectangle((x, y), width, height, fill=False, color=_HAND, linewidth=1))
        where = f"{x:.0f},{y:.0f},{width:.0f},{height:.0f}"
    axes.set_title(f"{track.times_s[frame]:.1f} s: {where}", fontsize=6.5, color=MUTED)
    axes.set_axis_off()


def _draw_close_up(axes: Axes, motion: Motion, curve: PitchCurve, vibrato: Vibrato) -> None:
    """Draw the hand's motion scaled onto the pitch or, if there is no pitch, the motion alone."""
    samples = motion.samples_of(vibrato)
    times_s, moved = motion.times_of(samples), motion.displacement[samples]
    title = f"{vibrato.rate_hz or math.nan:.1f} Hz"
    if vibrato.extent_st is not None and (fit := scale_motion(motion, curve, vibrato)):
        piece = curve.crop(*map(int, curve.frames_of([vibrato]))).to("cpu")
        centre_midi = float(piece.midi[piece.voiced].median())
        draw_curve(axes, piece, linewidth=0.7, label="pitch")
        axes.plot(times_s + fit.lag_s, centre_midi + fit.gain_st * moved, color=_HAND, label="hand")
        reach_st = 2.5 * vibrato.extent_st
        axes.set_ylim(centre_midi - reach_st, centre_midi + reach_st)
        axes.legend(loc="lower right", ncols=2, fontsize=5.5, borderpad=0, handlelength=1)
        title += f", ±{vibrato.extent_st:.2f} semitones"
    else:
        axes.plot(times_s, 100 * moved, color=_HAND)
    axes.set_title(title, color=VIBRATO, fontsize=7)
    axes.set(xlim=(vibrato.start_s, vibrato.end_s), xlabel="time (s)")
