"""Figures of performances on the score's time axis. Call these inside ``theme()``."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ava_torch.comparison.measures import Values
from ava_torch.comparison.renditions import NoteAsPlayed
from ava_torch.comparison.study import Excerpt, PartStudy, Reading, Version
from ava_torch.plot.comparison import shortened
from ava_torch.plot.fonts import families_for, legible
from ava_torch.plot.theme import FAINT, INK, PORTAMENTO, VIBRATO, new_figure
from ava_torch.score.written import Bar

_BEAT_NAMES = {2: "Half notes", 4: "Quarter notes", 8: "Eighth notes"}
_MOST_BAR_NUMBERS = _MOST_PITCH_NAMES = 24
_MOST_ROW_NAMES = 60
_ROUNDING = 0.1  # In quarter notes. Those of a MIDI file may overlap a little.
_MOST_POINTS = 3000
_STRIP_IN, _TALLEST_STRIPS_IN = 0.26, 8.0
_STRIP_REACH_ST = 1.0


def version_colors(versions: Sequence[Version]) -> dict[str, str]:
    """By label, from blue to red in their order, which is that of the years if they are known."""
    shades = colormaps["turbo"](np.linspace(0.08, 0.92, max(len(versions), 2)))
    return {v.label: to_hex(0.88 * shade[:3]) for v, shade in zip(versions, shades, strict=False)}


def plot_curves(
    excerpt: Excerpt, bars: Sequence[Bar], colors: Mapping[str, str], names: Mapping[str, str]
) -> Figure:
    """All the readings' pitch over the written notes, then each in a strip, and then their tempo.

    ``colors`` are by the label of a version, and the notes' ``names`` by their ids.
    """
    heights_in = (2.4, min(_STRIP_IN * len(excerpt.readings), _TALLEST_STRIPS_IN), 1.2)
    figure = new_figure(height_in=sum(heights_in) + 0.6)
    pitch, strips, tempo = figure.subplots(3, 1, sharex=True, height_ratios=heights_in)
    for note in excerpt.notes:
        span, edges = (note.position, note.position + note.length), (-0.5, 0.5)
        pitch.fill_between(span, *np.add(note.written_midi, edges), color=FAINT, linewidth=0)
    for row, reading in enumerate(excerpt.readings):
        color, curve = colors[reading.version.label], _curve_on_score(reading)
        pitch.plot(curve.positions, curve.pitch_midi, color=color, linewidth=0.6, alpha=0.85)
        off = ((curve.pitch_midi - curve.written_midi) / _STRIP_REACH_ST).clip(-1, 1)
        strips.plot(curve.positions, row + 0.5 - off / 2, color=color, linewidth=0.6)
        style = "-" if reading.pass_number == 1 else "--"
        tempo.plot(*_tempo_curve(reading), style, color=color, marker="o", ms=1.8, mew=0)
    _name_written_pitches(pitch, {note.written_midi: names[note.id] for note in excerpt.notes})
    _name_rows(strips, [reading.label for reading in excerpt.readings])
    shown = [bars[index] for index in excerpt.bars]
    units = {bar.time.unit for bar in shown}
    beats = _BEAT_NAMES.get(min(units), "Beats") if len(units) == 1 else "Beats"
    tempo.set_ylabel(f"{beats}\na minute")
    tempo.yaxis.set_major_locator(MaxNLocator(4))
    _number_bars(tempo, shown, [float(bar.start) for bar in shown])
    tempo.set_xlim(float(shown[0].start), float(shown[-1].end))
    pitch.grid(axis="x")
    strips.grid()
    tempo.grid()
    return figure


def plot_whole_grid(study: PartStudy, bars: Sequence[Bar]) -> Figure:
    """Every performance against every written note, with the excerpts framed."""
    columns = {name: place for place, name in enumerate(study.tallies)}
    positions = [tally.note.position for tally in study.tallies.values()]
    rows = len(study.versions)
    figure = new_figure(height_in=0.55 + min(0.2 * rows, 8))
    axes = figure.subplots()
    extents_st = np.full((rows, len(columns)), np.nan)
    for row, version in enumerate(study.versions):
        heard = [note for note in version.rendition.notes if note.is_heard]
        for note in heard:
            cell = row, columns[note.written.id]
            extents_st[cell] = np.fmax(extents_st[cell], note.row.vibrato_extent_st or 0)
        slid = [columns[note.written.id] for note in heard if note.row.slide_type]
        axes.vlines(slid, row + 0.15, row + 0.85, color=PORTAMENTO, linewidth=1.1)
    shades = LinearSegmentedColormap.from_list("", ["white", VIBRATO]).with_extremes(bad=FAINT)
    area = (0, len(columns), rows, 0)
    axes.imshow(
        extents_st,
        shades,
        vmin=0,
        vmax=study.wide_extent_st,
        extent=area,
        aspect="auto",
        interpolation="none",
    )
    for excerpt in study.excerpts:
        edges = bars[excerpt.bars[0]].start, bars[excerpt.bars[-1]].end
        left, right = (bisect_left(positions, float(edge)) for edge in edges)
        axes.axvspan(left, right, fill=False, color=INK, linewidth=0.9, clip_on=False)
    _name_rows(axes, [version.label for version in study.versions])
    played = [bar for bar in bars if positions[0] < bar.end and bar.start <= positions[-1]]
    _number_bars(axes, played, [bisect_left(positions, float(bar.start)) for bar in played])
    axes.set_xlim(0, len(columns))
    return figure


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label the rows from the top down. Each is one unit tall."""
    labels = {row + 0.5: legible(shortened(name)) for row, name in enumerate(names)}
    ticks = _spaced_out(labels, _MOST_ROW_NAMES)
    axes.set_yticks(list(ticks), ticks.values(), fontfamily=families_for("".join(ticks.values())))
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(len(names), 0)


def _name_written_pitches(axes: Axes, names: Mapping[float, str]) -> None:
    ticks = _spaced_out(names, _MOST_PITCH_NAMES)
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(ylim=(min(names) - 2, max(names) + 2), ylabel="Pitch")


def _number_bars(axes: Axes, bars: Sequence[Bar], places: Sequence[float]) -> None:
    numbers = {place: legible(bar.number) for place, bar in zip(places, bars, strict=True)}
    ticks = _spaced_out(numbers, _MOST_BAR_NUMBERS)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlabel("Bar")


def _spaced_out(labels: Mapping[float, str], most: int) -> dict[float, str]:
    """Thin out the labels on an axis, so that none is printed over the one before."""
    least_gap = (max(labels) - min(labels)) / most
    kept: dict[float, str] = {}
    for place in sorted(labels):
        if not kept or place - max(kept) >= least_gap:
            kept[place] = labels[place]
    return kept


def _heard(reading: Reading) -> list[NoteAsPlayed]:
    return [note for note in reading.notes.values() if note.is_heard]


class _CurveOnScore(NamedTuple):
    positions: Values
    pitch_midi: Values
    written_midi: Values


def _curve_on_score(reading: Reading) -> _CurveOnScore:
    """A reading's pitch on the score's time axis, with a gap where notes are not adjacent."""
    gap = np.full((3, 1), np.nan)
    pieces, reached = [gap], 0.0
    for note in _heard(reading):
        written, frames = note.written, len(note.pitch_midi)
        # The notes of a chord are heard one after another, and written at the same place.
        if note.left_id is None or written.position < reached - _ROUNDING:
            pieces.append(gap)
        reached = written.position + written.length
        positions = np.linspace(written.position, reached, frames, endpoint=False)
        pieces.append(np.stack([positions, note.pitch_midi, np.full(frames, written.written_midi)]))
    points = np.concatenate(pieces, axis=1)
    step = 1 + points.shape[1] // _MOST_POINTS
    is_kept = (np.arange(points.shape[1]) % step == 0) | np.isnan(points[1])
    return _CurveOnScore(*points[:, is_kept])


def _tempo_curve(reading: Reading) -> tuple[list[float], list[float]]:
    timed = [note for note in _heard(reading) if note.row.tempo_bpm]
    return [note.written.position for note in timed], [note.row.tempo_bpm or 0 for note in timed]
