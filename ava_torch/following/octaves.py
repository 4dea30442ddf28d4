"""Telling a note that is played in another octave from the tracker's octave error.

A pitch has all the harmonics of the octave above it, and its odd harmonics besides. So these tell
which of the two sounds. They do not settle it alone, since a tracker errs where an echo or another
instrument supplies them. But such an error is brief, and the tracker is unsure of it.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
from torch import Tensor

from ava_torch.core.match import HeardOctave
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span, apart, length_s, shared_s, touches
from ava_torch.ensemble.spectrum import find_partials, frames_of
from ava_torch.following.listening import SURE_CONFIDENCE, harmonics_of
from ava_torch.following.pieces import Piece
from ava_torch.following.rows import note_rows
from ava_torch.io.audio.excerpts import excerpts

_HARMONICS = 6
_LONGEST_EXCERPT_S = 1.0
# With these shares of the power in its odd harmonics, the lower pitch may sound, clearly does, and
# is all that sounds.
_FAINT_SHARE, _CLEAR_SHARE, _SOLE_SHARE = 0.04, 0.25, 0.85
# So many notes in a row are a passage. So many more are no error, whatever the spectrum holds.
_PASSAGE_NOTES, _LONG_PASSAGE_NOTES = 3, 7


def heard_octaves(
    followed: Analysis, blocks: Iterable[Tensor], sample_rate: int
) -> tuple[HeardOctave, ...]:
    """Listen to the notes that were tracked in another octave, and have not been listened to."""
    assert followed.match is not None
    places = sorted(_other_octaves(followed), key=lambda place: place[0].start_s)
    places = [place for place in places if apart(place[:1], *followed.match.heard_octaves)]
    wanted_s = [(s.start_s, min(s.end_s, s.start_s + _LONGEST_EXCERPT_S)) for s, _ in places]
    wanted = [(max(int(a * sample_rate), 0), int(b * sample_rate) + 1) for a, b in wanted_s]
    found = []
    for (span, lower_midi), sound in zip(places, excerpts(blocks, wanted), strict=False):
        partials = find_partials(frames_of(sound, sample_rate), sample_rate)
        power = np.median(harmonics_of(partials, lower_midi, _HARMONICS), 0) ** 2
        if power.any():
            share = float(power[::2].sum() / power.sum())
            found.append(
                HeardOctave(span.start_s, span.end_s, lower_midi=lower_midi, odd_share=share)
            )
    return tuple(found)


def _other_octaves(followed: Analysis) -> Iterator[tuple[Span, float]]:
    """Where the tracked and the written pitch are octaves apart, and the lower of the two."""
    assert followed.match is not None
    for mend in followed.match.octave_mends:
        mended_midi = float(followed.pitch.during(mend).midi.median())
        yield mend, min(mended_midi, mended_midi - mend.shift_st)
    notes = followed.match.notes
    keys_st = [note.shift_st - 12 * round(note.shift_st / 12) for note in notes]
    if keys_st != [note.shift_st for note in notes]:
        for note, row, key_st in zip(notes, note_rows(followed), keys_st, strict=True):
            if note.shift_st != key_st and row.start_s and row.end_s and row.pitch_midi:
                lower_midi = row.pitch_midi - max(note.shift_st - key_st, 0)
                yield Span(row.start_s, row.end_s), lower_midi


def keep_played_octaves(
    runs: Sequence[Sequence[Piece]], heard: Sequence[HeardOctave], edited_pitch: Sequence[Span]
) -> None:
    """Do not shift a pitch that a person set, or notes that are played in another octave."""

    def shift_of(run: Sequence[Piece]) -> int:
        """A note that is partly in the written octave is there throughout."""
        return min((piece.shift_st for piece in run), key=abs)

    for shift_st, group in groupby(sorted(runs, key=lambda run: run[0].start_s), shift_of):
        passage = list(group)
        is_played = shift_st != 0 and _is_played(passage, shift_st < 0, heard)
        for piece in (piece for run in passage for piece in run if piece.shift_st):
            if is_played:
                piece.shift_st -= shift_st
            if touches(piece.span, edited_pitch):
                piece.shift_st = 0


def _is_played(
    passage: Sequence[Sequence[Piece]], is_higher: bool, heard: Sequence[HeardOctave]
) -> bool:
    """Whether some notes in a row are played in the octave in which they were tracked."""
    pieces = [piece for run in passage for piece in run]
    rated = [piece.confidence for piece in pieces if piece.confidence is not None]
    # pYIN gives no confidence, and is chosen only for a clean line.
    is_sure = not rated or float(np.median(rated)) >= SURE_CONFIDENCE
    is_passage = len(passage) >= _PASSAGE_NOTES
    span = Span(pieces[0].start_s, pieces[-1].end_s)
    shares = [own.odd_share for own in heard if shared_s(own, span) > length_s(own) / 2]
    if len(passage) >= _LONG_PASSAGE_NOTES:
        return True
    if not shares:
        return is_passage or bool(rated and is_sure)
    share = float(np.median(shares))
    if is_higher:
        # An accompanist may play the written octave too.
        return share < _FAINT_SHARE or bool(rated and is_sure)
    return share >= (_FAINT_SHARE if is_sure else _CLEAR_SHARE if is_passage else _SOLE_SHARE)
