"""Play notes in a style that has tables and no performer, as those of versions 1 and 2 do.

The draws and their order must not change, so that a stored style and seed play as they always have.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ava_torch.core.records import SlideType
from ava_torch.core.span import Span
from ava_torch.synthesis.controls import PlayedNote, Transition
from ava_torch.synthesis.slides import (
    MAX_SLIDE_ST,
    MIN_SLIDE_ST,
    fit_transitions,
    partial_slide,
    sides_s,
    smallest_interval_st,
    speeds_for,
)
from ava_torch.synthesis.vibrato_shape import shaped_vibrato
from ava_torch.transfer.distribution import Column
from ava_torch.transfer.markings import marked_slide_chance, marked_vibrato_chance
from ava_torch.transfer.style import Style, Technique

_MIN_SLIDING_NOTE_S = 0.08
# The share of a note that a slide may take. Three in four of those labelled in Moon take less.
_USUAL_SHARE = 0.3
_MIN_CYCLES = 2
_MAX_DELAY, _MAX_EARLY_END = 0.5, 0.25  # Of the note's length.


def draw_transitions(
    notes: Sequence[PlayedNote], style: Style, rng: Generator, may_slide: Sequence[bool]
) -> list[PlayedNote]:
    """The notes with the style's slides between them, out of rests and into rests."""
    played = list(notes)
    lengths_s = np.array([note.end_s - note.start_s for note in notes])
    able = np.array(may_slide) & (lengths_s >= _MIN_SLIDING_NOTE_S)
    legato = np.array([note.legato for note in notes])
    rises_st = np.diff([note.pitch_midi for note in notes], prepend=notes[0].pitch_midi)
    sizes_st = np.abs(rises_st)

    if technique := style.portamento:
        joinable = legato & able & np.roll(able, 1)
        joinable &= (sizes_st >= MIN_SLIDE_ST) & (sizes_st <= MAX_SLIDE_ST)
        chosen = _choose_notes(
            marked_slide_chance(notes, technique.chance_at(rises_st)), joinable, rng
        )
        given = {"interval_st": sizes_st[chosen], "direction": np.sign(rises_st[chosen])}
        events = technique.parameters.sample(len(chosen), rng, given, evenly=["duration_s"])
        for i, transition in zip(
            chosen, _transitions(events, sizes_st[chosen].tolist()), strict=True
        ):
            played[i] = replace(played[i], transition=transition)
        if style.partial_slides:
            for j, transition in _partial_slides(
                style.partial_slides, sizes_st[chosen], rng
            ).items():
                played[chosen[j]] = replace(played[chosen[j]], transition=transition)
    edges = (
        ("transition", style.scoop, ~legato),
        ("fall", style.fall, ~np.append(legato[1:], False)),
    )
    for edge, technique, beside_rest in edges:
        if technique:
            chosen = _choose_notes(technique.chance_at(lengths_s), able & beside_rest, rng)
            events = technique.parameters.sample(len(chosen), rng, {})
            transitions = _transitions(events, [abs(event["reach_st"]) for event in events])
            for i, transition in zip(chosen, transitions, strict=True):
                played[i] = replace(played[i], **{edge: transition})  # type: ignore[arg-type]
    return fit_transitions(played, _USUAL_SHARE)


def _choose_notes(chance: Column, possible: NDArray[np.bool_], rng: Generator) -> list[int]:
    """Draw the indices of the notes that get a technique."""
    index = np.flatnonzero(possible)
    return index[_thresholds(len(index), rng) < chance[index]].tolist()


def _thresholds(count: int, rng: Generator) -> Column:
    """Evenly spread thresholds in random order, so that even a short melody gets the expected
    share.
    """
    return (rng.permutation(count) + 0.5) / max(count, 1)


def _partial_slides(
    types: Mapping[SlideType, Technique], sizes_st: Column, rng: Generator
) -> dict[int, Transition]:
    """Those of the slides over these intervals that are partial, by their index."""
    chances = np.array(
        [
            np.where(sizes_st >= smallest_interval_st(slide_type), technique.chance_at(sizes_st), 0)
            for slide_type, technique in types.items()
        ]
    )
    bounds = (chances / chances.sum(0).clip(min=1)).cumsum(0)
    drawn = (_thresholds(len(sizes_st), rng) >= bounds).sum(0)
    slides = {}
    for number, (slide_type, technique) in enumerate(types.items()):
        own = np.flatnonzero(drawn == number).tolist()
        given = {"interval_st": sizes_st[own]}
        events = technique.parameters.sample(len(own), rng, given, evenly=["duration_s"])
        for i, event in zip(own, events, strict=True):
            slides[i] = partial_slide(
                slide_type, float(sizes_st[i]), event["slid_share"], event["duration_s"]
            )
    return slides


def _transitions(events: list[dict[str, float]], sizes_st: list[float]) -> list[Transition]:
    durations_s, shapes = ([e[name] for e in events] for name in ("duration_s", "asymmetry"))
    return [
        Transition(
            speed=speed,
            asymmetry=event["asymmetry"],
            halfway_s=event.get("halfway_s", 0.0),
            reach_st=event.get("reach_st", 0.0),
        )
        for event, speed in zip(events, speeds_for(sizes_st, durations_s, shapes), strict=True)
    ]


def draw_vibratos(notes: Sequence[PlayedNote], style: Style, rng: Generator) -> list[PlayedNote]:
    """The notes with the style's vibrato, in the time that their slides leave."""
    played = list(notes)
    if not (technique := style.vibrato):
        return played
    lengths_s = np.array([note.end_s - note.start_s for note in notes])
    steady_s = np.array([_steady_time(notes, i) for i in range(len(notes))])
    has_room = np.diff(steady_s)[:, 0] * technique.parameters.median("rate_hz") >= _MIN_CYCLES
    chosen = _choose_notes(
        marked_vibrato_chance(notes, technique.chance_at(lengths_s)), has_room, rng
    )
    given = {"note_s": lengths_s[chosen]}
    events = technique.parameters.sample(len(chosen), rng, given, evenly=["rate_hz", "extent_st"])
    for i, event in zip(chosen, events, strict=True):
        note, from_below = notes[i], _comes_from_below(notes, i)
        first_s, last_s = steady_s[i]
        shortest_s = min(_MIN_CYCLES / event["rate_hz"], last_s - first_s)
        start_s = note.start_s + min(event["delay_s"], _MAX_DELAY * lengths_s[i])
        start_s = min(max(start_s, first_s), last_s - shortest_s)
        end_s = note.end_s - min(event["early_end_s"], _MAX_EARLY_END * lengths_s[i])
        end_s = max(min(end_s, last_s), start_s + shortest_s)
        # The vibrato starts in the direction from which the note was reached.
        span, phase = Span(float(start_s), float(end_s)), 0.0 if from_below else math.pi
        vibrato = shaped_vibrato(span, phase, event, rng)
        played[i] = replace(note, vibratos=(vibrato,))
    return played


def _comes_from_below(notes: Sequence[PlayedNote], index: int) -> bool:
    note = notes[index]
    if note.legato:
        return note.pitch_midi > notes[index - 1].pitch_midi
    return not note.transition or note.transition.reach_st < 0


def _steady_time(notes: Sequence[PlayedNote], index: int) -> tuple[float, float]:
    """From the middle of a note's arrival to the middle of its departure."""
    note = notes[index]
    first_s, last_s = note.start_s, note.end_s
    if note.transition:
        first_s += (
            note.transition.halfway_s + sides_s(note.transition, _comes_from_below(notes, index))[1]
        )
    after = notes[index + 1] if index + 1 < len(notes) else None
    if after and after.legato and after.transition:
        lead_s, _ = sides_s(after.transition, after.pitch_midi > note.pitch_midi)
        last_s = after.start_s + after.transition.halfway_s - lead_s
    elif note.fall:
        last_s += note.fall.halfway_s - sides_s(note.fall, note.fall.reach_st > 0)[0]
    return max(first_s, note.start_s), min(last_s, note.end_s)
