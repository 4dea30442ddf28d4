"""Play notes in a style: decide by chance which get a slide or a vibrato, and draw its shape."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ava_torch.core.records import SlideType
from ava_torch.core.span import Span
from ava_torch.synthesis.controls import PlayedNote, Transition, one_vibrato
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, Vibratos
from ava_torch.transfer.distribution import Column
from ava_torch.transfer.slides import (
    MAX_SLIDE_ST,
    MIN_SLIDE_ST,
    fitted,
    partial_slide,
    sides_s,
    smallest_interval_st,
    speeds_for,
)
from ava_torch.transfer.style import Style, Technique

_MIN_SLIDING_NOTE_S = 0.08
_USUAL_SHARE = 0.3  # Of a note. Three in four of the slides labelled in Moon take less.
_SLUR_ODDS = 3.0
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
        odds = np.where([note.slurred for note in notes], _SLUR_ODDS, 1)
        chosen = _choose(technique, rises_st, joinable, rng, odds)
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
            chosen = _choose(technique, lengths_s, able & beside_rest, rng)
            events = technique.parameters.sample(len(chosen), rng, {})
            transitions = _transitions(events, [abs(event["reach_st"]) for event in events])
            for i, transition in zip(chosen, transitions, strict=True):
                played[i] = replace(played[i], **{edge: transition})  # type: ignore[arg-type]
    return fit_transitions(played, _USUAL_SHARE)


def _choose(
    technique: Technique,
    occasions: Column,
    possible: NDArray[np.bool_],
    rng: Generator,
    odds: Column | None = None,
) -> list[int]:
    """The notes on which the technique shows."""
    index = np.flatnonzero(possible)
    chance = technique.chance_at(occasions[index])
    if odds is not None:
        chance = chance * odds[index] / (1 + chance * (odds[index] - 1))
    return index[_thresholds(len(index), rng) < chance].tolist()


def _thresholds(count: int, rng: Generator) -> Column:
    """Evenly spread, to give a short melody its fair share, and a lone note what is likelier."""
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


def fit_transitions(notes: Sequence[PlayedNote], share: float) -> list[PlayedNote]:
    """Hasten each slide that would take more than this share of a note at either end."""
    played = []
    for before, note in zip([notes[0], *notes], notes, strict=False):
        transition, fall = note.transition, note.fall
        room_s = max(share * (note.end_s - note.start_s), 1e-3)
        if transition and note.legato:
            before_s = max(share * (note.start_s - before.start_s), 1e-3)
            transition = fitted(transition, note.pitch_midi > before.pitch_midi, before_s, room_s)
        elif transition:
            transition = fitted(transition, transition.reach_st < 0, math.inf, room_s)
        if fall:
            fall = fitted(fall, fall.reach_st > 0, room_s, math.inf)
        played.append(replace(note, transition=transition, fall=fall))
    return played


def draw_vibratos(
    notes: Sequence[PlayedNote], style: Style, rng: Generator, asked: Collection[int] = ()
) -> list[PlayedNote]:
    """The notes with the style's vibrato, in the time that their slides leave.

    Those whose index is in ``asked`` get one whatever the chance, if they are long enough.
    """
    played = list(notes)
    if not (technique := style.vibrato):
        return played
    lengths_s = np.array([note.end_s - note.start_s for note in notes])
    steady_s = np.array([_steady_time(notes, i) for i in range(len(notes))])
    has_room = np.diff(steady_s)[:, 0] * technique.parameters.median("rate_hz") >= _MIN_CYCLES
    chosen = _choose(technique, lengths_s, has_room, rng)
    chosen = sorted({*chosen, *(i for i in asked if has_room[i])})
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
        # The hand carries on the way it came.
        vibrato = _vibrato(float(start_s), float(end_s), 0.0 if from_below else math.pi, event, rng)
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


def _vibrato(
    start_s: float, end_s: float, phase: float, event: dict[str, float], rng: Generator
) -> Vibratos:
    knots = math.ceil((end_s - start_s) / VIBRATO_KNOT_S) + 1
    along = (np.arange(knots) * VIBRATO_KNOT_S / (end_s - start_s)).clip(max=1)
    first, last = event["start_level"], event["end_level"]
    # The parabola through both levels whose mean is 1.
    envelope = first + (last - first) * along + 3 * (2 - first - last) * along * (1 - along)
    extents = (envelope + event["extent_irregularity"] * _wander(knots, rng)).clip(min=0.05)
    rates = 1 + event["rate_change"] * (along - 0.5)
    rates += event["rate_irregularity"] * _wander(knots, rng)
    rates_hz = event["rate_hz"] * rates.clip(min=0.5)
    # It ends as it passes through the note. Cut off in mid-cycle, it would twitch.
    half_cycles = np.append(0, VIBRATO_KNOT_S * (rates_hz[1:] + rates_hz[:-1]).cumsum())
    knots_s = start_s + VIBRATO_KNOT_S * np.arange(knots)
    whole = math.floor(np.interp(end_s, knots_s, half_cycles) + 0.2)
    span = Span(start_s, min(float(np.interp(whole, half_cycles, knots_s)), end_s))
    return one_vibrato(span, event["extent_st"] * extents, rates_hz, phase)


def _wander(count: int, rng: Generator) -> Column:
    """Noise of about unit variance and no mean, in which each value is like the one before."""
    white = rng.standard_normal(count + 1)
    noise = (white[1:] + white[:-1]) / math.sqrt(2)
    return noise - noise.mean()
