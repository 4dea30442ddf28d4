"""Note-for-note transfer: find the same melody in two performances, and copy how it was played."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from fractions import Fraction

import numpy as np

from ava_torch.core.errors import AvaError
from ava_torch.core.match import MatchedNote
from ava_torch.core.records import Analysis, Note, Trill
from ava_torch.core.span import Span, length_s, overlapping
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.following import follow
from ava_torch.following.line import parts_to_follow
from ava_torch.score.clock import DEFAULT_QUARTER_S
from ava_torch.score.form import Passage
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.unfold import unfold
from ava_torch.score.written import Bar, Marking, TimeSignature, WrittenNote
from ava_torch.synthesis.controls import PlayedNote, one_vibrato, span_of, without_lean
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, Vibratos
from ava_torch.synthesis.trills import trill_moved_to

NOT_THE_SAME_MELODY = (
    "the two do not play the same melody, so their notes cannot be paired. "
    "Leave out --note-for-note to use the style alone."
)

Partners = Mapping[int, PlayedNote]
"""For some notes of a line, by their index, the note of a performance that each is to copy."""


class ModelPerformance:
    """A performance that has been followed onto one of these parts of a score."""

    def __init__(self, performance: Analysis, score: Score, parts: Sequence[Part]) -> None:
        analysis, _ = followed(performance, score, parts)
        assert analysis.match is not None
        self.matched = analysis.match.notes
        self.played = [
            replace(note, trills=tuple(overlapping(analysis.trills, note)))
            for note in Decomposition(analysis).with_loudness
        ]
        self.middles_s = [(note.start_s + note.end_s) / 2 for note in self.played]

    def partners(self, notes: Sequence[ScoreNote]) -> Partners:
        """For each written note, the played note to copy. Ornament notes get none.

        Where one written note was heard as several, the longest of them is copied.
        """
        partners = {}
        for index, place in heard_as(notes, self.matched).items():
            edges_s = (self.matched[place].start_s, self.matched[place].end_s)
            heard = self.played[slice(*(bisect_left(self.middles_s, s or 0) for s in edges_s))]
            if heard and Marking.ORNAMENT_NOTE not in notes[index].markings:
                longest = max(heard, key=lambda note: note.end_s - note.start_s)
                partners[index] = replace(
                    longest,
                    legato=heard[0].legato,
                    transition=heard[0].transition,
                    fall=heard[-1].fall,
                )
        return partners

    def without_its_trills(self, score: Score) -> Score:
        """The score without the signs of the trills that are to be copied in their place."""

        def unmarked(part: Part) -> Part:
            notes = list(part.notes)
            for index, partner in self.partners(notes).items():
                note = notes[index]
                if _trills_moved_to(partner, note):
                    notes[index] = replace(note, markings=note.markings - {Marking.TRILL})
            return replace(part, notes=tuple(notes))

        return replace(score, parts=tuple(map(unmarked, score.parts)))


def followed(performance: Analysis, score: Score, parts: Sequence[Part]) -> tuple[Analysis, Part]:
    """The analysis with its match, and the one of these parts that it plays."""
    score = replace(score, parts=tuple(parts))
    try:
        analysis = follow(performance, score)
    except ScoreMismatch:
        raise AvaError(NOT_THE_SAME_MELODY) from None
    assert analysis.match is not None
    return analysis, parts_to_follow(score)[analysis.match.part - 1]


def heard_as(notes: Sequence[ScoreNote], matched: Sequence[MatchedNote]) -> dict[int, int]:
    """The index in the match of each heard note, from the same pass or the nearest one."""
    places = defaultdict(list)
    for place, heard in enumerate(matched):
        if heard.status == "heard":
            places[heard.id].append(place)
    return {
        index: min(own, key=lambda place: abs(matched[place].pass_number - note.pass_number))
        for index, note in enumerate(notes)
        if (own := places.get(note.id or ""))
    }


def partners_in(performance: Analysis, notes: Sequence[Note]) -> Partners:
    """Pair a recording's notes with those of a performance, by treating the notes as a score."""
    times_s = np.array([(note.start_s, note.end_s) for note in notes]) - notes[0].start_s
    edges = [[Fraction(round(1000 * s / DEFAULT_QUARTER_S), 1000) for s in row] for row in times_s]
    bar = Bar(number="1", start=Fraction(0), end=edges[-1][1] + 1, time=TimeSignature())
    written = tuple(
        WrittenNote(id=str(i), bar=bar, position=start, length=end - start, pitch_midi=n.pitch_midi)
        for i, (n, (start, end)) in enumerate(zip(notes, edges, strict=True))
    )
    part = Part(name="", track=0, port=0, channel=0, program=0, notes=(), written=written)
    score = unfold(Score((part,), 0.0, bars=(bar,)), [Passage(bar.start, bar.end)])
    line = score.parts[0].notes
    found = ModelPerformance(performance, score, score.parts).partners(line)
    return {int(line[index].id or 0): partner for index, partner in found.items()}


def copy_playing(
    notes: Sequence[PlayedNote], partners: Partners, may_slide: Sequence[bool]
) -> list[PlayedNote]:
    """Give each note that has a partner the partner's slides, vibrato, trills and loudness."""
    played = list(notes)
    for t, partner in partners.items():
        note = notes[t]
        vibratos = tuple(_vibrato_moved_to(vibrato, partner, note) for vibrato in partner.vibratos)
        # A slide is copied only if both notes follow a rest, or both follow notes that are paired
        # too.
        same_way_in = note.legato == partner.legato and (not note.legato or t - 1 in partners)
        slide = partner.transition if partner.transition and partner.transition.is_slide else None
        stretch = max(length_s(note), 1e-3) / length_s(partner)
        before_rest = t + 1 == len(notes) or not notes[t + 1].legato
        played[t] = replace(
            _with_plain_motion(note),
            transition=slide if same_way_in and may_slide[t] else None,
            fall=partner.fall if before_rest and may_slide[t] else None,
            returns=tuple(own.stretched(stretch) for own in partner.returns if may_slide[t]),
            loudness=partner.loudness or note.loudness,
            vibratos=vibratos if note.end_s > note.start_s else (),
            trills=_trills_moved_to(partner, note),
        )
    return played


def _trills_moved_to(partner: PlayedNote, note: Span) -> tuple[Trill, ...]:
    return tuple(filter(None, (trill_moved_to(trill, partner, note) for trill in partner.trills)))


def _with_plain_motion(note: PlayedNote) -> PlayedNote:
    """Remove the fine motion that belongs to the note's old slides and vibrato."""
    if not (motion := without_lean(note).motion):
        return note
    still_st = np.zeros_like(motion.skew_st)
    return replace(note, motion=motion._replace(skew_st=still_st, tremor_st=still_st))


def _vibrato_moved_to(vibrato: Vibratos, old: Note, new: Note) -> Vibratos:
    """The vibrato over the same part of another note. Its shape stretches and its rate does not."""
    stretch = max(new.end_s - new.start_s, 1e-3) / (old.end_s - old.start_s)
    start_s, end_s = (new.start_s + (t - old.start_s) * stretch for t in astuple(span_of(vibrato)))
    knots = np.arange(math.ceil((end_s - start_s) / VIBRATO_KNOT_S) + 1) / stretch
    extent_st, rate_hz = (
        np.interp(knots, np.arange(len(values)), values)
        for values in (vibrato.extent_st, vibrato.rate_hz)
    )
    return one_vibrato(Span(start_s, end_s), extent_st, rate_hz, float(vibrato.phase))
