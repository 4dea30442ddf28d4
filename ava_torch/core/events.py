"""The kinds of event, and all that tells one from the other. This module does not import torch."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from ava_torch.core.records import Portamento, Region, Vibrato
from ava_torch.core.span import Span

_Holder = TypeVar("_Holder")
_LAST = (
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
    """A row of the table.

    Attributes:
        name: In flags, messages and settings.
        plural: The field that holds such events in any record, and the name of their table.
        record: What a measured one is.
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
        # Scripts count columns, so one that was added later goes after all the others.
        return sorted(names, key=lambda name: _LAST.index(name) if name in _LAST else -1)

    def of(self, holder: object) -> Any:
        """These events of an analysis, or of any record that has both kinds."""
        return getattr(holder, self.plural)

    def put(self, holder: _Holder, events: Iterable[Span]) -> _Holder:
        """The record with other events of this kind, in order of time."""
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
