"""What the score puts right in an analysis: octave errors, and where notes are parted."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import runs_of
from ava_torch.core.match import OctaveMend
from ava_torch.core.records import Analysis, Note, Portamento, Region, Vibrato
from ava_torch.core.span import AnySpan, Span, remains
from ava_torch.core.timeline import Timeline
from ava_torch.following.pieces import Piece
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.measure import measure_portamenti
from ava_torch.vibrato.measure import measure_vibratos

# More notes in a row than this are taken to be played in another octave on purpose.
_MOST_OCTAVE_ERRORS = 6
_SAME_PITCH_ST = 0.75
_SHORTEST_VIBRATO_S = 0.2
_SMALLEST_SLIDE_ST = 0.5
_NEAR_S = 0.03


def mended(analysis: Analysis, pieces: Sequence[Piece]) -> tuple[Analysis, tuple[OctaveMend, ...]]:
    """The analysis with the pieces as its notes, each in its written octave."""
    _keep_chosen_octaves(pieces, analysis.edited_pitch)
    mends = tuple(mend for piece in pieces if piece.shift_st for mend in _mends(analysis, piece))
    notes = tuple(_merge_pieces(pieces, analysis.notes))
    repeats_s = [
        after.start_s
        for before, after in pairwise(pieces)
        if before.source == after.source and before.owner is not after.owner
    ]
    vibratos = [
        part for vibrato in analysis.vibratos for part in _split_vibrato(vibrato, repeats_s)
    ]
    analysis = replace(analysis, notes=notes, pitch=_shifted(analysis.pitch, mends, 1))
    return _measured_again(analysis, vibratos, mends), mends


def without_mends(analysis: Analysis) -> Analysis:
    """The analysis in the octaves that it had before it was followed."""
    mends = [
        mend
        for mend in (analysis.match.octave_mends if analysis.match else ())
        if not _touches(mend, analysis.edited_pitch)
    ]
    if not mends:
        return analysis
    notes = []
    for note in analysis.notes:
        own = [mend for mend in mends if mend.start_s < note.end_s and note.start_s < mend.end_s]
        moved_s = sum(mend.end_s - mend.start_s for mend in own)
        shift_st = own[0].shift_st if 2 * moved_s > note.end_s - note.start_s else 0
        notes.append(replace(note, pitch_midi=note.pitch_midi - shift_st))
    analysis = replace(analysis, notes=tuple(notes), pitch=_shifted(analysis.pitch, mends, -1))
    return _measured_again(analysis, analysis.vibratos, mends)


def with_notes_drawn(analysis: Analysis, pieces: Sequence[PitchCurve]) -> Analysis:
    """Make each of these curves, which are in order, a note that replaces what was there."""
    curve = analysis.pitch.to("cpu")
    f0_hz, energy = curve.f0_hz.clone(), curve.energy if curve.energy is None else curve.energy + 0
    new = [Note(p.start_s, p.end_s, float(p.midi.median())) for p in pieces]
    for piece, start, stop in zip(pieces, *curve.frames_of(new), strict=True):
        frames = torch.linspace(0, piece.frames - 1, int(stop - start)).round().long()
        f0_hz[start:stop] = piece.f0_hz[frames]
        if energy is not None and piece.energy is not None:
            energy[start:stop] = piece.energy[frames]
    notes = [
        *new,
        *(part for note in analysis.notes for part in _parts_outside(note, new, _NEAR_S)),
    ]
    vibratos = [
        part if part == vibrato else Region(part.start_s, part.end_s, confidence=part.confidence)
        for vibrato in analysis.vibratos
        for part in _parts_outside(vibrato, new, _SHORTEST_VIBRATO_S)
    ]
    analysis = replace(
        analysis,
        pitch=replace(curve, f0_hz=f0_hz, energy=energy).to(analysis.pitch.f0_hz.device),
        notes=tuple(sorted(notes, key=lambda note: note.start_s)),
    )
    return _measured_again(analysis, vibratos, ())


def _parts_outside(span: AnySpan, others: Sequence[Span], shortest_s: float) -> list[AnySpan]:
    """The parts of a span that ``others`` do not cover."""
    return remains(span, others, shortest_s) if _touches(span, others) else [span]


def _keep_chosen_octaves(pieces: Sequence[Piece], edited_pitch: Sequence[Span]) -> None:
    """Do not shift a pitch that a person set, or a whole passage in another octave."""
    owned = (piece for piece in pieces if piece.owner)
    for shift_st, group in groupby(owned, lambda piece: piece.shift_st):
        run = list(group)
        is_chosen = len({id(piece.owner) for piece in run}) > _MOST_OCTAVE_ERRORS
        for piece in run if shift_st else ():
            if is_chosen or _touches(Span(piece.start_s, piece.end_s), edited_pitch):
                piece.shift_st = 0


def _mends(analysis: Analysis, piece: Piece) -> list[OctaveMend]:
    """The runs of a piece's frames that lie nearer to its own octave than to the written one."""
    curve = analysis.pitch.during(Span(piece.start_s, piece.end_s))
    is_wrong = (curve.midi - piece.pitch_midi) / piece.shift_st < 0.5
    starts_s, ends_s = (curve.start_s + curve.hop_s * edge.double() for edge in runs_of(is_wrong))
    spans_s = zip(starts_s.tolist(), ends_s.tolist(), strict=True)
    return [OctaveMend(*span_s, shift_st=piece.shift_st) for span_s in spans_s]


def _shifted(curve: PitchCurve, mends: Sequence[OctaveMend], direction: int) -> PitchCurve:
    if not mends:
        return curve
    f0_hz = curve.f0_hz.clone()
    for mend, start, stop in zip(mends, *curve.frames_of(mends), strict=True):
        f0_hz[start:stop] *= 2 ** (direction * mend.shift_st / 12)
    return replace(curve, f0_hz=f0_hz)


def _merge_pieces(pieces: Sequence[Piece], heard: Sequence[Note]) -> Iterable[Note]:
    """A note for each run of pieces that are one written note, or one unwritten note."""
    groups: list[list[Piece]] = []
    for piece in pieces:
        if groups and _is_one_note(groups[-1][-1], piece):
            groups[-1].append(piece)
        else:
            groups.append([piece])
    for group in groups:
        longest = max(group, key=lambda piece: piece.length_s)
        whole = heard[longest.source]
        # The analysis measures pitch more carefully, so its value is kept if this is most of its
        # note.
        own_s = sum(piece.length_s for piece in group if piece.source == longest.source)
        is_most = own_s > 0.7 * (whole.end_s - whole.start_s)
        is_most &= abs(whole.pitch_midi - longest.pitch_midi) < _SAME_PITCH_ST
        pitch_midi = whole.pitch_midi if is_most else longest.pitch_midi
        yield Note(group[0].start_s, group[-1].end_s, pitch_midi + longest.shift_st)


def _is_one_note(before: Piece, after: Piece) -> bool:
    if before.is_fixed or after.is_fixed or before.owner is not after.owner:
        return False
    if after.owner is None:
        return before.source == after.source
    interval_st = after.pitch_midi + after.shift_st - before.pitch_midi - before.shift_st
    return abs(interval_st) < _SAME_PITCH_ST


def _split_vibrato(vibrato: Vibrato, cuts_s: Sequence[float]) -> list[Region]:
    """Split a vibrato that runs through a repeated note into an unmeasured region for each note."""
    first = bisect_right(cuts_s, vibrato.start_s + _SHORTEST_VIBRATO_S)
    inside_s = cuts_s[first : bisect_left(cuts_s, vibrato.end_s - _SHORTEST_VIBRATO_S)]
    spans_s = list(pairwise([vibrato.start_s, *inside_s, vibrato.end_s]))
    if vibrato.edited or not inside_s or min(b - a for a, b in spans_s) < _SHORTEST_VIBRATO_S:
        return [vibrato]
    return [Region(*span_s, confidence=vibrato.confidence) for span_s in spans_s]


@torch.inference_mode()
def _measured_again(
    analysis: Analysis, vibratos: Sequence[Region], mends: Sequence[OctaveMend]
) -> Analysis:
    """Measure new vibratos and the events at the mends.

    Drop slides that were only an octave error.
    """
    stale = [v for v in vibratos if not isinstance(v, Vibrato) or _touches(v, mends)]
    slides = [slide for slide in analysis.portamenti if _touches(slide, mends)]
    if not (stale or slides):
        return analysis
    timeline = Timeline.join([analysis.pitch])
    (fresh,) = measure_vibratos(timeline, [stale])
    kept = [v for v in vibratos if isinstance(v, Vibrato) and not _touches(v, mends)]
    new_slides: dict[Portamento, Portamento] = {}
    if slides:
        flat = flatten(timeline, timeline.locate([[v for v in vibratos if _touches(v, slides)]]))
        new_slides = dict(zip(slides, measure_portamenti(flat, [slides])[0], strict=True))
    gone = {old for old, new in new_slides.items() if not (old.edited or _still_moves(new))}
    return replace(
        analysis,
        vibratos=tuple(sorted([*kept, *fresh], key=lambda vibrato: vibrato.start_s)),
        portamenti=tuple(new_slides.get(s, s) for s in analysis.portamenti if s not in gone),
    )


def _still_moves(slide: Portamento) -> bool:
    return (slide.interval_st or 0) >= _SMALLEST_SLIDE_ST


def _touches(span: Span, others: Sequence[Span]) -> bool:
    """Whether a span is in or near any of ``others``, which are in order and do not overlap."""
    index = bisect_right(others, span.start_s - _NEAR_S, key=lambda other: other.end_s)
    return index < len(others) and others[index].start_s < span.end_s + _NEAR_S
