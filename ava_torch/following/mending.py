"""What the score puts right in the notes: their octaves, and where they are parted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ava_torch.core.masks import runs_of
from ava_torch.core.match import OctaveMend
from ava_torch.core.records import Analysis, Note
from ava_torch.following.onsets import Cues
from ava_torch.following.pieces import Piece

_SAME_PITCH_ST = 0.75


def mended(
    analysis: Analysis, cues: Cues, pieces: Sequence[Piece]
) -> tuple[Analysis, tuple[OctaveMend, ...]]:
    """The analysis with the pieces as its notes, and the mends that its curve needs to agree."""
    mends = tuple(mend for piece in pieces if piece.shift_st for mend in _mends(analysis, piece))
    return replace(analysis, notes=tuple(_merge_pieces(pieces, cues))), mends


def _mends(analysis: Analysis, piece: Piece) -> list[OctaveMend]:
    """The runs of a piece's frames that lie nearer to its own octave than to the written one."""
    curve = analysis.pitch.during(piece.span)
    is_wrong = (curve.midi - piece.pitch_midi) / piece.shift_st < 0.5
    starts_s, ends_s = (curve.start_s + curve.hop_s * edge.double() for edge in runs_of(is_wrong))
    spans_s = zip(starts_s.tolist(), ends_s.tolist(), strict=True)
    return [OctaveMend(*span_s, shift_st=piece.shift_st) for span_s in spans_s]


def _merge_pieces(pieces: Sequence[Piece], cues: Cues) -> Iterable[Note]:
    """A note for each run of pieces that are one written note, or one unwritten note."""
    groups: list[list[Piece]] = []
    for piece in pieces:
        if groups and _is_one_note(groups[-1][-1], piece):
            groups[-1].append(piece)
        else:
            groups.append([piece])
    for group in groups:
        yield Note(group[0].start_s, group[-1].end_s, _pitch_of(group, cues))


def _pitch_of(group: Sequence[Piece], cues: Cues) -> float:
    """A note that the score parts or joins has the median pitch of its own part of the curve."""
    if len(group) == 1:
        return group[0].pitch_midi + group[0].shift_st
    return float(np.nanmedian(np.concatenate([cues.during(p.span) + p.shift_st for p in group])))


def _is_one_note(before: Piece, after: Piece) -> bool:
    if before.is_fixed or after.is_fixed or before.owner is not after.owner:
        return False
    if after.owner is None:
        return before.source == after.source
    interval_st = after.pitch_midi + after.shift_st - before.pitch_midi - before.shift_st
    return abs(interval_st) < _SAME_PITCH_ST
