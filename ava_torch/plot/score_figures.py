"""Figures of performances on the score's time axis. Call these inside ``theme()``."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ava_torch.corpus.players import Values
from ava_torch.corpus.renditions import NoteAsPlayed
from ava_torch.corpus.study import Excerpt, PartStudy, Reading, Version
from ava_torch.plot.comparison import shortened
from ava_torch.plot.fonts import families_for, legible
from ava_torch.plot.theme import FAINT, INK, PORTAMENTO, VIBRATO, new_figure
from ava_torch.score.written import Bar

FULL_SHADE_ST = 0.6
"""The extent of vibrato that gets the darkest shade in a grid."""

_BEAT_NAMES = {2: "Half notes", 4: "Quarter notes", 8: "Eighth notes"}
_MOST_BAR_NUMBERS = _MOST_PITCH_NAMES = 24
_ROUNDING = 0.1  # In quarter notes. Those of a MIDI file may overlap a little.
_MOST_POINTS = 3000
_MOST_IN_LEGEND = 24


def version_colors(versions: Sequence[Version]) -> dict[str, str]:
    """By label, from blue to red in their order, which is that of the years if they are known."""
    shades = colormaps["turbo"](np.linspace(0.08, 0.92, max(len(versions), 2)))
    return {v.label: to_hex(0.88 * shade[:3]) for v, shade in zip(versions, shades, strict=False)}


def plot_curves(
    excerpt: Excerpt, bars: Sequence[Bar], colors: Mapping[str, str], names: Mapping[str, str]
) -> Figure:
    """Each reading's pitch over the written notes, which have ``names``, and below it its tempo."""
    figure = new_figure(height_in=4.6)
    pitch, tempo = figure.subplots(2, 1, sharex=True, height_ratios=(2.4, 1))
    for note in excerpt.notes:
        span, edges = (note.position, note.position + note.length), (-0.5, 0.5)
        pitch.fill_between(span, *np.add(note.written_midi, edges), color=FAINT, linewidth=0)
    lines = {}
    for reading in excerpt.readings:
        color = colors[reading.version.label]
        (line,) = pitch.plot(*_pitch_curve(reading), color=color, linewidth=0.6, alpha=0.85)
        style = "-" if reading.pass_number == 1 else "--"
        tempo.plot(*_tempo_curve(reading), style, color=color, marker="o", ms=1.8, mew=0)
        lines.setdefault(reading.version.label, line)
    _name_written_pitches(pitch, {note.written_midi: names[note.id] for note in excerpt.notes})
    units = {bars[index].time.unit for index in excerpt.bars}
    beats = _BEAT_NAMES.get(min(units), "Beats") if len(units) == 1 else "Beats"
    tempo.set_ylabel(f"{beats}\na minute")
    tempo.yaxis.set_major_locator(MaxNLocator(4))
    tempo.grid(axis="y")
    pitch.grid(axis="x")
    shown = [bars[index] for index in excerpt.bars]
    _number_bars(tempo, shown, [float(bar.start) for bar in shown])
    tempo.set_xlim(float(shown[0].start), float(shown[-1].end))
    tempo.grid(axis="x")
    if len(lines) <= _MOST_IN_LEGEND:
        legend = figure.legend(lines.values(), ["x"] * len(lines), loc="outside right upper")
        # Named afterwards, as matplotlib may hide a label that starts with an underscore.
        for text, handle, label in zip(legend.get_texts(), legend.get_lines(), lines, strict=True):
            text.set_text(shortened(label))
            handle.set_linewidth(2)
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
        vmax=FULL_SHADE_ST,
        extent=area,
        aspect="auto",
        interpolation="none",
    )
    for excerpt in study.excerpts:
        edges = bars[excerpt.bars[0]].start, bars[excerpt.bars[-1]].end
        left, right = (bisect_left(positions, float(edge)) for edge in edges)
        axes.axvspan(left, right, fill=False, color=INK, linewidth=0.9, clip_on=False)
    labels = [legible(shortened(version.label)) for version in study.versions]
    axes.set_yticks(np.arange(rows) + 0.5, labels, fontfamily=families_for("".join(labels)))
    axes.tick_params(axis="y", length=0)
    played = [bar for bar in bars if positions[0] < bar.end and bar.start <= positions[-1]]
    _number_bars(axes, played, [bisect_left(positions, float(bar.start)) for bar in played])
    axes.set(xlim=area[:2], ylim=area[2:])
    return figure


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
    """By their places on an axis, without those that would be printed over the one before."""
    least_gap = (max(labels) - min(labels)) / most
    kept: dict[float, str] = {}
    for place in sorted(labels):
        if not kept or place - max(kept) >= least_gap:
            kept[place] = labels[place]
    return kept


def _heard(reading: Reading) -> list[NoteAsPlayed]:
    return [note for note in reading.notes.values() if note.is_heard]


def _pitch_curve(reading: Reading) -> tuple[Values, Values]:
    """Positions and pitches, with a gap wherever one note does not lead to the next."""
    positions, pitches_midi = [np.empty(0)], [np.empty(0)]
    reached = 0.0
    for note in _heard(reading):
        # The notes of a chord are heard one after another, and written at the same place.
        if note.left_id is None or note.written.position < reached - _ROUNDING:
            positions.append(np.array([note.written.position]))
            pitches_midi.append(np.array([np.nan]))
        spread = np.linspace(0, note.written.length, len(note.pitch_midi), endpoint=False)
        positions.append(note.written.position + spread)
        pitches_midi.append(note.pitch_midi.astype(float))
        reached = note.written.position + note.written.length
    x, y = np.concatenate(positions), np.concatenate(pitches_midi)
    is_kept = (np.arange(len(x)) % (1 + len(x) // _MOST_POINTS) == 0) | np.isnan(y)
    return x[is_kept], y[is_kept]


def _tempo_curve(reading: Reading) -> tuple[list[float], list[float]]:
    timed = [note for note in _heard(reading) if note.row.tempo_bpm]
    return [note.written.position for note in timed], [note.row.tempo_bpm or 0 for note in timed]
