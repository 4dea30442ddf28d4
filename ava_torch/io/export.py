"""Write an analysis in the forms that other programs open."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from ava_torch.core.errors import UsageError
from ava_torch.core.events import EVENT_KINDS, EventKind, all_events
from ava_torch.core.records import Analysis, Region
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S, midi_to_hz, note_name
from ava_torch.io.annotations import jams, praat, svl
from ava_torch.io.annotations.label_table import TONY_LEVEL
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.annotations.slide_types import TYPES_TIER
from ava_torch.io.atomic import write_all
from ava_torch.io.options import EXPORT_FORMATS
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.io.tables.writer import write_table
from ava_torch.io.text import PathLike, write_text

_USUAL_RATES = (44100, 48000, 96000, 16000, 32000, 24000, 8000)
_VIBRATO_PARAMETERS = ("rate_hz", "extent_st", "sinusoid_similarity")
_PORTAMENTO_PARAMETERS = (
    "slope",
    "duration_s",
    "interval_st",
    "inflection_time",
    "inflection_pitch",
)


def export_analysis(
    analysis: Analysis, stem: PathLike, formats: str | Iterable[str] = EXPORT_FORMATS
) -> list[Path]:
    """Write an analysis as labels and tables for other programs.

    Args:
        analysis: What to write.
        stem: How the files' names begin, such as ``out/take1.wav`` for ``out/take1.wav.TextGrid``.
        formats: From ``audacity``, ``tony``, ``textgrid``, ``jams``, ``ava``, ``curve``,
            ``pitchtier`` and ``svl``.

    Returns:
        The paths of the files.

    Examples:
        >>> [path.name for path in export_analysis(analyze("erhu.wav"), "out/erhu", "textgrid")]
        ['erhu.TextGrid']
    """
    files = export_files(analysis, stem, formats)
    write_all(files)
    return list(files)


def export_files(
    analysis: Analysis, stem: PathLike, formats: str | Iterable[str]
) -> dict[Path, Callable[[Path], None]]:
    """Each file that `export_analysis` writes, and what writes it."""
    writers = _writers(analysis)
    chosen: dict[Path, Callable[[Path], None]] = {}
    for name in [formats] if isinstance(formats, str) else formats:
        if name not in writers:
            raise UsageError(f"unknown format {name!r}. Choose from {', '.join(EXPORT_FORMATS)}.")
        chosen |= {Path(os.fspath(stem) + ending): write for ending, write in writers[name].items()}
    return chosen


def _writers(analysis: Analysis) -> dict[str, dict[str, Callable[[Path], None]]]:
    """For each format, the endings of its files and what writes them."""
    vibratos, portamenti, curve = analysis.vibratos, analysis.portamenti, analysis.pitch
    spans = (*analysis.notes, *all_events(analysis))
    domain = Span(
        min([0.0, curve.start_s, *(span.start_s for span in spans)]),
        max([curve.hop_s, curve.end_s, *(span.end_s for span in spans)]),
    )
    events, captions = [], []
    for name, kind in EVENT_KINDS.items():
        for event in kind.of(analysis):
            events.append(Mark(event.start_s, event.end_s, name, name, confidence=event.confidence))
            captions.append(Mark(event.start_s, event.end_s, kind.caption(event), name))
    notes = [Mark(n.start_s, n.end_s, note_name(n.pitch_midi), "notes") for n in analysis.notes]
    types = [Mark(p.start_s, p.end_s, p.slide_type, TYPES_TIER) for p in portamenti if p.slide_type]
    # Users' scripts find tiers by their numbers, so those of newer kinds go last.
    first, later = [*EVENT_KINDS][:2], [*EVENT_KINDS][2:]
    tiers = Marks(events + notes + types, [*first, "notes", TYPES_TIER, *later])
    layer = Marks(captions, [*EVENT_KINDS])
    segments = Marks(events + types, [*first, TYPES_TIER, *later])
    return {
        "audacity": {".labels.txt": partial(_write_audacity, captions)},
        "tony": {
            f".{kind.plural}.tony.csv": partial(_write_tony, analysis, kind)
            for kind in EVENT_KINDS.values()
        },
        "textgrid": {".TextGrid": lambda path: praat.write_textgrid(path, tiers, domain)},
        "jams": {".jams": lambda path: jams.write_jams(path, analysis, segments, domain)},
        "ava": {
            "_vibratos.csv": partial(_write_areas, vibratos),
            "_portamentos.csv": partial(_write_areas, portamenti),
            "_vib_para.csv": partial(_write_parameters, vibratos, _VIBRATO_PARAMETERS),
            "_por_para.csv": partial(_write_parameters, portamenti, _PORTAMENTO_PARAMETERS),
        },
        "curve": {".pitch.csv": lambda path: write_pitch_table(path, curve)},
        "pitchtier": {".PitchTier": lambda path: praat.write_pitch_tier(path, curve, domain)},
        "svl": {".svl": lambda path: svl.write_regions(path, layer, _sample_rate(analysis))},
    }


def _sample_rate(analysis: Analysis) -> int:
    """The analysis's sample rate or, if it stores none, the commonest rate that gives its hop."""
    fitting = (r for r in _USUAL_RATES if abs(round(r * HOP_S) / r - analysis.pitch.hop_s) < 1e-9)
    return round(analysis.sample_rate or next(fitting, _USUAL_RATES[0]))


def _write_audacity(marks: Sequence[Mark], path: Path) -> None:
    ordered = sorted(marks, key=lambda mark: mark.start_s)
    write_text(path, "".join(f"{m.start_s:.6f}\t{m.end_s:.6f}\t{m.text}\n" for m in ordered))


def _write_tony(analysis: Analysis, kind: EventKind, path: Path) -> None:
    """Write the events in the columns of Tony's note export, each with its median pitch."""
    curve, events, rows = analysis.pitch, kind.of(analysis), []
    f0_hz = midi_to_hz(curve.midi).cpu()
    for event, start, stop in zip(events, *curve.frames_of(events), strict=True):
        value_hz = float(f0_hz[start:stop].median()) if stop > start else 440.0
        length_s = event.end_s - event.start_s
        rows.append((event.start_s, round(value_hz, 3), length_s, TONY_LEVEL, kind.caption(event)))
    write_table(path, None, rows)


def _write_areas(events: Sequence[Region], path: Path) -> None:
    write_table(path, None, ((e.start_s, e.end_s, e.end_s - e.start_s) for e in events))


def _write_parameters(events: Sequence[Region], names: Sequence[str], path: Path) -> None:
    """MATLAB would read a blank cell as 0, so what was not measured is NaN."""
    rows = ([getattr(event, name) for name in names] for event in events)
    write_table(path, None, (["NaN" if value is None else value for value in row] for row in rows))
