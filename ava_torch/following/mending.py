"""What the score puts right in the notes: their octaves, and where they are parted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from ava_torch.core.masks import runs_of
from ava_torch.core.match import OctaveMend
from ava_torch.core.records import Analysis, Note
from ava_torch.core.span import Span, touches
from ava_torch.following.pieces import Piece

# More notes in a row than this are taken to be played in another octave on purpose.
_MOST_OCTAVE_ERRORS = 6
_SAME_PITCH_ST = 0.75


def mended(analysis: Analysis, pieces: Sequence[Piece]) -> tuple[Analysis, tuple[OctaveMend, ...]]:
    """The analysis with the pieces as its notes, and the mends that its curve needs to agree."""
    _keep_chosen_octaves(pieces, analysis.edited_pitch)
    mends = tuple(mend for piece in pieces if piece.shift_st for mend in _mends(analysis, piece))
    return replace(analysis, notes=tuple(_merge_pieces(pieces, analysis.notes))), mends


def _keep_chosen_octaves(pieces: Sequence[Piece], edited_pitch: Sequence[Span]) -> None:
    """Do not shift a pitch that a person set, or a whole passage in another octave."""
    owned = (piece for piece in pieces if piece.owner)
    for shift_st, group in groupby(owned, lambda piece: piece.shift_st):
        run = list(group)
        is_chosen = len({id(piece.owner) for piece in run}) > _MOST_OCTAVE_ERRORS
        for piece in run if shift_st else ():
            if is_chosen or touches(Span(piece.start_s, piece.end_s), edited_pitch):
                piece.shift_st = 0


def _mends(analysis: Analysis, piece: Piece) -> list[OctaveMend]:
    """The runs of a piece's frames that lie nearer to its own octave than to the written one."""
    curve = analysis.pitch.during(Span(piece.start_s, piece.end_s))
    is_wrong = (curve.midi - piece.pitch_midi) / piece.shift_st < 0.5
    starts_s, ends_s = (curve.start_s + curve.hop_s * edge.double() for edge in runs_of(is_wrong))
    spans_s = zip(starts_s.tolist(), ends_s.tolist(), strict=True)
    return [OctaveMend(*span_s, shift_st=piece.shift_st) for span_s in spans_s]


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
