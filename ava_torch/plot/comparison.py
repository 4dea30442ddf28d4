"""The figures of a comparison. Call these inside ``theme()``."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, cycle
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ava_torch.comparison.measures import DURATION, FREQUENCIES, MEASURES, Measure, Values, in_use
from ava_torch.comparison.players import PITCH_EDGES_MIDI, Groups, Player, pooled
from ava_torch.comparison.result import PLAYER_SUMMARIES, player_figures
from ava_torch.comparison.statistics import envelope, silverman_bandwidth, smooth
from ava_torch.core.units import note_name
from ava_torch.plot.curve import name_pitches
from ava_torch.plot.fonts import families_for, legible
from ava_torch.plot.theme import INK, SERIES, new_figure

MOST_PLAYERS_DRAWN = 12
"""The most players drawn in each group. Tables and tests always cover all of them."""

FEWEST_FOR_ENVELOPE = 20
_FEWEST_FOR_BOX, _FEWEST_EVENTS_FOR_BOX = 4, 10
_LONGEST_NAME = 24
_MOST_BOX_PANELS = 6  # in one row
_PITCH_BANDWIDTH_BINS = 2
_ROUNDING_ERROR = 1e-9


def group_colors(groups: Groups) -> dict[str, str]:
    """The colour of each group, the same in every figure."""
    return dict(zip(groups, cycle(SERIES)))


def plot_envelopes(groups: Groups, event: str) -> Figure:
    """Smoothed histograms of each measure: bold for a group, faint for its players."""
    measures = _measures_of(event)
    rows = math.ceil(len(measures) / 3)
    figure = new_figure(height_in=1.75 * rows)
    panels = list(figure.subplots(rows, 3, gridspec_kw={"wspace": 0.08}).flat)
    for axes, measure in zip(panels, measures, strict=False):
        (_draw_counts if measure.whole else _draw_envelopes)(axes, groups, measure)
        _draw_small_groups(axes, groups, measure)
        axes.set(xlabel=_short_title(measure), yticks=[], ylim=(0, None))
        axes.spines["left"].set_visible(False)
    for unused in panels[len(measures) :]:
        unused.axis("off")
    _legend(panels[-1], groups, "center" if len(measures) < len(panels) else "upper right")
    return figure


def plot_player_boxes(groups: Groups, event: str) -> Figure:
    """A box of each player's events, for each measure."""
    colors = group_colors(groups)
    players = [player for members in groups.values() for player in _players_to_draw(members)]
    measures = _measures_of(event)
    rows = math.ceil(len(measures) / _MOST_BOX_PANELS)
    figure = new_figure(height_in=rows * (0.6 + 0.2 * len(players)))
    panels = list(figure.subplots(rows, math.ceil(len(measures) / rows), sharey=True).flat)
    for unused in panels[len(measures) :]:
        unused.remove()
    for axes, measure in zip(panels, measures, strict=False):
        for row, player in enumerate(players):
            values = player.values(measure)
            draw = _box if values.size >= _FEWEST_EVENTS_FOR_BOX else _points
            draw(axes, values, row, colors[player.group])
        _finish_boxes(axes, measure, [player.name for player in players])
        axes.set_xlabel(_short_title(measure).replace(" (", "\n("))
    return figure


def plot_group_boxes(groups: Groups) -> Figure:
    """A box of each group's players, for each figure that stands for a player."""
    shown = [(measure, "mean") for measure in in_use(FREQUENCIES, chain(*groups.values()))]
    shown += [(m, s) for m, summaries in PLAYER_SUMMARIES.items() for s in summaries]
    rows = math.ceil(len(shown) / 4)
    figure = new_figure(height_in=rows * (0.55 + 0.22 * len(groups)))
    panels = list(figure.subplots(rows, 4, sharey=True).flat)
    for unused in panels[len(shown) :]:
        unused.remove()
    for axes, (measure, summary) in zip(panels, shown, strict=False):
        for row, (group, color) in enumerate(group_colors(groups).items()):
            values = player_figures(groups[group], measure, summary)
            if values.size >= _FEWEST_FOR_BOX:
                _box(axes, values, row, color)
            if values.size <= MOST_PLAYERS_DRAWN:
                _points(axes, values, row, color)
        _finish_boxes(axes, measure, list(groups), logarithmic=False)
        axes.set_title(measure.heading, fontsize=6.5)
        if measure not in FREQUENCIES:
            label = f"{summary} ({measure.unit})" if measure.unit else summary
            axes.set_xlabel(label, fontsize=6.5)
    return figure


def plot_pitch_histograms(groups: Groups) -> Figure:
    """The share of the sounding time at each pitch, and the same folded into one octave."""
    figure = new_figure(height_in=3.4)
    whole, folded = figure.subplots(2, 1)
    width_st = PITCH_EDGES_MIDI[1]
    centres_midi = PITCH_EDGES_MIDI[:-1] + width_st / 2
    octave = round(12 / width_st)
    for group, color in group_colors(groups).items():
        pitch_s = np.sum([player.pitch_s for player in groups[group]], axis=0)
        if not np.any(pitch_s):
            continue
        share = smooth(pitch_s / np.sum(pitch_s), _PITCH_BANDWIDTH_BINS) * 100 / width_st
        classes = np.tile(np.bincount(np.arange(share.size) % octave, share), 3)
        for axes, x, y in (
            (whole, centres_midi, share),
            (folded, centres_midi[: 3 * octave], classes),
        ):
            axes.plot(x, y, color=color)
            axes.fill_between(x, y, color=color, alpha=0.12, linewidth=0)
    total_s = np.sum([p.pitch_s for players in groups.values() for p in players], axis=0).cumsum()
    low, high = centres_midi[np.searchsorted(total_s, total_s[-1] * np.array([0.002, 0.998]))]
    whole.set(xlim=(low - 1, high + 1), xlabel="Pitch")
    name_pitches(whole.xaxis, low, high, ticks=24)
    folded.set(xlim=(11.5, 23.5), xlabel="Pitch class")
    folded.set_xticks(range(12, 24), [note_name(step).rstrip("0") for step in range(12, 24)])
    for axes in (whole, folded):
        axes.set(ylabel="% of time per semitone", ylim=(0, None))
        axes.grid(axis="x")
    _legend(whole, groups, "upper right")
    return figure


def _measures_of(event: str) -> list[Measure]:
    # The sliding time is drawn in place of the thesis's duration.
    return [measure for measure in MEASURES if measure.event == event and measure is not DURATION]


def _short_title(measure: Measure) -> str:
    label = measure.label.capitalize()
    return f"{label} ({measure.unit})" if measure.unit else label


def _players_to_draw(players: Sequence[Player]) -> list[Player]:
    """The players to draw: those who play longest, in their given order."""
    longest = sorted(players, key=lambda player: -player.sounding_s)[:MOST_PLAYERS_DRAWN]
    return [player for player in players if player in longest]


def _lines(groups: Groups, measure: Measure) -> Iterator[tuple[Values, dict[str, Any]]]:
    """Each sample that gets a line in a histogram, with the line's style."""
    for group, color in group_colors(groups).items():
        for player in _players_to_draw(groups[group]):
            if (values := player.values(measure)).size >= FEWEST_FOR_ENVELOPE:
                yield values, {"color": color, "linewidth": 0.6, "alpha": 0.35}
        if (values := pooled(groups[group], measure)).size >= FEWEST_FOR_ENVELOPE:
            yield values, {"color": color, "linewidth": 1.6, "zorder": 3}


def _draw_envelopes(axes: Axes, groups: Groups, measure: Measure) -> None:
    def scaled(values: Values) -> Values:
        return np.log10(values[values > 0]) if measure.logarithmic else values

    samples = [v for p in groups.values() if (v := scaled(pooled(p, measure))).size]
    if not samples:
        return
    # One bandwidth for all, or a smaller group would look smoother than it is.
    bandwidth = float(np.mean([silverman_bandwidth(values) for values in samples]))
    if bandwidth < _ROUNDING_ERROR:  # All the values are the same, as labels on a grid may be.
        bandwidth = 0.02
    low = min(float(np.quantile(values, 0.005)) for values in samples) - 3 * bandwidth
    high = max(float(np.quantile(values, 0.985)) for values in samples) + 3 * bandwidth
    if not measure.logarithmic and min(values.min() for values in samples) >= 0:
        low = max(low, 0)
    if not measure.unit and low < 1:  # A share, or a correlation.
        high = min(high, 1)
    for values, style in _lines(groups, measure):
        if (values := scaled(values)).size:
            x, density = envelope(values, low, high, bandwidth)
            axes.plot(10**x if measure.logarithmic else x, density, **style)
    if measure.logarithmic:
        _use_log_axis(axes)
    axes.margins(x=0)


def _draw_counts(axes: Axes, groups: Groups, measure: Measure) -> None:
    every = pooled((player for players in groups.values() for player in players), measure)
    most = int(np.quantile(every, 0.99)) + 1 if every.size else 1
    for values, style in _lines(groups, measure):
        counts = np.histogram(values, np.arange(most + 2) - 0.5)[0]
        axes.plot(counts / values.size, marker="o", markersize=1.8 * style["linewidth"], **style)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_small_groups(axes: Axes, groups: Groups, measure: Measure) -> None:
    """A row of points for each group whose events are too few to show a shape."""
    top = axes.get_ylim()[1] if axes.lines else 1
    for row, (group, color) in enumerate(group_colors(groups).items(), 1):
        if 0 < (values := pooled(groups[group], measure)).size < FEWEST_FOR_ENVELOPE:
            _points(axes, values, top * row / (len(groups) + 1), color)
            axes.set_ylim(0, top)
            axes.margins(x=0.08)


def _points(axes: Axes, values: Values, row: float, color: str) -> None:
    axes.plot(values, np.full_like(values, row), "o", color=color, ms=3.5, mew=0, alpha=0.75)


def _box(axes: Axes, values: Values, row: int, color: str) -> None:
    """Quartiles, and whiskers to the 5th and 95th percentiles."""
    if values.size:
        low, q1, median, q3, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
        axes.plot([low, high], [row, row], color=color, linewidth=0.7)
        axes.fill_between([q1, q3], row - 0.3, row + 0.3, color=color, alpha=0.4, linewidth=0)
        axes.plot([median, median], [row - 0.3, row + 0.3], color=INK, solid_capstyle="butt")


def _finish_boxes(
    axes: Axes, measure: Measure, names: Sequence[str], *, logarithmic: bool = True
) -> None:
    labels = [legible(shortened(name)) for name in names]
    axes.set_yticks(range(len(names)), labels, fontfamily=families_for("".join(labels)))
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.margins(x=0.1)
    axes.grid(axis="x")
    if logarithmic and measure.logarithmic and axes.dataLim.x1 > 0:
        _use_log_axis(axes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=measure.whole))


def _use_log_axis(axes: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers, as the theme has no powers of ten."""
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]


def _legend(axes: Axes, groups: Groups, where: Literal["center", "upper right"]) -> None:
    lines = [Line2D([], [], color=color, linewidth=1.6) for color in group_colors(groups).values()]
    legend = axes.legend(lines, ["group"] * len(lines), loc=where)
    # Named afterwards, as matplotlib may hide a label that starts with an underscore.
    for text, group in zip(legend.get_texts(), groups, strict=True):
        text.set_text(shortened(group))
