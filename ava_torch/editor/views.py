"""What the page is told about the workspace and about a document."""

import json
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.events import EVENT_KINDS, by_kind
from ava_torch.core.match import Match
from ava_torch.core.records import Analysis, is_leading_line
from ava_torch.core.settings import PRESETS
from ava_torch.editor.corrections import SHORTEST_S, Correction
from ava_torch.editor.detecting import settings_of
from ava_torch.editor.document import Document, id_of
from ava_torch.editor.exports import EXPORTS
from ava_torch.editor.following import laid_out
from ava_torch.editor.listing import rows_of
from ava_torch.editor.scores import part_names
from ava_torch.editor.sound import PEAK_HOP
from ava_torch.editor.workspace import Workspace
from ava_torch.following import describe as sentences_of
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.paths import real_path
from ava_torch.portamento import flatten_vibratos
from ava_torch.transfer.soloist import is_accompanied

Json = dict[str, Any]

_HELD_S = 0.15  # A shorter note may be a slip of the tracker, and does not widen the compass.


def shown(text: object) -> str:
    """The text with any bytes of a name that is not Unicode spelt as escapes."""
    return str(text).encode(errors="backslashreplace").decode()


def name_of(document: Document) -> str:
    path = document.part.score if document.part else document.path
    return shown(path.name.removesuffix(ANALYSIS_SUFFIX))


def instrument_title(name_or_path: str) -> str:
    return shown(Path(name_or_path).name.removesuffix(".safetensors").removesuffix(".instrument"))


def kinds_module() -> str:
    """The kinds of event, as a script that the page imports before it builds itself."""
    kinds = [
        {"name": name, "plural": kind.plural, "joinsNotes": kind.joins_notes}
        | kind.colours._asdict()
        for name, kind in EVENT_KINDS.items()
    ]
    return f"export default {json.dumps(kinds)};"


def describe_workspace(workspace: Workspace) -> Json:
    first = workspace.first
    return {
        "folder": shown(workspace.folder.absolute()),
        "files": [vars(row) | {"name": shown(row.name)} for row in rows_of(workspace)],
        "first": first and {"id": id_of(first), "name": shown(first.name)},
        "methods": {name: kind.methods for name, kind in EVENT_KINDS.items()},
        "presets": {
            name: {"rate_range_hz": ranges.rate_hz, "extent_range_st": ranges.extent_st}
            for name, ranges in PRESETS.items()
        },
        "shortest_s": SHORTEST_S,
    }


def describe(document: Document, focus: Correction | None = None) -> Json:
    """Describe a document, except for its long arrays. The page scrolls to ``focus``."""
    analysis = document.analysis
    curve, part = analysis.pitch, document.part
    pitches_midi = [n.pitch_midi for n in analysis.notes if n.end_s - n.start_s >= _HELD_S]
    return {
        "id": id_of(document.path),
        "revision": document.revision,
        "name": name_of(document),
        "path": shown(_short(document.path)),
        "stale_tables": [table.name for table in document.stale_tables],
        "span": {"start_s": curve.start_s, "end_s": max(curve.end_s, curve.start_s + curve.hop_s)},
        "grid": {"start_s": curve.start_s, "hop_s": curve.hop_s, "frames": curve.frames},
        "curves": _curves_version(analysis),
        "pitched": bool(curve.voiced.any()),
        "audio": document.recording and {"peak_hop_s": PEAK_HOP / document.sound().sample_rate},
        "sound_start_s": 0 if document.recording else curve.start_s,
        "trackable": bool(document.recording) and is_leading_line(analysis),
        "settings": asdict(settings_of(analysis)) | {"checkpoint": None},
        "notes": {
            "count": len(analysis.notes),
            "all": analysis.notes,
            "edited": analysis.edited_notes,
            "low_midi": min(pitches_midi, default=None),
            "high_midi": max(pitches_midi, default=None),
        },
        **by_kind(lambda kind: kind.of(analysis)),
        "reviewed": analysis.reviewed,
        "edited_pitch": analysis.edited_pitch,
        "shaping": vars(document.shaping),
        "score": part and {"parts": [*map(shown, part_names(part.score))], "part": part.number},
        "match": _describe_match(document),
        "tracker": analysis.tracker,
        "warnings": analysis.warnings,
        "accompanied": bool(document.recording) and is_accompanied(analysis),
        "undo": document.past[-1].name if document.past else "",
        "redo": document.future[-1].name if document.future else "",
        "focus": focus,
        "exports": [
            {"key": key, "title": export.title, "about": export.about}
            for key, export in EXPORTS.items()
            if document.recording or key != "recording"
        ],
    }


def _describe_match(document: Document) -> Json | None:
    if not (match := document.analysis.match) and not document.mismatch:
        return None
    match = Match(score="") if match is None or document.mismatch else match
    notes, barlines = laid_out(match)
    return {
        "sentences": [shown(document.mismatch)] if document.mismatch else sentences_of(match),
        "notes": notes,
        "barlines": barlines,
        "unmatched": match.unmatched,
        "pins": match.pins,
        "movable": document.cast is not None and not document.mismatch,
    }


def describe_line(line: PitchCurve, low_midi: float, high_midi: float) -> Json:
    """A candidate for a passage's pitch, with null in its rests, and the box that gives it."""
    pitch_midi = line.midi.where(line.voiced, torch.nan).tolist()
    return {
        "start_s": line.start_s,
        "midi": pitch_midi,
        "low_midi": low_midi,
        "high_midi": high_midi,
    }


def curves_of(analysis: Analysis) -> bytes:
    """The pitch, and then the pitch without its vibratos."""
    flat = flatten_vibratos(analysis.pitch, analysis.vibratos)
    return curve_bytes(analysis.pitch) + curve_bytes(flat)


def curve_bytes(curve: PitchCurve) -> bytes:
    """MIDI numbers in float32, with NaN in the rests."""
    return curve.midi.where(curve.voiced, torch.nan).float().numpy().tobytes()


def _curves_version(analysis: Analysis) -> str:
    """Changes when `curves_of` would, so that the page need not fetch them after every edit."""
    spans = tuple((vibrato.start_s, vibrato.end_s) for vibrato in analysis.vibratos)
    return f"{hash((spans, zlib.crc32(analysis.pitch.f0_hz.numpy().tobytes()))):x}"


def _short(path: Path) -> Path:
    path = real_path(path)
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
