"""A score's repeats, endings and jumps, and the order of playing that they ask for.

All places are positions in the written score, so a sign may stand in the middle of a bar.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from ava_torch.score.limits import MAX_SIGNS, ScoreLimitError


class Passage(NamedTuple):
    """A stretch of the written score that is played straight through."""

    start: Fraction
    end: Fraction


def with_shifts(order: Iterable[Passage]) -> Iterator[tuple[Passage, Fraction]]:
    """Each passage, with the offset from its written positions to its played positions."""
    elapsed = Fraction(0)
    for passage in order:
        yield passage, elapsed - passage.start
        elapsed += passage.end - passage.start


class Repeat(NamedTuple):
    """A passage that is played ``times`` times.

    After a D.C. or a D.S. it is played only once, unless ``after_jump`` is set.
    """

    start: Fraction
    end: Fraction
    times: int = 2
    after_jump: bool = False


class Ending(NamedTuple):
    """A bracket, and the times through on which it is played.

    Attributes:
        back_to: Where the repeat sign that closes it leads, if one does.
    """

    start: Fraction
    end: Fraction
    numbers: frozenset[int]
    back_to: Fraction | None = None


class Alternatives(NamedTuple):
    """Endings that follow each other, of which one is played each time through."""

    endings: tuple[Ending, ...]
    after_jump: bool = False

    @property
    def start(self) -> Fraction:
        return self.endings[0].start

    @property
    def end(self) -> Fraction:
        return self.endings[-1].end


class JumpKind(StrEnum):
    BACK = "D.C. or D.S."
    TO_CODA = "To Coda"
    FINE = "Fine"


class JumpSign(NamedTuple):
    """A sign that sends the player to ``target``. The target of a Fine is the score's end.

    Attributes:
        until: For a D.C. or a D.S., the kind of sign that its words name; else either kind counts.
        with_repeats: Whether its words ask for the repeats to be taken again.
        only_on: The times through on which it is taken, if the score lists them.
    """

    kind: JumpKind
    position: Fraction
    target: Fraction
    until: JumpKind | None = None
    with_repeats: bool = False
    only_on: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Form:
    """Every way in which a score leaves its written order, whether or not a player takes it.

    A repeat sign that closes an ending belongs to that ending, and is not among the ``repeats``.
    """

    repeats: tuple[Repeat, ...] = ()
    alternatives: tuple[Alternatives, ...] = ()
    jumps: tuple[JumpSign, ...] = ()

    def __add__(self, later: "Form") -> "Form":
        alternatives = self.alternatives + later.alternatives
        return Form(self.repeats + later.repeats, alternatives, self.jumps + later.jumps)

    def leaps(self) -> set[tuple[Fraction, Fraction]]:
        """Each leap ``(from, to)`` that a performance may make, even if it skips repeats."""
        leaps = {(repeat.end, repeat.start) for repeat in self.repeats}
        leaps |= {(jump.position, jump.target) for jump in self.jumps}
        for group in self.alternatives:
            for ending in group.endings:
                leaps.add((group.start, ending.start))
                leaps.add((ending.end, group.end if ending.back_to is None else ending.back_to))
            if group.endings[-1].back_to is not None:
                leaps.add((group.start, group.end))
        return {(source, target) for source, target in leaps if source != target}


def playing_order(form: Form, end: Fraction, start: Fraction = Fraction(0)) -> Iterator[Passage]:
    """The passages of one movement that a musician plays who observes every sign."""
    player = _FormWalker(form)
    places = sorted({*player.places(), end})
    start = position = player.enter(start)
    for _ in range(MAX_SIGNS):
        if position >= end:
            if start < position:
                yield Passage(start, position)
            return
        reached = places[bisect_right(places, position)]
        position = player.enter(player.leave(reached))
        if position != reached:
            yield Passage(start, reached)
            start = position
    raise ScoreLimitError(f"its repeats pass over {MAX_SIGNS:,} signs")


class _FormWalker:
    """Walks through a score, and remembers which repeats and jumps have been taken."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.repeats = {repeat.end: repeat for repeat in form.repeats}
        self.groups = {group.start: group for group in form.alternatives}
        self.endings = {e.end: (e, group) for group in form.alternatives for e in group.endings}
        self.jumps: dict[Fraction, list[JumpSign]] = defaultdict(list)
        for jump in form.jumps:
            self.jumps[jump.position].append(jump)
        self.arrivals: Counter[Fraction] = Counter()
        self.times_played: Counter[Repeat | Alternatives] = Counter()
        self.taken: set[JumpSign] = set()
        self.last_back: JumpSign | None = None  # The D.C. or D.S. whose Fine or coda is looked for.

    def places(self) -> set[Fraction]:
        return {*self.repeats, *self.groups, *self.endings, *self.jumps}

    def enter(self, position: Fraction) -> Fraction:
        """The position at which playing goes on. Where endings begin, this chooses one of them."""
        while group := self.groups.get(position):
            self.times_played[group] += 1
            if ending := _ending_for(group, self.times_played[group]):
                return ending.start
            position = group.end
        return position

    def leave(self, position: Fraction) -> Fraction:
        """The position to go to next, given the signs at the end of what was just played."""
        self.arrivals[position] += 1
        jumps = self.jumps.get(position, [])
        for jump in jumps:
            if self.arrivals[position] in jump.only_on:
                return self._take_jump(jump)
        ending, group = self.endings.get(position, (None, None))
        if repeat := self.repeats.get(position):
            self.times_played[repeat] += 1
            if self.times_played[repeat] < repeat.times:
                return self._go_back(repeat, repeat.start)
        if ending and group and ending.back_to is not None:
            # "To Coda" at the end of a first ending is for the time after the jump.
            due = [j for j in jumps if j.kind != JumpKind.BACK and self._is_due(j)]
            return self._take_jump(due[0]) if due else self._go_back(group, ending.back_to)
        for jump in jumps:
            if self._is_due(jump):
                return self._take_jump(jump)
        return group.end if group else position

    def _go_back(self, sign: Repeat | Alternatives, start: Fraction) -> Fraction:
        """Return to ``start``, and reset the inner repeats so that they are taken again."""
        for inner in [*self.times_played]:
            if inner != sign and start <= inner.start and inner.end <= sign.end:
                del self.times_played[inner]
        return start

    def _is_due(self, jump: JumpSign) -> bool:
        if jump.only_on or jump in self.taken or self._will_come_again(jump.position):
            return False
        if jump.kind == JumpKind.BACK:
            return True
        back = self.last_back
        return bool(back and back.until in (None, jump.kind) and jump.position <= back.position)

    def _will_come_again(self, position: Fraction) -> bool:
        """Whether a repeat will pass this position again.

        A jump waits for the last time through.
        """
        for repeat in self.form.repeats:
            if (
                repeat.start < position < repeat.end
                and self.times_played[repeat] + 1 < repeat.times
            ):
                return True
        for group in self.form.alternatives:
            ending = _ending_for(group, self.times_played[group] + 1)
            if ending and ending.back_to is not None and ending.back_to < position <= group.start:
                return True
        return False

    def _take_jump(self, jump: JumpSign) -> Fraction:
        self.taken.add(jump)
        self.last_back = jump if jump.kind == JumpKind.BACK else None
        if self.last_back:
            for sign in [*self.times_played]:
                if (jump.with_repeats or sign.after_jump) and sign.end <= jump.position:
                    del self.times_played[sign]
        return jump.target


def _ending_for(group: Alternatives, time_through: int) -> Ending | None:
    """The ending to play on this time through, if any.

    When the numbers have run out, as after a D.C., the last ending is played unless it repeats.
    """
    for ending in group.endings:
        if time_through in ending.numbers:
            return ending
    if time_through < max(max(ending.numbers) for ending in group.endings):
        return None
    last = max(group.endings, key=lambda ending: max(ending.numbers))
    return last if last.back_to is None and len(group.endings) > 1 else None
