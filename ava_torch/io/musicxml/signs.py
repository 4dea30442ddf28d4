"""The repeat signs, endings and jumps of a score, whichever of its parts write them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import (
    Item,
    NotationError,
    PartBar,
    number_in,
    numbers_in,
    whole_number_in,
)
from ava_torch.io.musicxml.words import words_of
from ava_torch.io.text import quoted
from ava_torch.score.form import Alternatives, Ending, Form, JumpKind, JumpSign, Repeat
from ava_torch.score.limits import MAX_REPEATS, ScoreLimitError
from ava_torch.score.written import Bar

_MAX_SIGNS = 2_000
# The words for each sign, keyed by the equivalent attribute of <sound>. If a file gives that
# attribute, its words are not matched.
_WORDS = {
    "dacapo": r"\bd\. ?c\b|^dc\b|\bda ?capo\b",
    "dalsegno": r"\bd\. ?s\b|^ds\b|\bdal ?segno\b",
    "tocoda": r"^\W*(to|al|alla|zur) (the )?(coda\b|𝄌)",
    "fine": r"^\W*(fine|fin)\W*$",
    "coda": r"^\W*coda\W*$|^𝄌$",
    "segno": r"^\W*segno\W*$|^𝄋$",
    "trio": r"^\W*trio\W*$",
}
_WITH_REPEATS = r"\b(con|with|mit|avec) (le |les |the )?(rep|rip|wied)"
_TARGETS, _BACKWARD_JUMPS = ("segno", "coda"), ("dacapo", "dalsegno")


class _Sign(NamedTuple):
    """``kind`` is a key of `_WORDS`, and ``name`` tells one segno or coda from another."""

    kind: str
    position: Fraction
    bar: Bar
    name: str
    words: str
    only_on: frozenset[int]


class _Bracket(NamedTuple):
    """An ``<ending>``, and the edges of the bar that it opens or closes."""

    element: Element
    start: Fraction
    end: Fraction


@dataclass
class _Barlines:
    forward: set[Fraction] = field(default_factory=set)
    backward: dict[Fraction, Element] = field(default_factory=dict)
    endings: list[Ending] = field(default_factory=list)


def is_jump(words: str) -> bool:
    return any(re.search(pattern, words.lower()) for pattern in _WORDS.values())


def signs_named(element: Element) -> dict[str, str]:
    """The kind of each sign that a child of a ``<measure>`` gives, and the name that it has."""
    if element.tag not in ("direction", "sound", "barline"):
        return {}
    given = (pair for holder in _holders(element) for pair in holder.items())
    if named := {kind: name for kind, name in given if kind in _WORDS and name != "no"}:
        return named
    words = words_of(element).lower()
    kinds = [kind for kind, pattern in _WORDS.items() if re.search(pattern, words)]
    kinds += [kind for kind in _TARGETS if element.find(f".//{kind}") is not None]
    return dict.fromkeys(kinds[:1], "")


def _holders(element: Element) -> list[Element]:
    """The elements whose attributes may name a sign."""
    return [element] if element.tag == "barline" else list(element.iter("sound"))


def form_of(parts: Sequence[Sequence[PartBar]], bars: Sequence[Bar]) -> tuple[Form, list[str]]:
    """The form of one movement, and a remark on each jump that has nowhere to go."""
    barlines = _Barlines()
    signs: dict[tuple[Fraction, str], _Sign] = {}
    for measures in parts:
        own = _barlines(measures, bars)
        barlines.forward |= own.forward
        barlines.backward = own.backward | barlines.backward
        barlines.endings = max(barlines.endings, own.endings, key=len)
        for measure, bar in zip(measures, bars, strict=False):
            for sign in (sign for item in measure.items for sign in _signs(item, bar)):
                signs.setdefault((bar.start, sign.kind), sign)
    if len(signs) + len(barlines.backward) + len(barlines.endings) > _MAX_SIGNS:
        raise NotationError(f"it has over {_MAX_SIGNS:,} repeats, endings and jumps")
    placed = [_move_to_repeat_sign(sign, barlines) for sign in signs.values()]
    start, end = bars[0].start, bars[-1].end
    jumps, remarks = _jumps(sorted(placed, key=lambda sign: sign.position), start, end)
    repeats, alternatives = _pair_repeats(barlines, _group_endings(barlines, jumps), jumps, start)
    return Form(tuple(repeats), tuple(alternatives), tuple(jumps)), remarks


def _barlines(measures: Sequence[PartBar], bars: Sequence[Bar]) -> _Barlines:
    found, brackets = _Barlines(), []
    for measure, bar in zip(measures, bars, strict=False):
        for item in (item for item in measure.items if item.element.tag in ("direction", "sound")):
            if any(s.get("forward-repeat", "no") != "no" for s in item.element.iter("sound")):
                found.forward.add(min(bar.start + item.offset, bar.end))
        for barline, offset, _, _ in (i for i in measure.items if i.element.tag == "barline"):
            location = barline.get("location")
            inside = min(bar.start + offset, bar.end)
            opens = inside if location == "middle" else bar.start
            closes = inside if location == "middle" else bar.end
            for repeat in barline.iterfind("repeat"):
                if repeat.get("direction") == "forward":
                    found.forward.add(bar.end if location == "right" else opens)
                else:
                    _check_times(repeat, bar)
                    found.backward[bar.start if location == "left" else closes] = repeat
            brackets += [_Bracket(ending, opens, closes) for ending in barline.iterfind("ending")]
    found.endings = _endings(brackets, found.backward)
    return found


def _endings(brackets: Sequence[_Bracket], backward: Collection[Fraction]) -> list[Ending]:
    """Join brackets into endings.

    An ending of one bar may have only its closing bracket, and a long one may be drawn in pieces.
    """
    endings: list[Ending] = []
    is_open = False
    for element, start, end in brackets:
        numbers = numbers_in(element.get("number")) or numbers_in(element.text)
        begins = element.get("type") == "start"
        last = endings[-1] if endings else None
        follows = last is not None and last.end == start and last.numbers == numbers
        if last and (start < last.end or (is_open and not begins)):
            endings[-1] = last._replace(end=max(end, last.end))
        elif last and follows and start not in backward:
            endings[-1] = last._replace(end=end)
        elif start < end:
            if last and follows and numbers == {2}:
                # The earlier bracket ends at the repeat sign, so it is the first ending.
                endings[-1] = last._replace(numbers=frozenset([1]))
            endings.append(Ending(start, end, numbers))
        is_open = begins
    return endings


def _group_endings(barlines: _Barlines, jumps: Sequence[JumpSign]) -> list[list[Ending]]:
    """Group the endings that are alternatives to each other.

    An ending lasts until the next one begins, or until its repeat sign, however it is drawn.
    """
    groups: list[list[Ending]] = []
    for ending in barlines.endings:
        group = groups[-1] if groups else []
        used = {number for earlier in group for number in earlier.numbers}
        is_next = bool(group) and used.isdisjoint(ending.numbers) and 1 not in ending.numbers
        if is_next and (ending.numbers or group[-1].end == ending.start):
            group[-1] = group[-1]._replace(end=ending.start)
            group.append(ending._replace(numbers=ending.numbers or frozenset([max(used) + 1])))
        else:
            groups.append([ending._replace(numbers=ending.numbers or frozenset([1]))])
    # A second or later ending that has no alternative is played like any other bar.
    groups = [group for group in groups if len(group) > 1 or 1 in group[0].numbers]
    stops = barlines.forward | {group[0].start for group in groups}
    stops |= {jump.position for jump in jumps if jump.kind == JumpKind.BACK}
    for group in (group for group in groups if len(group) == 1):
        end = min((end for end in barlines.backward if end >= group[0].end), default=None)
        if end is not None and not any(group[0].end <= stop < end for stop in stops):
            group[0] = group[0]._replace(end=end)
    return groups


def _pair_repeats(
    barlines: _Barlines,
    groups: Sequence[Sequence[Ending]],
    jumps: Sequence[JumpSign],
    section: Fraction,
) -> tuple[list[Repeat], list[Alternatives]]:
    """Pair each closing repeat sign with its opening sign.

    A repeat with no opening sign starts after the previous repeat, or else at ``section``. An
    opening sign that is never closed is ignored.
    """
    unused = sorted(barlines.forward)

    def start_before(position: Fraction, limit: Fraction) -> Fraction:
        opened = [start for start in unused if start < position and start <= limit]
        if opened:
            unused.remove(opened[-1])
        return opened[-1] if opened else section

    repeats, alternatives = [], []
    closing = {ending.end for group in groups for ending in group}
    plain = [(end, None) for end in barlines.backward if end not in closing]
    for end, group in sorted([*plain, *((g[0].end, g) for g in groups)], key=lambda p: p[0]):
        if group is None:
            if (start := start_before(end, end)) < end:
                repeats.append(_repeat(start, end, barlines.backward[end]))
            section = max(section, end)
            continue
        endings, back_to, after_jump = [], None, False
        for ending in group:
            sign = barlines.backward.get(ending.end)
            # A last ending may itself open the next repeated section.
            if sign is not None and ending is not group[0] and ending.start in unused:
                unused.remove(ending.start)
                repeats.append(_repeat(ending.start, ending.end, sign))
            elif sign is not None or _implies_repeat(ending, group, jumps):
                if back_to is None:
                    back_to = min(start_before(ending.end, group[0].start), group[0].start)
                ending = ending._replace(back_to=back_to)
                after_jump |= sign is not None and sign.get("after-jump") == "yes"
            endings.append(ending)
        alternatives.append(Alternatives(tuple(endings), after_jump))
        section = group[-1].end
    return repeats, alternatives


def _repeat(start: Fraction, end: Fraction, sign: Element) -> Repeat:
    times = whole_number_in(sign.get("times"), 2)
    return Repeat(start, end, times, sign.get("after-jump") == "yes")


def _check_times(sign: Element, bar: Bar) -> None:
    text = sign.get("times", "").strip()
    if text and ((times := number_in(text)) is None or times % 1 or not 0 < times <= MAX_REPEATS):
        raise ScoreLimitError(
            f"its repeat in bar {bar.label} is to be played {quoted(text)} times, which is not a "
            f"whole number from 1 to the limit of {MAX_REPEATS:,}"
        )


def _implies_repeat(ending: Ending, group: Sequence[Ending], jumps: Sequence[JumpSign]) -> bool:
    """Whether an ending needs a repeat sign that is not drawn, as nothing else leads back."""
    comes_back = any(jump.target <= group[0].start < jump.position for jump in jumps)
    return ending is not group[-1] and not comes_back


def _signs(item: Item, bar: Bar) -> Iterator[_Sign]:
    element = item.element
    for kind, name in signs_named(element).items():
        only_on = numbers_in(" ".join(holder.get("time-only", "") for holder in _holders(element)))
        position = min(bar.start + item.offset, bar.end)
        if element.tag == "barline":
            sides = {"left": bar.start, "middle": position}
            position = sides.get(element.get("location", "right"), bar.end)
        elif position == bar.start and kind not in (*_TARGETS, "trio"):
            position = bar.end  # Many programs attach such words to the bar as a whole.
        yield _Sign(kind, position, bar, name, words_of(element).lower(), only_on)


def _move_to_repeat_sign(sign: _Sign, barlines: _Barlines) -> _Sign:
    """Move a long direction, such as *Menuetto da capo*, to the repeat sign that follows it.

    Such words are often placed a bar or two before the sign that they belong to.
    """
    reach = sign.bar.end + 2 * sign.bar.time.length
    ends = [end for end in barlines.backward if sign.bar.end <= end <= reach]
    is_wordy = (
        sign.kind in _BACKWARD_JUMPS
        and not sign.name
        and len(sign.words) > len("dal segno al coda.")
    )
    return sign._replace(position=min(ends)) if is_wordy and ends else sign


def _jumps(
    signs: Sequence[_Sign], start: Fraction, end: Fraction
) -> tuple[list[JumpSign], list[str]]:
    segnos, codas = ([sign for sign in signs if sign.kind == kind] for kind in _TARGETS)
    leaving = [sign for sign in signs if sign.kind not in (*_TARGETS, "trio")]
    if len(leaving) == 1 and leaving[0].kind == "dacapo" and not codas:
        # A minuet that is played again ends where its trio begins, with or without a Fine.
        trios = [sign for sign in signs if sign.kind == "trio" and sign.position > start]
        if max(leaving[0].position, leaving[0].bar.end) == end:
            leaving += [sign._replace(kind="fine", position=sign.bar.start) for sign in trios[:1]]
    if len(codas) > 1 and not any(sign.kind == "tocoda" for sign in leaving):
        # The same symbol marks both the place to leave and the coda.
        leaving += [sign._replace(kind="tocoda") for sign in codas[:-1:2]]
        codas = codas[1::2]
    present = {sign.kind for sign in leaving}
    jumps, remarks = [], []
    for sign in leaving:
        if sign.kind == "fine":
            jumps.append(JumpSign(JumpKind.FINE, sign.position, end, only_on=sign.only_on))
        elif sign.kind == "tocoda":
            later = [coda for coda in codas if coda.position > sign.position]
            backs = (s.bar.end for s in leaving if s.kind in _BACKWARD_JUMPS)
            # A coda that is not marked begins after the D.C. or D.S.
            unmarked = min((back for back in backs if sign.position < back < end), default=None)
            if (target := _find_target(later, sign.name, unmarked)) is None:
                remarks.append(f"there is no coda for the jump in bar {sign.bar.label}")
            else:
                jumps.append(
                    JumpSign(JumpKind.TO_CODA, sign.position, target, only_on=sign.only_on)
                )
        else:
            earlier = [segno for segno in reversed(segnos) if segno.position < sign.position]
            target = start if sign.kind == "dacapo" else _find_target(earlier, sign.name, None)
            if target is None:
                remarks.append(f"there is no segno for the D.S. in bar {sign.bar.label}")
            else:
                jumps.append(_jump_back(sign, target, [*segnos, *codas], present))
    return jumps, remarks


def _find_target(
    nearest_first: Sequence[_Sign], name: str, default: Fraction | None
) -> Fraction | None:
    found = [sign for sign in nearest_first if name and sign.name == name] or nearest_first
    return found[0].position if found else default


def _jump_back(
    sign: _Sign, target: Fraction, targets: Sequence[_Sign], present: set[str]
) -> JumpSign:
    """A D.C. or a D.S. Its words stand under the last notes, so the jump is at the barline.

    It is taken in the middle of a bar only if a segno or a coda begins on the same beat.
    """
    beat = sign.bar.beat_at(sign.position)
    is_inside = any(other.bar.beat_at(other.position) == beat for other in targets)
    position = sign.position if is_inside else max(sign.position, sign.bar.end)
    to_coda = "coda" in sign.words and "tocoda" in present
    to_fine = "fine" in sign.words and "fine" in present
    until = None
    if to_coda != to_fine:
        until = JumpKind.TO_CODA if to_coda else JumpKind.FINE
    with_repeats = bool(re.search(_WITH_REPEATS, sign.words))
    return JumpSign(JumpKind.BACK, position, target, until, with_repeats, sign.only_on)
