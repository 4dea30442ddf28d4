"""Changing an analysis so that the change can be taken back.

The tracked curve never changes: `Analysis.pitch` is always that curve with the corrections made.
A detected event that is cut or dropped is likewise remembered.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ava_torch.core.curve import Corrector, PitchCorrection, PitchCurve
from ava_torch.core.events import EVENT_KINDS, EventKind
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, Cut, Portamento, Region, SlideType, stated_type
from ava_torch.core.span import Span, apart, joined

_ROUNDING = 1e-5


class History(NamedTuple):
    tracked: PitchCurve
    corrections: tuple[PitchCorrection, ...]


def history_of(analysis: Analysis) -> History:
    """The tracked curve, and the corrections that lead from it to ``analysis.pitch``.

    If a program or a text editor has changed the curve, that counts as a person's correction.
    """
    curve, tracked = analysis.pitch, analysis.tracked_pitch
    if tracked is None or _grid_of(tracked) != _grid_of(curve):
        return _unrecorded_history(analysis)
    tracked = tracked.to(curve.f0_hz.device)
    expected_hz = tracked.corrected(analysis.corrections).f0_hz.to(curve.f0_hz)
    changed = pieces_of(curve, ~curve.f0_hz.isclose(expected_hz, _ROUNDING))
    return History(tracked, (*analysis.corrections, *(new_pitch(p, "person") for p in changed)))


def _grid_of(curve: PitchCurve) -> tuple[float, float, int]:
    return curve.start_s, curve.hop_s, curve.frames


def _unrecorded_history(analysis: Analysis) -> History:
    """As much as can be known of an analysis that was saved without its tracked curve."""
    curve, match = analysis.pitch, analysis.match
    mends = apart(match.octave_mends, *analysis.edited_pitch) if match else []
    tracked = curve.corrected(octave_shift(mend, -mend.shift_st) for mend in mends)
    corrections = (
        *(new_pitch(tracked.during(span), "score") for span in (match.drawn if match else ())),
        *(octave_shift(mend, mend.shift_st) for mend in mends),
        *(new_pitch(curve.during(span), "person") for span in analysis.edited_pitch),
    )
    return History(tracked, corrections)


def pieces_of(curve: PitchCurve, mask: Tensor) -> list[PitchCurve]:
    """The stretches of a curve on which a mask is true."""
    return [curve.crop(*run) for run in torch.stack(runs_of(mask), -1).tolist()]


def new_pitch(piece: PitchCurve, by: Corrector) -> PitchCorrection:
    """The correction that puts this piece into a curve of the same grid."""
    piece = piece.to("cpu")
    return PitchCorrection(
        piece.start_s, piece.end_s, by=by, f0_hz=piece.f0_hz, energy=piece.energy
    )


def octave_shift(span: Span, shift_st: float) -> PitchCorrection:
    """The score's mend of an octave."""
    return PitchCorrection(span.start_s, span.end_s, by="score", shift_st=torch.tensor([shift_st]))


def with_corrections(
    analysis: Analysis,
    added: Iterable[PitchCorrection] = (),
    *,
    without: Iterable[PitchCorrection] = (),
) -> Analysis:
    """Make and take back corrections of the pitch. The notes and events are not derived again."""
    (tracked, earlier), gone = history_of(analysis), set(without)
    corrections = (*(correction for correction in earlier if correction not in gone), *added)
    return replace(
        analysis,
        pitch=tracked.corrected(corrections),
        tracked_pitch=tracked if corrections else None,
        corrections=corrections,
        edited_pitch=joined(c for c in corrections if c.by == "person"),
    )


def drawn_notes(analysis: Analysis) -> list[PitchCorrection]:
    """The notes that the tracker passed over, and that the score helped to find."""
    return [c for c in analysis.corrections if c.by == "score" and c.f0_hz is not None]


def with_cuts(
    analysis: Analysis, kind: EventKind, pieces: Mapping[Region, Sequence[Span]]
) -> Analysis:
    """Replace each of these events by its pieces, which are not yet measured, or by nothing."""
    if not pieces:
        return analysis
    events = [event for event in kind.of(analysis) if event not in pieces]
    cuts = list(analysis.cuts)
    for event, own in pieces.items():
        known: dict[str, Any] = {"confidence": event.confidence, "slide_type": stated_type(event)}
        events += [_region(piece, **known) for piece in own]
        cuts.append(Cut(event.start_s, event.end_s, kind=kind.name, pieces=tuple(own), **known))
    return replace(kind.put(analysis, events), cuts=tuple(cuts))


def without_cuts(analysis: Analysis) -> Analysis:
    """Put back the events as they were detected.

    A cut becomes final once a person has changed one of its pieces or decided about its time.
    """
    if not analysis.cuts:
        return analysis
    for kind in EVENT_KINDS.values():
        events = {(e.start_s, e.end_s): e for e in kind.of(analysis) if not e.edited}
        checked = [event for event in kind.of(analysis) if event.edited]
        decided = [*checked, *kind.of(analysis.dismissed), *kind.of(analysis.reviewed)]
        for cut in reversed(analysis.cuts):
            own = {(piece.start_s, piece.end_s) for piece in cut.pieces}
            if cut.kind != kind.name or not own <= events.keys():
                continue
            others = {key: event for key, event in events.items() if key not in own}
            if apart([cut], *decided, *others.values()):
                whole = _region(cut, cut.confidence, cut.slide_type)
                events = others | {(cut.start_s, cut.end_s): whole}
        analysis = kind.put(analysis, [*checked, *events.values()])
    return replace(analysis, cuts=())


def _region(span: Span, confidence: float | None, slide_type: SlideType | None) -> Region:
    if slide_type is None:
        return Region(span.start_s, span.end_s, confidence=confidence)
    return Portamento(span.start_s, span.end_s, confidence=confidence, slide_type=slide_type)
