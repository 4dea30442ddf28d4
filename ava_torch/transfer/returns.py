"""Slides away from a note and back: learning how a player makes them, and adding them to notes.

They are rare, and too few to teach a performer, so each is drawn from the style's table alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ava_torch.core.events import SHORTEST_VIBRATO_S
from ava_torch.core.span import Span, length_s, remains
from ava_torch.performer.luck import luck_of
from ava_torch.score.written import Marking
from ava_torch.synthesis.controls import PlayedNote, Return, span_of
from ava_torch.synthesis.slides import MIN_SLIDE_ST
from ava_torch.transfer.distribution import Distribution
from ava_torch.transfer.style import NOTE_LENGTHS_S, Technique
from ava_torch.transfer.tables import Odds

_ODDS = Odds(lambda context: context.length_s, NOTE_LENGTHS_S, (0.0, 0.002, 0.02, 0.05, 0.08))
_HELD_S = 0.1  # The note is heard for this long before it is left, and after it is regained.
_MOST_HASTE = 0.6
_NEVER = {Marking.ORNAMENT_NOTE, Marking.PIZZICATO, Marking.STACCATO}
_STREAM = 2  # The streams before it give a note its vibrato and its fine motion.


def learn_returns(notes: Sequence[PlayedNote]) -> Technique | None:
    events = [
        {"note_s": length_s(note), "place": own.at_s / length_s(note)}
        | {name: value for name, value in own._asdict().items() if name != "at_s"}
        for note in notes
        for own in note.returns
    ]
    if not events:
        return None
    taken = np.array([bool(note.returns) for note in notes], float)
    chance = _ODDS.tallied(np.array(list(map(length_s, notes))), taken)
    return Technique(chance, Distribution.fit(events))


def draw_returns(
    notes: Sequence[PlayedNote], technique: Technique, seed: int, line: int, free: Sequence[bool]
) -> list[PlayedNote]:
    """Give some of the ``free`` notes a return. Each note draws by itself, as a performer's do."""
    played = list(notes)
    chances = technique.chance_at(np.array(list(map(length_s, notes))))
    for index, generator in enumerate(luck_of(notes, seed, line).generators):
        note, rng = notes[index], generator.spawn(_STREAM + 1)[_STREAM]
        if free[index] and note.markings.isdisjoint(_NEVER) and rng.random() < chances[index]:
            (drawn,) = technique.parameters.sample(1, rng, {"note_s": [length_s(note)]})
            if own := _fitted(Return(at_s=drawn.pop("place") * length_s(note), **drawn), note):
                played[index] = _with_return(note, own)
    return played


def _fitted(own: Return, note: PlayedNote) -> Return | None:
    """Hasten and move a return until it lies inside its note, if a player could manage that."""
    own = own._replace(gap_s=max(own.gap_s, (own.away_s + own.back_s) / 2))
    first_s, last_s = own.edges_s
    haste = min((length_s(note) - 2 * _HELD_S) / (last_s - first_s), 1)
    # Between slides up and slides down, a table has values that are neither.
    if haste < _MOST_HASTE or abs(own.reach_st) < MIN_SLIDE_ST:
        return None
    own = own.stretched(haste)
    first_s, last_s = own.edges_s
    shift_s = max(_HELD_S - first_s, 0) + min(length_s(note) - _HELD_S - last_s, 0)
    return own._replace(at_s=own.at_s + shift_s)


def _with_return(note: PlayedNote, own: Return) -> PlayedNote:
    """The hand stops its vibrato to slide, so a vibrato keeps only its longer side."""
    sliding = Span(*(note.start_s + edge_s for edge_s in own.edges_s))
    vibratos = []
    for vibrato in note.vibratos:
        if sides := remains(span_of(vibrato), [sliding], SHORTEST_VIBRATO_S):
            kept = max(sides, key=length_s)
            start_s, end_s = (vibrato.start_s.new_tensor(t) for t in (kept.start_s, kept.end_s))
            vibratos.append(vibrato._replace(start_s=start_s, end_s=end_s))
    motion = note.motion and note.motion._replace(skew_st=np.zeros_like(note.motion.skew_st))
    return replace(note, returns=(own,), vibratos=tuple(vibratos), motion=motion)
