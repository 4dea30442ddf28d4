"""Praat's Pitch, PitchTier and TextGrid.

Its long and short text forms hold the same numbers and quoted strings in the same order. All else
is comment, so one tokeniser reads both, and the spreadsheet form of a PitchTier as well.
"""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from io import BytesIO

import numpy as np

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.span import Span
from ava_torch.io.annotations.marks import Mark, Marks, numbered
from ava_torch.io.signatures import is_chronological_textgrid
from ava_torch.io.tables.points import Points
from ava_torch.io.text import PathLike, quoted, write_text

_CLASS = re.compile(r'\s*(?:File type = )?"ooTextFile(?: short)?"\s*(?:Object class = )?"(\w+)')
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|![^\n]*|([^\s="]+)')
_BINARY = b"ooBinaryFile"
_BINARY_PITCH_TIER = _BINARY + b"\x09PitchTier"
_BINARY_PITCH = _BINARY + b"\x07Pitch 1"
_SAVE_AGAIN = "Save it again from Praat"


def object_class(text: str) -> str | None:
    """What a Praat text file holds, such as ``TextGrid``; ``None`` for any other text."""
    if is_chronological_textgrid(text):
        return "TextGrid"
    return match[1] if (match := _CLASS.match(text)) else None


def is_binary(data: bytes) -> bool:
    return data.startswith(_BINARY)


class _Tokens:
    """The numbers and strings of a file, after its type and class."""

    def __init__(self, text: str, path: PathLike) -> None:
        self.path, self.line = path, 1
        self._tokens = self._scan(text)
        for _ in range(1 if is_chronological_textgrid(text) else 2):
            self.string()

    def _scan(self, text: str) -> Iterator[str | float]:
        position = 0
        for match in _TOKEN.finditer(text):
            self.line += text.count("\n", position, match.start())
            position = match.start()
            if match[1] is not None:
                yield match[1].replace('""', '"')
            elif match[2] in ("--undefined--", "<absent>"):
                yield np.nan if match[2] == "--undefined--" else 0.0
            elif match[2] and match[2][0] in "0123456789+-.":
                try:
                    yield float(match[2].replace(",", "."))
                except ValueError:
                    raise self.error(f"{quoted(match[2])} is not a number") from None

    def _next(self) -> str | float:
        if (token := next(self._tokens, None)) is None:
            raise self.error("the file is cut short")
        return token

    def number(self) -> float:
        if isinstance(token := self._next(), str):
            raise self.error(f"{quoted(token)} stands where a number belongs")
        return token

    def count(self) -> int:
        if (count := self.number()) < 0 or not count.is_integer():
            raise self.error(f"{count:g} stands where a count belongs")
        return int(count)

    def string(self) -> str:
        if not isinstance(token := self._next(), str):
            raise self.error(f"{token:g} stands where a text belongs")
        return token

    def domain(self) -> Span:
        return Span(self.number(), self.number())

    def numbers(self) -> Iterator[float]:
        """Yield the remaining numbers of the file one at a time."""
        for token in self._tokens:
            if isinstance(token, str):
                raise self.error(f"{quoted(token)} stands where a number belongs")
            yield token

    def finish(self) -> None:
        if next(self._tokens, None) is not None:
            raise self.error("there are more entries than the file declares")

    def error(self, cause: str) -> AvaError:
        return file_error(self.path, cause, _SAVE_AGAIN, line=self.line)


def pitch_points(text: str, path: PathLike) -> Points:
    if (found := object_class(text)) not in ("Pitch", "PitchTier"):
        remedy = "Give the recording, or save its Pitch from Praat"
        raise file_error(path, f"is a Praat {found}, not a Pitch or a PitchTier", remedy)
    tokens = _Tokens(text, path)
    tokens.domain()
    if found == "Pitch":
        points = _frames(path, lambda kind: tokens.number() if kind == "d" else tokens.count())
        tokens.finish()
        return points
    rows = [(tokens.number(), tokens.number(), tokens.line) for _ in range(tokens.count())]
    tokens.finish()
    times_s, f0_hz, lines = np.array(rows).reshape(-1, 3).T
    return Points(path, times_s, f0_hz, lines.astype(int).tolist(), drawn=True)


def _frames(path: PathLike, take: Callable[[str], float]) -> Points:
    """Read the frames of a Pitch object, taking each frame's first candidate.

    ``take`` returns the next number of the file, given its `struct` code.
    """
    count, hop_s, first_s, ceiling_hz, _ = map(take, "idddh")
    f0_hz = []
    for _ in range(int(count)):
        _, candidates = map(take, "di")
        pairs = [(take("d"), take("d")) for _ in range(int(candidates))]
        f0_hz.append(pairs[0][0] if pairs and pairs[0][0] < ceiling_hz else 0.0)
    return Points(path, first_s + hop_s * np.arange(len(f0_hz)), np.array(f0_hz))


def binary_pitch_points(data: bytes, path: PathLike) -> Points:
    if data.startswith(_BINARY_PITCH):
        rest = BytesIO(data[len(_BINARY_PITCH) + 16 :])
        try:
            return _frames(path, lambda c: struct.unpack(f">{c}", rest.read(struct.calcsize(c)))[0])
        except struct.error:
            raise file_error(path, "the file is cut short", _SAVE_AGAIN) from None
    if not data.startswith(_BINARY_PITCH_TIER):
        raise file_error(path, "is a binary Praat file of no pitch", "Save it as a text file")
    body = data[len(_BINARY_PITCH_TIER) + 16 :]
    if len(body) < 4 or len(body) != 4 + 16 * struct.unpack_from(">i", body)[0]:
        raise file_error(path, "the file is cut short", _SAVE_AGAIN)
    times_s, f0_hz = np.frombuffer(body, ">f8", offset=4).astype(np.float64).reshape(-1, 2).T
    return Points(path, times_s, f0_hz, drawn=True)


def textgrid_marks(text: str, path: PathLike) -> Marks:
    """The points, and the intervals that have a text."""
    if (found := object_class(text)) != "TextGrid":
        raise file_error(path, f"is a Praat {found}, not a TextGrid", "Give a file of labels")
    tokens = _Tokens(text, path)
    tokens.domain()
    in_order_of_time = is_chronological_textgrid(text)
    tiers: list[tuple[str, bool]] = []
    entries = []

    def read_entry(tier: int) -> None:
        start_s, line = tokens.number(), tokens.line
        end_s = tokens.number() if tiers[tier][1] else start_s
        entries.append((tier, Mark(start_s, end_s, tokens.string().strip(), line=line)))

    for tier in range(tokens.count()):
        has_intervals = tokens.string() == "IntervalTier"
        tiers.append((tokens.string(), has_intervals))
        tokens.domain()
        for _ in range(0 if in_order_of_time else tokens.count()):
            read_entry(tier)
    for number in tokens.numbers() if in_order_of_time else ():
        if number not in range(1, len(tiers) + 1):
            raise tokens.error(f"there is no tier {number:g}")
        read_entry(int(number) - 1)
    tokens.finish()
    names = numbered([name for name, _ in tiers])
    return Marks([mark._replace(tier=names[tier]) for tier, mark in entries if mark.text], names)


def write_pitch_tier(path: PathLike, curve: PitchCurve, domain: Span) -> None:
    """Write the voiced frames."""
    voiced = curve.voiced.cpu()
    points = zip(curve.times_s[voiced].tolist(), curve.f0_hz.cpu()[voiced].tolist(), strict=True)
    lines = _header_lines("PitchTier", domain)
    lines.append(f"points: size = {int(voiced.sum())}")
    for number, (time_s, f0_hz) in enumerate(points, 1):
        lines.append(f"points [{number}]:\n    number = {time_s:.9f}\n    value = {f0_hz:.7g}")
    write_text(path, "\n".join(lines) + "\n")


def write_textgrid(path: PathLike, labels: Marks, domain: Span) -> None:
    """Write an interval tier for each tier, in the long form, which other programs read too."""
    lines = _header_lines("TextGrid", domain)
    lines += ["tiers? <exists>", f"size = {len(labels.tiers)}", "item []:"]
    for number, tier in enumerate(labels.tiers, 1):
        intervals = _fill_gaps([mark for mark in labels.marks if mark.tier == tier], domain)
        lines.append(f"    item [{number}]:")
        body = ['class = "IntervalTier"', f"name = {_string(tier)}", *_domain(domain)]
        body.append(f"intervals: size = {len(intervals)}")
        for index, mark in enumerate(intervals, 1):
            fields = [*_domain(mark), f"text = {_string(mark.text)}"]
            body += [f"intervals [{index}]:", *(f"    {field}" for field in fields)]
        lines += [f"        {line}" for line in body]
    write_text(path, "\n".join(lines) + "\n")


def _fill_gaps(marks: Sequence[Mark], domain: Span) -> list[Mark]:
    """Fill the gaps and trim the overlaps, because Praat's intervals must cover the domain."""
    tiles, reached_s = [], round(domain.start_s, 9)
    for mark in [*sorted(marks, key=lambda m: m.start_s), Mark(domain.end_s, domain.end_s)]:
        for tile in (Mark(reached_s, mark.start_s), mark):
            if (end_s := round(tile.end_s, 9)) > reached_s:
                tiles.append(tile._replace(start_s=reached_s, end_s=end_s))
                reached_s = end_s
    return tiles


def _header_lines(name: str, domain: Span) -> list[str]:
    return ['File type = "ooTextFile"', f'Object class = "{name}"', "", *_domain(domain)]


def _domain(span: Span | Mark) -> list[str]:
    return [f"xmin = {span.start_s:.9f}", f"xmax = {span.end_s:.9f}"]


def _string(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
