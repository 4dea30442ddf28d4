"""What a person has set in the Transfer view. It is kept in a file beside the analysis.

Each entry is the JSON that the page sent: a ``kind``, a span, and that kind's settings.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import orjson

from ava_torch.core.errors import file_error
from ava_torch.core.span import Span
from ava_torch.io.paths import is_file
from ava_torch.io.text import parse_json, read_text, write_text

Entry = Mapping[str, Any]
AS_PLAYED: Entry = {
    "style": "own",
    "amount": 1,
    "seed": 0,
    "vibrato": True,
    "portamento": True,
    "dynamics": False,
}
AS_WRITTEN: Entry = {**AS_PLAYED, "dynamics": True}
"""A score's initial settings. As in ``ava transfer``, a style also shapes its loudness."""

_FORMAT, _VERSION = "ava-shaping", 1
_SAME_S = 1e-3


@dataclass(frozen=True, eq=False)
class Shaping:
    """The style of the whole, and the shapes of passages in the order in which they apply.

    Attributes:
        instrument: By its title. With none, the recording itself is bent.
    """

    whole: Entry
    shapes: tuple[Entry, ...] = ()
    instrument: str | None = None

    def with_shape(self, new: Entry) -> "Shaping":
        """Add a shape.

        A style replaces every shape in its passage; others replace their own kind.
        """
        span = Span(new["start_s"], new["end_s"])
        kept = self.without(span, None if new["kind"] == "style" else new["kind"]).shapes
        return replace(self, shapes=(*kept, new))

    def without(self, span: Span, kind: str | None = None) -> "Shaping":
        def goes(entry: Entry) -> bool:
            inside = (
                span.start_s - _SAME_S < entry["start_s"] < entry["end_s"] < span.end_s + _SAME_S
            )
            return inside and kind in (None, entry["kind"])

        return replace(self, shapes=tuple(entry for entry in self.shapes if not goes(entry)))


def write_shaping(path: Path, shaping: Shaping) -> None:
    document = {"format": _FORMAT, "version": _VERSION, **vars(shaping)}
    write_text(path, orjson.dumps(document, option=orjson.OPT_INDENT_2).decode())


def read_shaping(path: Path, unshaped: Entry = AS_PLAYED) -> Shaping:
    """Read a saved shaping. If there is none, the whole has the style ``unshaped``."""
    if not is_file(path):
        return Shaping(unshaped)
    match parse_json(read_text(path), path):
        case {"format": "ava-shaping", "version": int(version)} if version > _VERSION:
            raise file_error(path, f"is of the newer version {version}", "Upgrade ava-torch")
        case {"whole": dict(whole), "shapes": list(shapes), "instrument": str() | None as name}:
            if all(map(_is_entry, shapes)):
                return Shaping(whole, tuple(shapes), name)
    raise file_error(
        path, "is not as the editor wrote it", "Delete it to start the transfer afresh"
    )


def _is_entry(entry: object) -> bool:
    match entry:
        case {"kind": str(), "start_s": int() | float(), "end_s": int() | float()}:
            return True
    return False
