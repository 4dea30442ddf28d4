"""Read where people, or other programs, marked vibratos and portamenti."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.events import EVENT_KINDS, PORTAMENTO, TRILL
from ava_torch.core.records import Region
from ava_torch.core.span import Span
from ava_torch.io.annotations import jams, praat, svl
from ava_torch.io.annotations.elan import elan_marks
from ava_torch.io.annotations.label_table import table_marks
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.annotations.slide_types import typed_slides
from ava_torch.io.annotations.words import denies, kinds_in, resolve_ambiguous_names
from ava_torch.io.kinds import Kind, kind_of_table
from ava_torch.io.limits import MAX_TIME_S
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.signatures import is_elan, is_json, is_svl
from ava_torch.io.tables.delimited import parse_table
from ava_torch.io.tables.workbook import is_workbook, read_sheets
from ava_torch.io.text import PathLike, decode, quoted, read_bytes, say_passed_over

_ON = re.compile(r"(.*?)[\s_-]*(?<![a-z])(on|start|begin|onset)")
_OFF = re.compile(r"(.*?)[\s_-]*(?<![a-z])(off|end|stop|offset)")
_NUMBERED = re.compile(r" #\d+$")
_OVERHANG_S = 0.1  # Labels are drawn by eye, and a curve stops a window short of its recording.


def read_labels(
    path: PathLike,
    kind: str = "vibrato",
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    within: Span | None = None,
    types: bool = False,
) -> tuple[Region, ...]:
    """The regions of one kind in a label file, in order of time.

    If tiers or texts name the kinds, those that name ``kind`` are taken. Otherwise all labels are,
    unless the file is named for the other kind. An empty file has no events.

    Args:
        path: A table or a workbook, or a Praat, ELAN, JAMS or Sonic Visualiser file.
        kind: ``vibrato`` or ``portamento``.
        options: The encoding, unit of time, columns or tier, where the file does not say.
        within: The recording's extent. A label that lies outside it is an error.
        types: Give each slide as a `Portamento` with the type that the file states, if any.
            It keeps that type when it is measured.

    Returns:
        The regions, in seconds.

    Raises:
        AvaError: With the file and line of the first label that is malformed or out of place.

    Examples:
        >>> _ = Path("labels.csv").write_text("start,end,label\\n1,2,vibrato\\n3,4,slide\\n")
        >>> [region.start_s for region in read_labels("labels.csv", "portamento")]
        [3.0]
    """
    if kind not in EVENT_KINDS:
        raise UsageError(f"unknown kind of label {kind!r}. Choose from {', '.join(EVENT_KINDS)}.")
    labels = _read_marks(path, options)
    marks = _pair_points(_select(labels, kind, path, options), path, within)
    for mark in marks:
        _check(mark, path, within)
    regions = {Region(m.start_s, m.end_s, confidence=m.confidence): m for m in marks}
    say_passed_over(path, len(marks) - len(regions), "label", "for repeating another's times")
    is_typed = types and kind == PORTAMENTO.name
    found = typed_slides([*regions.values()], labels, path) if is_typed else [*regions]
    return tuple(sorted(found, key=lambda region: (region.start_s, region.end_s)))


def labelled_kinds(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> tuple[str, ...]:
    """The kinds that a file's tiers or texts name, or else its own name. Empty if nothing does."""
    return _kinds_within(_read_marks(path, options)) or kinds_in(Path(path).stem)[-1:]


def _read_marks(path: PathLike, options: ReadOptions) -> Marks:
    data = read_bytes(path)
    if praat.is_binary(data):
        raise file_error(path, "is a binary Praat file", "Save it from Praat as a text file")
    if is_workbook(data, path):
        return _workbook_marks(path, options)
    text = decode(data, path, options.encoding)
    if praat.object_class(text):
        return praat.textgrid_marks(text, path)
    if is_json(text):
        return jams.jams_marks(text, path)
    if is_elan(text):
        return elan_marks(text, path)
    if is_svl(text):
        return svl.svl_marks(text, path)
    table = parse_table(text, path)
    if (
        not table.rows
        and not (table.named("start") or table.named("time"))
        and re.search(r"(?m)^[ \t]*[^\s#,;\"]", text)
    ):
        raise file_error(path, "holds no times", "Give a start and an end on each line", line=1)
    return table_marks(table, options)


def _workbook_marks(path: PathLike, options: ReadOptions) -> Marks:
    """The labels of a workbook. If several sheets have labels, each sheet is a tier."""
    sheets = read_sheets(path)
    sheets = {
        n: t for n, t in sheets.items() if kind_of_table(t, options) != Kind.PITCH_TABLE
    } or sheets
    if options.tier in sheets:
        sheets = {options.tier: sheets[options.tier]}
    found = {name: table_marks(table, options) for name, table in sheets.items()}
    if len(found) == 1 and options.tier not in found:
        ((name, only),) = found.items()
        if _kinds_within(only) or not kinds_in(name):
            return only
    marks = [
        mark._replace(text=mark.tier or mark.text, tier=name)
        for name, own in found.items()
        for mark in own.marks
    ]
    return Marks(marks, [*found])


def _kinds_within(labels: Marks) -> tuple[str, ...]:
    """The kinds that the tiers or texts name.

    A trill among labels that name no kind is an exception in a file of some other kind.
    """
    names = {*labels.tiers, *(mark.text for mark in labels.marks)}
    named = {kind for name in resolve_ambiguous_names(names).values() for kind in kinds_in(name)}
    if named == {TRILL.name} and not all(kinds_in(m.tier) + kinds_in(m.text) for m in labels.marks):
        return ()
    return tuple(kind for kind in EVENT_KINDS if kind in named)


def _select(labels: Marks, kind: str, path: PathLike, options: ReadOptions) -> list[Mark]:
    marks = labels.marks
    names = labels.tiers or list(dict.fromkeys(mark.text for mark in marks if mark.text))
    choices = ", ".join(map(quoted, names[:10]))
    if options.tier is not None and names:
        marks = [mark for mark in marks if options.tier in (mark.tier, mark.text)]
        if not marks and labels.tiers and options.tier not in labels.tiers:
            remedy = f"Choose from {choices}, with --encoding if those look garbled"
            raise file_error(path, f"has no tier {quoted(options.tier)}", remedy)
        labels = Marks(marks, [options.tier])
    has_trills = any(TRILL.name in kinds_in(name) for name in names)
    if kind == TRILL.name and has_trills:
        return _of_kind(labels, kind, path)
    # The tier that a person chose holds the kind that they ask for, even if it is called trill.
    if _kinds_within(labels) not in ((), (TRILL.name,) if options.tier else ()):
        if blank := next((mark for mark in marks if not mark.text and not mark.tier), None):
            cause = f"the label at {blank.start_s:g} s has no text, while others name their kind"
            raise file_error(path, cause, "Name it too, or remove it", line=blank.line)
        return _of_kind(labels, kind, path)
    if len(labels.tiers) > 1:
        remedy = f"Choose one with --tier: {choices}"
        raise file_error(path, f"none of its tiers is named {kind}", remedy)
    if kinds_in(Path(path).stem)[-1:] not in ((), (kind,)):
        return []
    denying = {m.text for m in marks if denies(m.text, kind)} - {options.tier}
    _warn_of_other_labels(path, [mark.text for mark in marks if mark.text in denying])
    return [mark for mark in marks if mark.text not in denying]


def _warn_of_other_labels(path: PathLike, texts: Sequence[str]) -> None:
    distinct = [*dict.fromkeys(texts)]
    why = f"for naming no kind of event: {', '.join(map(quoted, distinct[:5]))}"
    if len(distinct) > 5:
        why += " and others"
    say_passed_over(path, len(texts), "label", why)


def _of_kind(labels: Marks, kind: str, path: PathLike) -> list[Mark]:
    """The labels that name this kind. Labels in the same tiers that name no kind are reported."""
    meaning = resolve_ambiguous_names({*labels.tiers, *(mark.text for mark in labels.marks)} | {""})

    def kinds_of(mark: Mark) -> list[str]:
        text, tier = meaning[mark.text], meaning.get(mark.tier, "")
        named = kinds_in(tier) if labels.tier_decides and tier else kinds_in(text) or kinds_in(tier)
        return [name for name in named if not (denies(text, name) or denies(tier, name))]

    found = [(mark, kinds_of(mark)) for mark in labels.marks]
    read = {mark.tier for mark in labels.marks if kinds_in(f"{mark.text} {mark.tier}")}
    left = [m for m, kinds in found if not kinds and (labels.tier_decides or m.tier in read)]
    _warn_of_other_labels(
        path, [m.tier if labels.tier_decides and m.tier else m.text for m in left]
    )

    marks = [mark for mark, kinds in found if kind in kinds]
    twins = [tier for tier in dict.fromkeys(m.tier for m in marks) if _NUMBERED.search(tier)]
    if len(twins) > 1:
        remedy = f"Choose one with --tier: {', '.join(map(quoted, twins))}"
        raise file_error(path, f"has {len(twins)} tiers of one name", remedy)
    return marks


def _pair_points(marks: Sequence[Mark], path: PathLike, within: Span | None) -> list[Mark]:
    """Turn points such as ``vib_on`` and ``vib_off`` into the regions between them."""
    paired, opened = [], None
    has_points = any(mark.end_s == mark.start_s for mark in marks)
    for mark in sorted(marks, key=lambda mark: mark.start_s):
        text = mark.text.lower()[-100:]
        # Among points, an "on" or "off" that has a length was dragged by accident.
        is_switch = has_points and (_ON.fullmatch(text) or _OFF.fullmatch(text))
        if mark.end_s != mark.start_s and not is_switch:
            paired.append(mark)
        elif _OFF.fullmatch(text):
            # An "off" with nothing open states how a recording begins.
            if opened is not None:
                paired.append(opened._replace(end_s=mark.start_s))
            opened = None
        elif not _ON.fullmatch(text):
            remedy = "Give it an end, or name a pair of points as in vib_on and vib_off"
            remedy += "" if text else ", or say which column is which with --label-columns"
            cause = f"the label at {mark.start_s:g} s is a single point"
            raise file_error(path, cause, remedy, line=mark.line)
        elif opened is None:
            opened = mark
        else:
            break
    if opened is None:
        return paired
    if within is not None and opened is mark:
        return [*paired, opened._replace(end_s=within.end_s)]
    cause = f"{quoted(opened.text)} at {opened.start_s:g} s is never turned off"
    raise file_error(path, cause, "Add a point where it ends", line=opened.line)


def _check(mark: Mark, path: PathLike, within: Span | None) -> None:
    label, remedy = f"the label from {mark.start_s:g} to {mark.end_s:g} s", "Correct or remove it"
    earliest_s = min(0.0, within.start_s) if within else 0.0
    if not math.isfinite(mark.end_s - mark.start_s) or mark.end_s > MAX_TIME_S:
        cause = f"{label} is beyond the limit of {MAX_TIME_S:,.0f} s"
    elif mark.end_s <= mark.start_s:
        cause = f"{label} does not end after it starts"
        remedy += ". If that column holds durations, say so with --label-columns"
    elif mark.start_s < earliest_s - _OVERHANG_S:
        cause = f"{label} starts before the recording"
    elif within and not (mark.end_s > within.start_s and mark.end_s <= within.end_s + _OVERHANG_S):
        cause = f"{label} lies outside the recording, {within.start_s:g} to {within.end_s:g} s"
        remedy = "Check that the two files belong together. For milliseconds, pass --time-unit ms"
    else:
        return
    raise file_error(path, cause, remedy, line=mark.line)
