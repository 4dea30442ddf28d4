"""A person's corrections of the pitch. The notes and the events of the passage follow."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import torch

from ava_torch.analysis.derivation import without_match
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.history import history_of, new_pitch, with_corrections
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, AnalysisWarning
from ava_torch.core.span import Span, apart, length_s, remains, shared_s
from ava_torch.editor.corrections import SHORTEST_S
from ava_torch.editor.detecting import with_detections
from ava_torch.editor.lines import SAME_PITCH_ST, SearchBox, line_in, on_grid, piece_of
from ava_torch.editor.measuring import remeasured
from ava_torch.editor.sound import Sound
from ava_torch.io.limits import MAX_PITCH_HZ, MIN_PITCH_HZ

_NEAR_S = 0.05
_FLICKER_S = 0.05  # Two trackers never agree on the very frame at which a note changes.
_REVERBERATION_CODE = "reverberation"


def shifted(analysis: Analysis, span: Span, octaves: int) -> Analysis:
    piece = piece_of(analysis.pitch, span)
    f0_hz = piece.f0_hz * 2.0**octaves
    if not piece.voiced.any():
        raise AvaError("there is no pitch here to shift.")
    if f0_hz[piece.voiced].min() < MIN_PITCH_HZ or f0_hz.max() > MAX_PITCH_HZ:
        raise AvaError("that would be beyond hearing.")
    return _replace_pitch(analysis, replace(piece, f0_hz=f0_hz))


def erased(analysis: Analysis, span: Span) -> Analysis:
    piece = piece_of(analysis.pitch, span)
    return _replace_pitch(analysis, replace(piece, f0_hz=torch.zeros_like(piece.f0_hz)))


def retracked(analysis: Analysis, sound: Sound, box: SearchBox) -> Analysis:
    piece = line_in(analysis.pitch, sound, box)
    if not piece.voiced.any():
        raise AvaError("no line was found in the box. Draw it around the lowest harmonic.")
    return _replace_pitch(analysis, piece)


def restored(analysis: Analysis, span: Span) -> Analysis:
    """Set a passage to the pitch that was tracked, whoever has corrected it since."""
    if not any(shared_s(span, correction) for correction in history_of(analysis).corrections):
        raise AvaError("the pitch here is as it was tracked.")
    return _replace_pitch(analysis, piece_of(history_of(analysis).tracked, span))


def with_corrections_of(corrected: Analysis, tracked: Analysis) -> Analysis:
    """Take the newly tracked curve, except in the passages where a person set the pitch."""
    pieces = (on_grid(corrected.pitch, piece_of(tracked.pitch, s)) for s in corrected.edited_pitch)
    tracked = with_corrections(tracked, (new_pitch(piece, "person") for piece in pieces))
    return without_match(corrected).with_pitch_of(tracked)


def _replace_pitch(analysis: Analysis, piece: PitchCurve) -> Analysis:
    span = Span(piece.start_s, piece.end_s)

    def is_settled(warning: AnalysisWarning) -> bool:
        inside = span.start_s <= warning.start_s and warning.end_s <= span.end_s
        return inside and not (warning.code == _REVERBERATION_CODE and piece.voiced.any())

    analysis = replace(
        _drop_outdated_checks(analysis, _spans_of_new_line(analysis.pitch, piece)),
        edited=True,
        edited_notes=tuple(apart(analysis.edited_notes, span)),
        warnings=tuple(warning for warning in analysis.warnings if not is_settled(warning)),
    )
    analysis = with_corrections(analysis, [new_pitch(piece, "person")])
    near = Span(span.start_s - _NEAR_S, span.end_s + _NEAR_S)
    for kind in EVENT_KINDS.values():
        analysis = with_detections(analysis, kind, near)
    return remeasured(analysis, [near])


def _spans_of_new_line(curve: PitchCurve, piece: PitchCurve) -> list[Span]:
    """The spans in which the piece differs from the curve by more than a change of octave."""
    old = on_grid(curve, piece)
    apart_st = ((piece.midi - old.midi + 6) % 12 - 6).abs()
    differs = (piece.voiced != old.voiced) | (piece.voiced & (apart_st > SAME_PITCH_ST))
    edges_s = piece.start_s + piece.hop_s * torch.stack(runs_of(differs), -1).double()
    return [Span(*pair) for pair in edges_s.tolist() if pair[1] - pair[0] >= _FLICKER_S]


def _drop_outdated_checks(analysis: Analysis, changed: Sequence[Span]) -> Analysis:
    """Drop the events and reviews in the changed spans, since they were of the old line."""

    def stands(event: Span) -> bool:
        return 2 * sum(shared_s(event, span) for span in changed) <= length_s(event)

    dismissed, reviewed = analysis.dismissed, analysis.reviewed
    for kind in EVENT_KINDS.values():
        gone = [e for e in (*kind.of(analysis), *kind.of(dismissed)) if not stands(e)]
        analysis = kind.put(analysis, filter(stands, kind.of(analysis)))
        dismissed = kind.put(dismissed, filter(stands, kind.of(dismissed)))
        left = (remains(passage, [*changed, *gone], SHORTEST_S) for passage in kind.of(reviewed))
        reviewed = kind.put(reviewed, chain.from_iterable(left))
    return replace(analysis, dismissed=dismissed, reviewed=reviewed)
