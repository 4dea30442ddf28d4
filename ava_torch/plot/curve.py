"""Pitch curves and their events, drawn on axes that the caller owns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MultipleLocator
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCurve
from ava_torch.core.events import EVENT_KINDS, PORTAMENTO, EventKind
from ava_torch.core.records import Analysis, AnalysisWarning, Portamento
from ava_torch.core.span import Span, shared_s
from ava_torch.core.units import note_name
from ava_torch.ops.logistic import logistic_curve
from ava_torch.plot.theme import INK, WARNING
from ava_torch.portamento.partial import model_of

_NOTE_BAR = "#c9cdd2"
_LEAP_ST = 3.0  # From one frame to the next; no finger or voice slides that fast.
_LETTER_IN = 0.046
# Fitted curves are drawn only up to this span. In a longer one they would hide their slides.
_CLOSE_UP_S = 8.0


def draw_curve(axes: Axes, curve: PitchCurve, *, color: str = INK, **line: Any) -> Line2D:
    """Draw pitch against time, with gaps at rests and leaps. ``line`` goes to ``Axes.plot``."""
    times_s, pitch_midi = curve.times_s.numpy(), _pitch_with_gaps(curve)
    leaps = np.flatnonzero(np.abs(np.diff(pitch_midi)) > _LEAP_ST) + 1
    points = (np.insert(values, leaps, np.nan) for values in (times_s, pitch_midi))
    return axes.plot(*points, color=color, **line)[0]


def shade(axes: Axes, spans: Iterable[Span], color: str, *, alpha: float = 0.1) -> None:
    """Tint the full height of the axes over each span."""
    axes.broken_barh(
        [(span.start_s, span.end_s - span.start_s) for span in spans],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=(color, alpha),
        edgecolor="white",  # Without a white edge, two spans that touch would look like one.
        linewidth=0.6,
        zorder=0.4,
    )


def name_pitches(axis: Axis, low_midi: float, high_midi: float, *, ticks: int = 7) -> None:
    """Mark an axis of MIDI numbers with at most about ``ticks`` note names."""
    step = next((step for step in (1, 2, 3, 4, 6, 12) if high_midi - low_midi <= step * ticks), 24)
    axis.set_major_locator(MultipleLocator(step))
    axis.set_major_formatter(FuncFormatter(lambda pitch_midi, _: note_name(pitch_midi)))


def pitch_axis(axes: Axes, *curves: PitchCurve, headroom: float = 0.08) -> None:
    """Fit the vertical axis to the curves, leaving stray frames out, and name its notes."""
    pitch_midi = np.concatenate([_pitch_with_gaps(curve) for curve in curves])
    pitch_midi = pitch_midi[np.isfinite(pitch_midi)]
    low, high = 60.0, 72.0
    if pitch_midi.size:
        usual_low, usual_high = np.quantile(pitch_midi, [0.02, 0.98])
        near = pitch_midi[(pitch_midi >= usual_low - 4) & (pitch_midi <= usual_high + 4)]
        low, high = (near.min(), near.max()) if near.size else (usual_low, usual_high)
    margin = max(0.06 * (high - low), (3 - (high - low)) / 2)
    low, high = low - margin, high + margin
    axes.set_ylim(low - 0.3 * headroom * (high - low), high + headroom * (high - low))
    name_pitches(axes.yaxis, low, high)
    axes.grid(axis="y")


def draw_analysis(
    axes: Axes, analysis: Analysis, span: Span | None = None, *, detail: bool = True
) -> None:
    """Draw the curve within ``span``, each kind of event in its colour.

    With ``detail`` the events are also shaded, the notes marked and the events' figures given;
    a close-up shows each slide's fitted curve, dashed.
    """
    span = span or Span(analysis.pitch.start_s, analysis.pitch.end_s)
    start, stop = analysis.pitch.frames_of([span])
    curve = analysis.pitch.crop(int(start), int(stop)).to("cpu")
    width = 0.7 if detail else 0.3
    draw_curve(axes, curve, linewidth=0.8 * width)
    events = {k: [e for e in k.of(analysis) if shared_s(e, span)] for k in EVENT_KINDS.values()}
    for kind, shown in events.items():
        inside = PitchCurve(curve.f0_hz * curve.mask_of(shown), curve.hop_s, curve.start_s)
        draw_curve(axes, inside, color=kind.colours.picture, linewidth=1.5 * width)
        if detail:
            shade(axes, shown, kind.colours.picture)
    _draw_warnings(axes, analysis.warnings)
    pitch_axis(axes, curve, headroom=0.22 if detail else 0)
    axes.set_xlim(span.start_s, max(span.end_s, span.start_s + curve.hop_s))
    if detail:
        notes = [note for note in analysis.notes if shared_s(note, span)]
        bars = np.array([(n.pitch_midi, n.start_s, n.end_s) for n in notes]).reshape(-1, 3)
        axes.hlines(*bars.T, color=_NOTE_BAR, linewidth=2, zorder=1.5)
        _draw_jumps(axes, events[PORTAMENTO])
        for kind, shown in events.items():
            _write_labels(axes, kind, shown)
        if span.end_s - span.start_s <= _CLOSE_UP_S:
            for slide in events[PORTAMENTO]:
                _draw_fit(axes, slide)


def legend_handles(kinds: Iterable[EventKind]) -> list[Artist]:
    """The key to ``draw_analysis``."""
    events = [
        Line2D(
            [], [], color=kind.colours.picture, linewidth=1.5, label=f"{kind.name} ({kind.legend})"
        )
        for kind in kinds
    ]
    return [*events, Line2D([], [], color=_NOTE_BAR, linewidth=2, label="note")]


def _pitch_with_gaps(curve: PitchCurve) -> NDArray[np.float64]:
    curve = curve.to("cpu")
    return np.where(curve.voiced.numpy(), curve.midi.detach().double().numpy(), np.nan)


def _draw_fit(axes: Axes, slide: Portamento) -> None:
    """The fitted logistic, a little beyond the slide, where it levels out."""
    if model := model_of(slide):
        beyond_s = (slide.end_s - slide.start_s) / 4
        times_s = torch.from_numpy(
            np.linspace(slide.start_s - beyond_s, slide.end_s + beyond_s, 200)
        )
        pitch_midi = logistic_curve(times_s, *model)
        axes.plot(times_s, pitch_midi, color=INK, linewidth=0.5, dashes=(3, 2), zorder=3)


def _draw_jumps(axes: Axes, slides: Iterable[Portamento]) -> None:
    """A dotted line up the jump of each partial slide."""
    jumps = [(p.jump_s, p.jump_from_midi, p.jump_to_midi) for p in slides if p.jump_s is not None]
    if jumps:
        color = PORTAMENTO.colours.picture
        axes.vlines(*np.array(jumps, float).T, color=color, linewidth=0.7, linestyle=":")


def _write_labels(axes: Axes, kind: EventKind, events: Iterable[Span]) -> None:
    """Write as many labels as fit along an edge of the axes, starting with the longest events."""
    labels = {event: text for event in events if (text := kind.label(event))}
    left_s, right_s = axes.get_xlim()
    letters = max((len(line) for text in labels.values() for line in text.split("\n")), default=0)
    room_s = letters * _LETTER_IN * (right_s - left_s) / (axes.bbox.width / axes.figure.dpi)
    taken_s: list[float] = []
    for event in sorted(labels, key=lambda event: event.start_s - event.end_s):
        middle_s = (max(event.start_s, left_s) + min(event.end_s, right_s)) / 2
        middle_s = min(max(middle_s, left_s + room_s / 2), right_s - room_s / 2)
        if all(abs(middle_s - other_s) >= room_s for other_s in taken_s):
            taken_s.append(middle_s)
            axes.text(
                middle_s,
                0.01 if kind.joins_notes else 0.98,
                labels[event],
                transform=axes.get_xaxis_transform(),
                color=kind.colours.picture,
                fontsize=5.5,
                ha="center",
                va="bottom" if kind.joins_notes else "top",
                in_layout=False,
            )


def _draw_warnings(axes: Axes, warnings: Sequence[AnalysisWarning]) -> None:
    """A bar along the foot of the axes."""
    bars = [(warning.start_s, warning.end_s - warning.start_s) for warning in warnings]
    axes.broken_barh(bars, (0, 0.025), transform=axes.get_xaxis_transform(), color=WARNING, lw=0)
