"""The names, record types and label words of the two kinds of event.

Code that treats vibrato and portamento alike, such as the file formats, evaluation and the editor's
corrections, loops over `EVENT_KINDS`. Detection, measurement, synthesis and plots differ between
the kinds, and name each one themselves. This module does not import torch.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from ava_torch.core.records import Portamento, Region, Vibrato
from ava_torch.core.span import Span

_Holder = TypeVar("_Holder")
_TRAILING_COLUMNS = (
    "confidence",
    "edited",
    "amplitude_db",
    "slide_type",
    "slid_st",
    "jump_s",
    "jump_from_midi",
    "jump_to_midi",
    "type_stated",
)


@dataclass(frozen=True)
class EventKind:
    """What generic code needs to know about one kind of event.

    Attributes:
        name: The kind's name in flags, messages and settings.
        plural: The field that holds such events in any record, and the name of their table.
        record: The class that holds a measured event of this kind.
        words: A regular expression for the whole words that name the kind in a label.
        characters: Likewise, in scripts that put no spaces between words.
    """

    name: str
    plural: str
    record: type[Region]
    words: str
    characters: str

    @property
    def columns(self) -> list[str]:
        """The record's fields that go into a table: times, measures, and how sure they are."""
        names = [field.name for field in fields(self.record) if field.name != "envelope_st"]
        # Users' scripts find columns by position, so newer columns go after the older ones.
        return sorted(
            names,
            key=lambda name: _TRAILING_COLUMNS.index(name) if name in _TRAILING_COLUMNS else -1,
        )

    def of(self, holder: object) -> Any:
        """The events of this kind in an analysis, or in any record that has both kinds."""
        return getattr(holder, self.plural)

    def put(self, holder: _Holder, events: Iterable[Span]) -> _Holder:
        """A copy of the record with its events of this kind replaced, in order of time."""
        ordered = tuple(sorted(events, key=lambda event: event.start_s))
        return replace(holder, **{self.plural: ordered})  # type: ignore[type-var]


VIBRATO = EventKind(
    "vibrato", "vibratos", Vibrato, "vib(r|rat[a-z]*)?", "揉弦|[压壓滑滚滾]揉|颤音|顫音|ビブラート"
)
PORTAMENTO = EventKind(
    "portamento",
    "portamenti",
    Portamento,
    "port?|portam[a-z]*|slides?|glides?|gliss[a-z]*",
    "滑音|ポルタメント",
)
EVENT_KINDS = {kind.name: kind for kind in (VIBRATO, PORTAMENTO)}
