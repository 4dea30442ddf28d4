"""The picture of one analysis: the curve in rows, like the systems of a score, and its figures."""

import math
from collections import Counter
from os import PathLike
from textwrap import wrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ava_torch.core.events import PORTAMENTO, EventKind, all_events, kinds_to_show
from ava_torch.core.records import PARTIAL_TYPES, Analysis
from ava_torch.core.span import Span
from ava_torch.core.wording import summarise
from ava_torch.plot.curve import draw_analysis, legend_handles, name_pitches, shade
from ava_torch.plot.theme import INK, MUTED, WARNING, new_figure, save_figure, theme
from ava_torch.portamento.measure import with_current_slides

_ROW_S = 16.0  # At this scale one can still count the cycles of a vibrato.
_MOST_ROWS = 5
_EXCERPT_ROWS = 2
_ROW_IN = 1.3
_LEGEND_PT = 17
_LONGEST_TITLE, _LONGEST_CAUTION = 60, 135
_FEWEST_TO_SCATTER = 5


def plot_analysis(
    analysis: Analysis, path: str | PathLike[str] | None = None, *, title: str | None = None
) -> Figure:
    """Draw an analysis, and save it if given a ``.png``, ``.pdf`` or ``.svg`` path.

    Up to 80 s are drawn in full. A longer recording gets an overview, and its most
    ornamented passage enlarged.

    Args:
        analysis: What to draw.
        path: Where to save it, if anywhere.
        title: In place of the analysis's ``source``.

    Returns:
        A matplotlib figure, 7.2 inches wide.

    Examples:
        >>> plot_analysis(analyze("erhu.wav"), "erhu.pdf", title="Jasmine").get_suptitle()
        'Jasmine'
    """
    analysis = with_current_slides(analysis)
    whole = Span(analysis.pitch.start_s, analysis.pitch.end_s)
    rows = max(1, math.ceil((whole.end_s - whole.start_s) / _ROW_S - 0.1))
    enlarged = rows > _MOST_ROWS
    spans = _split(_busiest_passage(analysis), _EXCERPT_ROWS) if enlarged else _split(whole, rows)
    scatters = len(all_events(analysis)) >= _FEWEST_TO_SCATTER
    curve_rows = len(spans) + 1 if enlarged else len(spans)
    heights = [_ROW_IN if rows > 1 else 1.5 * _ROW_IN] * curve_rows
    margins_in = 1.1 if enlarged else 0.7
    if scatters:
        heights.append(1.1 * _ROW_IN)
        margins_in += 0.3

    cautions = [
        line
        for sentence in summarise(analysis.warnings)
        for line in wrap(f"▬ {sentence}", _LONGEST_CAUTION, subsequent_indent="    ")
    ]
    heights[-1] += 0.12 * len(cautions)
    with theme():
        figure = new_figure(height_in=sum(heights) + margins_in)
        grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        panels = [figure.add_subplot(grid[row]) for row in range(curve_rows)]
        if enlarged:
            _draw_overview(panels[0], analysis, Span(spans[0].start_s, spans[-1].end_s))
            panels[1].set_title("The shaded passage, enlarged", fontsize=7)
        for axes, span in zip(panels[-len(spans) :], spans, strict=True):
            draw_analysis(axes, analysis, span)
        panels[-1].set_xlabel("Time (s)")
        if not analysis.pitch.voiced.any():
            _write_in_centre(panels[0], "no pitched sound")
        if scatters:
            kinds = kinds_to_show(analysis)
            cells = grid[-1].subgridspec(1, len(kinds) + 1)
            for column, kind in enumerate(kinds):
                _scatter(figure.add_subplot(cells[column]), kind, analysis)
            _draw_pitches(figure.add_subplot(cells[-1]), analysis)
        _draw_heading(figure, panels[0], analysis, analysis.source if title is None else title)
        if cautions:
            text = "\n".join(cautions)
            figure.supxlabel(text, x=0.008, ha="left", color=WARNING, fontsize=6.5)
        if path is not None:
            save_figure(figure, path)
    return figure


def _split(span: Span, rows: int) -> list[Span]:
    edges_s = np.linspace(span.start_s, span.end_s, rows + 1).tolist()
    return list(map(Span, edges_s, edges_s[1:]))


def _busiest_passage(analysis: Analysis) -> Span:
    """The passage in which the most events start."""
    curve, length_s = analysis.pitch, _EXCERPT_ROWS * _ROW_S
    starts_s = np.sort([event.start_s for event in all_events(analysis)])
    start_s = curve.start_s
    if starts_s.size:
        counts = np.searchsorted(starts_s, starts_s + length_s - 2) - np.arange(starts_s.size)
        start_s = np.clip(starts_s[counts.argmax()] - 0.5, curve.start_s, curve.end_s - length_s)
    return Span(start_s, start_s + length_s)


def _draw_heading(figure: Figure, top: Axes, analysis: Analysis, title: str) -> None:
    if len(title) > _LONGEST_TITLE:
        title = "…" + title[-_LONGEST_TITLE:]
    figure.suptitle(title, x=0.008, ha="left")
    counts = {kind: len(kind.of(analysis)) for kind in kinds_to_show(analysis)}
    facts = {kind: f"{n} {kind.name if n == 1 else kind.plural}" for kind, n in counts.items()}
    types = Counter(slide.slide_type for slide in analysis.portamenti)
    if partial := [f"{types[name]} {name}" for name in PARTIAL_TYPES if types[name]]:
        facts[PORTAMENTO] += f" ({', '.join(partial)})"
    corrected = ", corrected by hand" if analysis.edited else ""
    # A legend of more than two kinds needs the whole line, so the counts go above it.
    pad = _LEGEND_PT if len(counts) > 2 else None
    top.set_title(", ".join(facts.values()) + corrected, color=MUTED, fontsize=7, pad=pad)
    top.legend(
        handles=legend_handles(counts),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(counts) + 1,
        borderaxespad=0.2,
        handlelength=1.4,
    )


def _draw_overview(axes: Axes, analysis: Analysis, excerpt: Span) -> None:
    draw_analysis(axes, analysis, detail=False)
    shade(axes, [excerpt], INK)
    axes.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 1.2, 3, 6, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: f"{time_s:.0f} s"))


def _draw_pitches(axes: Axes, analysis: Analysis) -> None:
    curve = analysis.pitch.to("cpu")
    pitch_midi = curve.midi[curve.voiced].detach().numpy()
    if pitch_midi.size:
        low, high = np.quantile(pitch_midi, [0.005, 0.995]).round() + np.array([-1.1, 1.1])
        frames, edges = np.histogram(pitch_midi, np.arange(low, high + 0.1, 0.2))
        axes.stairs(frames * curve.hop_s, edges, fill=True, color=MUTED)
        name_pitches(axes.xaxis, low, high, ticks=6)
    axes.set(xlabel="Pitch", ylabel="Time spent (s)")


def _scatter(axes: Axes, kind: EventKind, analysis: Analysis) -> None:
    points = map(kind.point, kind.of(analysis))
    known = np.array([point for point in points if None not in point], dtype=float).reshape(-1, 2)
    size, color = 4 if len(known) > 150 else 11, kind.colours.picture
    axes.scatter(known[:, 0], known[:, 1], s=size, color=color, alpha=0.6, linewidths=0)
    axes.margins(0.1)
    if not len(known):
        _write_in_centre(axes, "none")
        axes.set(xticks=[], yticks=[])
    elif kind.joins_notes:
        axes.axvline(0, color=MUTED, linewidth=0.4)
    axes.set(xlabel=kind.axes[0], ylabel=kind.axes[1])
    axes.set_ylim(bottom=0)


def _write_in_centre(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, color=MUTED, ha="center", va="center")
