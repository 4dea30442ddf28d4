"""Read a MusicXML file into a `Score`."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.musicxml.directions import Directions, directions_of
from ava_torch.io.musicxml.document import REMEDY, note_elements, read_document
from ava_torch.io.musicxml.dynamics import velocities
from ava_torch.io.musicxml.instruments import first_program, programs_of
from ava_torch.io.musicxml.measures import (
    NotationError,
    PartBar,
    bars_of,
    measures_of,
)
from ava_torch.io.musicxml.movements import movements_of
from ava_torch.io.musicxml.notes import notes_of
from ava_torch.io.musicxml.playback import (
    made_time,
    passes_at,
    with_passes,
    with_swing,
    without_spelling_out,
)
from ava_torch.io.musicxml.signs import form_of
from ava_torch.io.musicxml.size import check_size
from ava_torch.io.musicxml.staves import without_doubles
from ava_torch.io.musicxml.tempi import timing_of
from ava_torch.io.musicxml.vocabulary import unplayed_in
from ava_torch.io.text import PathLike
from ava_torch.score.form import Form, Passage, playing_order
from ava_torch.score.limits import MAX_MOVEMENTS, MAX_SIGNS, ScoreLimitError, check_count
from ava_torch.score.model import DRUM_CHANNEL, Part, Score
from ava_torch.score.realise import check_realisable
from ava_torch.score.tempo import is_slowest
from ava_torch.score.unfold import played_bars, unfold
from ava_torch.score.written import VIBRATOS, Bar, Direction, Marking, OtherMarking, WrittenNote

_LOG = logging.getLogger(__name__)
_CHANNELS = [channel for channel in range(16) if channel != DRUM_CHANNEL]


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
    try:
        score, remarks = _played(read_document(path), path, movement)
    except NotationError as error:
        raise file_error(path, f"cannot be read as a score ({error})", REMEDY) from None
    except ScoreLimitError as error:
        raise file_error(path, str(error), error.remedy) from None
    if not score.parts:
        raise file_error(path, "the score has no notes", "Choose a file with a melody")
    for remark in remarks:
        _LOG.warning(f"{path}: {remark}. Check the signs in your notation program.")
    return score


def _played(root: Element, path: PathLike, movement: int | None) -> tuple[Score, list[str]]:
    """The score with its notes, and any warnings about its signs."""
    measures = [measures_of(element) for element in root.iterfind("part")]
    if not any(measures):
        return Score((), 0.0), []
    movements = chosen = list(_movements(measures))
    if movement is not None:
        check_movement(path, movement, len(movements))
        chosen = [movements[movement - 1]]
    order = list(islice((p for own in chosen for p in own.order()), MAX_SIGNS + 1))
    check_count(len(order), MAX_SIGNS, "repeats and jumps to play")
    written = _as_written(root, measures, movements, chosen, order)
    score = unfold(written, order)
    check_realisable(score)
    return score, [*(r for own in chosen for r in own.remarks), *_remarks(written, score, chosen)]


def _remarks(written: Score, score: Score, chosen: Sequence[_Movement]) -> Iterator[str]:
    reached = {played.bar.start for played in played_bars(score)}
    if missed := [bar.label for own in chosen for bar in own.bars if bar.start not in reached]:
        more = f" and {len(missed) - 1} more" if len(missed) > 1 else ""
        yield f"the repeats and jumps never lead to bar {missed[0]}{more}"
    notes = (note for part in written.parts for note in part.written if note.playback.only_on)
    for note in (note for note in notes if note.bar.start in reached):
        if sum(p.start <= note.position < p.end for p in score.order) < min(note.playback.only_on):
            yield f"a note in bar {note.bar.label} is for a time through that never comes"
            break
    if any(is_slowest(tempo.quarter_s) for tempo in score.tempo_map):
        yield "a pause or a rit. is cut short, since it is slower than a MIDI file can store"


def _movements(measures: Sequence[Sequence[PartBar]]) -> Iterator[_Movement]:
    start, ranges = Fraction(0), movements_of(measures)
    check_count(len(ranges), MAX_MOVEMENTS, "movements")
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
    order: Sequence[Passage],
) -> Score:
    """The written score, before its repeats are played out."""
    elements = root.findall("part")
    bars = [bar for movement in movements for bar in movement.bars]
    form = sum((movement.form for movement in chosen), Form())
    endings = [ending for group in form.alternatives for ending in group.endings]
    directions = [directions_of(own, bars) for own in measures]
    check_size(measures, bars, directions, order)
    parts, others = _read_parts(root, measures, bars, directions)
    onsets = {n.position for part in parts for n in part.written if Marking.TIE not in n.markings}
    timing = timing_of(directions, bars, onsets, [d for p in parts for d in made_time(p.written)])
    paces = [direction for direction in timing.directions if direction.marking != Marking.FERMATA]
    # Swing that is written above one staff only is meant for all.
    swings = next((own.swings for own in directions if any(own.swings.values())), {})
    for index, own in enumerate(directions):
        notes = without_spelling_out(_apply_directions(parts[index].written, own, paces))
        notes = with_swing(notes, own.swings if own.has_swing else swings)
        parts[index] = replace(parts[index], written=tuple(with_passes(n, endings) for n in notes))
    pass_tempi = {
        tempo._replace(only_on=passes_at(tempo.position, tempo.only_on, endings))
        for own in directions
        for tempo in own.pass_tempi
    }
    numbers = {movement.bars[0].movement for movement in chosen}
    return Score(
        tuple(without_doubles(parts, elements)),
        0.0,
        bars=tuple(bars),
        form=form,
        pass_tempi=tuple(sorted(pass_tempi, key=lambda tempo: tempo[:2])),
        tempi=timing.tempi,
        directions=timing.directions,
        other_markings=_first_of_each(
            OtherMarking(name, bar.label) for name, bar in others if bar.movement in numbers
        ),
        movements=tuple(movement.span for movement in chosen) if len(movements) > 1 else (),
    )


def _read_parts(
    root: Element,
    measures: Sequence[Sequence[PartBar]],
    bars: Sequence[Bar],
    directions: Sequence[Directions],
) -> tuple[list[Part], list[tuple[str, Bar]]]:
    """The parts with their written notes, and the name and the bar of all that is not played."""
    ids = {element: name for name, element in note_elements(root)}
    headers = {header.get("id"): header for header in root.iterfind("part-list/score-part")}
    parts, others = [], []
    for track, element in enumerate(root.iterfind("part")):
        own, header = measures[track], headers.get(element.get("id"), Element("score-part"))
        program = first_program(header) or 0
        notes, signs = notes_of(own, bars, ids, programs_of(header, own), program)
        parts.append(replace(_empty_part(track, header, program), written=tuple(notes)))
        others += [*directions[track].others, *signs]
        for measure, bar in zip(own, bars, strict=False):
            others += [(name, bar) for name in unplayed_in(measure.element)]
    return parts, sorted(others, key=lambda other: other[1].start)


def _empty_part(track: int, header: Element, program: int) -> Part:
    name = " ".join(header.findtext("part-name", "").split())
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
    """The notes with the dynamics and the words that are in force at each, less the silent."""
    levels = velocities((note.position for note in notes), directions.levels, directions.hairpins)
    pace_changes: dict[Fraction, Marking | None] = {pace.end: None for pace in paces}
    pace_changes |= {pace.start: pace.marking for pace in paces}
    states = [_in_force(c) for c in (directions.plucking, directions.vibratos, pace_changes) if c]
    directed = []
    for note in notes:
        own = note.playback.velocity
        if not (velocity := levels[note.position] if own is None else own):
            continue
        added = {marking for state in states if (marking := state(note.position))}
        if note.position in directions.accents and note.length:
            added.add(Marking.ACCENT)
        if not note.markings.isdisjoint(VIBRATOS):
            added -= VIBRATOS  # A wavy line on the note overrules the words.
        markings = note.markings | added
        directed.append(replace(note, velocity=velocity, markings=markings))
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
