"""The figure of how playing changes with a number such as the year. Call it inside ``theme()``."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ava_torch.comparison.measures import FREQUENCIES, measure_named
from ava_torch.comparison.players import Groups
from ava_torch.comparison.trends import Trend, points_of
from ava_torch.plot.comparison import group_colors, shortened
from ava_torch.plot.theme import INK, MUTED, new_figure

_ALWAYS_DRAWN = ("vibrato_rate_hz", "vibrato_extent_st", *(m.name for m in FREQUENCIES))
_COLUMNS = 3
_MOST_NAMED = 12


def plot_trends(groups: Groups, trends: Sequence[Trend]) -> Figure:
    """Plot the frequencies, rate and extent against a column, and any measure with a trend."""
    drawn = [trend for trend in trends if trend.measure in _ALWAYS_DRAWN or trend.is_significant]
    drawn.sort(key=lambda trend: measure_named(trend.measure) not in FREQUENCIES)
    rows = math.ceil(len(drawn) / _COLUMNS)
    figure = new_figure(height_in=1.9 * rows)
    for number, trend in enumerate(drawn, 1):
        _draw_trend(figure.add_subplot(rows, _COLUMNS, number), groups, trend)
    return figure


def _draw_trend(axes: Axes, groups: Groups, trend: Trend) -> None:
    measure, colors = measure_named(trend.measure), group_colors(groups)
    players = [player for members in groups.values() for player in members]
    points = points_of(players, trend.column, measure)
    for player, numbers, values in points:
        color = colors[player.group]
        axes.plot(numbers, values, "o-", color=color, linewidth=0.5, ms=3.5, mew=0, clip_on=False)
        if len(points) <= _MOST_NAMED:
            axes.annotate(
                shortened(player.name),
                (numbers[-1], values[-1]),
                xytext=(0, 3),
                textcoords="offset points",
                ha="center",
                fontsize=5,
                color=MUTED,
                in_layout=False,
            )
    if trend.p is not None:
        ends = np.array([trend.at_start, trend.at_end], dtype=float)
        line = (np.geomspace if measure.logarithmic else np.linspace)(*ends)
        style = "-" if trend.is_significant else (0, (4, 3))
        across = np.linspace(*np.array([trend.start, trend.end], dtype=float))
        axes.plot(across, line, color=INK, linestyle=style, scaley=False)
    axes.set(title=measure.title, xlabel=shortened(trend.column))
    axes.margins(x=0.1, y=0.15)
    if measure in FREQUENCIES:
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
