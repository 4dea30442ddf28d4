"""Read a MusicXML file into a `Score`."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.musicxml.directions import Directions, directions_of
from ava_torch.io.musicxml.document import REMEDY, note_elements, read_document
from ava_torch.io.musicxml.dynamics import velocities
from ava_torch.io.musicxml.measures import (
    NotationError,
    PartBar,
    bars_of,
    measures_of,
    whole_number_in,
)
from ava_torch.io.musicxml.movements import movements_of
from ava_torch.io.musicxml.notes import notes_of
from ava_torch.io.musicxml.signs import form_of
from ava_torch.io.musicxml.staves import without_doubles
from ava_torch.io.musicxml.tempi import timing_of
from ava_torch.io.text import PathLike
from ava_torch.score.form import Form, Passage, ScoreTooLongError, playing_order
from ava_torch.score.instruments import program_named
from ava_torch.score.model import DRUM_CHANNEL, Part, Score
from ava_torch.score.unfold import played_bars, unfold
from ava_torch.score.written import VIBRATOS, Bar, Direction, Marking, OtherMarking, WrittenNote

_LOG = logging.getLogger(__name__)
_CHANNELS = [channel for channel in range(16) if channel != DRUM_CHANNEL]
_MAX_PARTS = 128 * len(_CHANNELS)


class _Movement(NamedTuple):
    """``remarks`` are warnings about its signs."""

    bars: list[Bar]
    form: Form
    remarks: list[str]

    @property
    def span(self) -> Passage:
        return Passage(self.bars[0].start, self.bars[-1].end)

    def order(self) -> Iterator[Passage]:
        return playing_order(self.form, self.span.end, self.span.start)


def check_movement(path: PathLike, movement: int | None, count: int) -> None:
    if movement is not None and not 0 < movement <= count:
        remedy = f"Choose from 1 to {count}" if count > 1 else "It has only one"
        raise UsageError(f"{path} has no movement {movement}. {remedy}.")


def read_musicxml(path: PathLike, movement: int | None = None) -> Score:
    """The score as it is played with every repeat and jump. Each part is a track."""
    root = read_document(path)
    try:
        if len(elements := root.findall("part")) > _MAX_PARTS:
            raise NotationError(f"it has over {_MAX_PARTS:,} parts")
        measures = [measures_of(element) for element in elements]
        movements = chosen = list(_movements(measures))
        if movement is not None and movements:
            check_movement(path, movement, len(movements))
            chosen = [movements[movement - 1]]
        score = Score((), 0.0)
        if movements:
            score = _as_written(root, measures, movements, chosen)
            score = unfold(score, (passage for own in chosen for passage in own.order()))
    except NotationError as error:
        raise file_error(path, f"cannot be read as a score ({error})", REMEDY) from None
    except ScoreTooLongError as error:
        remedy = "Check its tempo and its repeats, or split it into shorter pieces"
        raise file_error(path, str(error), remedy) from None
    if not score.parts:
        raise file_error(path, "the score has no notes", "Choose a file with a melody")
    reached = {played.bar.start for played in played_bars(score)}
    remarks = [remark for own in chosen for remark in own.remarks]
    if missed := [bar.label for own in chosen for bar in own.bars if bar.start not in reached]:
        more = f" and {len(missed) - 1} more" if len(missed) > 1 else ""
        remarks.append(f"the repeats and jumps never lead to bar {missed[0]}{more}")
    for remark in remarks:
        _LOG.warning(f"{path}: {remark}. Check the signs in your notation program.")
    return score


def _movements(measures: Sequence[Sequence[PartBar]]) -> Iterator[_Movement]:
    start, ranges = Fraction(0), movements_of(measures)
    for number, indices in enumerate(ranges, 1):
        own = [part[indices.start : indices.stop] for part in measures]
        bars = bars_of(own, start, number if len(ranges) > 1 else None)
        yield _Movement(bars, *form_of(own, bars))
        start = bars[-1].end


def _as_written(
    root: Element,
    measures: Sequence[Sequence[PartBar]],
    movements: Sequence[_Movement],
    chosen: Sequence[_Movement],
) -> Score:
    """The written score, before its repeats are played out."""
    elements = root.findall("part")
    bars = [bar for movement in movements for bar in movement.bars]
    directions = [directions_of(own, bars) for own in measures]
    ids = {element: name for name, element in note_elements(root)}
    headers = {header.get("id"): header for header in root.iterfind("part-list/score-part")}
    parts, others = [], []
    for track, element in enumerate(elements):
        part = _empty_part(track, headers.get(element.get("id"), Element("score-part")))
        notes, signs = notes_of(measures[track], bars, ids, part.program)
        parts.append(replace(part, written=tuple(notes)))
        others += [*directions[track].others, *signs]
    onsets = {n.position for part in parts for n in part.written if Marking.TIE not in n.markings}
    timing = timing_of(directions, bars, onsets)
    paces = [direction for direction in timing.directions if direction.marking != Marking.FERMATA]
    parts = [
        replace(part, written=_apply_directions(part.written, own, paces))
        for part, own in zip(parts, directions, strict=True)
    ]
    numbers = {movement.bars[0].movement for movement in chosen}
    return Score(
        tuple(without_doubles(parts, elements)),
        0.0,
        bars=tuple(bars),
        form=sum((movement.form for movement in chosen), Form()),
        tempi=timing.tempi,
        directions=timing.directions,
        other_markings=_first_of_each(
            OtherMarking(name, bar.label) for name, bar in others if bar.movement in numbers
        ),
        movements=tuple(movement.span for movement in chosen) if len(movements) > 1 else (),
    )


def _empty_part(track: int, header: Element) -> Part:
    name = " ".join(header.findtext("part-name", "").split())
    number = whole_number_in(header.findtext("midi-instrument/midi-program"), -1)
    tags = ("score-instrument/instrument-name", "score-instrument/instrument-sound", "part-name")
    programs = [max(number - 1, 0) if 0 <= number <= 128 else None]
    programs += [program_named(header.findtext(tag, "")) for tag in tags]
    program = next((program for program in programs if program is not None), 0)
    port, index = divmod(track, len(_CHANNELS))
    return Part(
        name=name,
        track=track,
        port=port,
        channel=_CHANNELS[index],
        program=program,
        notes=(),
        drums=False,
    )


def _apply_directions(
    notes: Sequence[WrittenNote], directions: Directions, paces: Sequence[Direction]
) -> tuple[WrittenNote, ...]:
    """The notes with the dynamics and the words that are in force at each."""
    levels = velocities((note.position for note in notes), directions.levels, directions.hairpins)
    pace_changes: dict[Fraction, Marking | None] = {pace.end: None for pace in paces}
    pace_changes |= {pace.start: pace.marking for pace in paces}
    states = [_in_force(c) for c in (directions.plucking, directions.vibratos, pace_changes) if c]
    directed = []
    for note in notes:
        added = {marking for state in states if (marking := state(note.position))}
        if note.position in directions.accents and note.length:
            added.add(Marking.ACCENT)
        if not note.markings.isdisjoint(VIBRATOS):
            added -= VIBRATOS  # A wavy line on the note overrules the words.
        markings = note.markings | added
        directed.append(replace(note, velocity=levels[note.position], markings=markings))
    return tuple(directed)


def _in_force(changes: Mapping[Fraction, Marking | None]) -> Callable[[Fraction], Marking | None]:
    positions = sorted(changes)
    markings = [None, *(changes[position] for position in positions)]
    return lambda position: markings[bisect_right(positions, position)]


def _first_of_each(markings: Iterable[OtherMarking]) -> tuple[OtherMarking, ...]:
    """The first occurrence of each marking. ``Dolce.`` and ``dolce`` count as the same."""
    first: dict[str, OtherMarking] = {}
    for marking in markings:
        first.setdefault(marking.name.lower().strip("'\". "), marking)
    return tuple(first.values())
