"""The table of the kinds of event, which says once what differs between them.

The files, tables, exports, pictures and editor loop over `EVENT_KINDS`. Detection, measurement and
synthesis differ between the kinds, and name each one themselves. This module does not import torch.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

from ava_torch.core.records import PARTIAL_TYPES, Portamento, Region, Trill, Vibrato
from ava_torch.core.settings import PORTAMENTO_METHODS, VIBRATO_METHODS
from ava_torch.core.span import Span

SHORTEST_VIBRATO_S = 0.2
"""About one cycle. Less than this is no vibrato, whether it is detected or left over by a cut."""

_Holder = TypeVar("_Holder")
# Users' scripts find columns by position, and these fields and all after them came later.
_LATER_FIELDS = ("amplitude_db", "slide_type")


class Colours(NamedTuple):
    """A kind's colour in pictures, and on the editor's light and dark page."""

    picture: str
    light: str
    dark: str


@dataclass(frozen=True, kw_only=True)
class EventKind:
    """What generic code needs to know about one kind of event.

    Attributes:
        name: The kind's name in flags, messages and settings.
        plural: The field that holds such events in any record, and the name of their table.
        record: The class that holds a measured event of this kind.
        words: A regular expression for the whole words that name the kind in a label.
        characters: Likewise, in scripts that put no spaces between words.
        methods: The detectors that a user can choose among, in the setting called ``name``.
        joins_notes: Whether it lies between notes, and not within one.
        medians: The fields whose medians the summary of a run prints.
        caption: An event's text in an exported label.
        label, legend: An event's text in a picture, which may be empty, and what explains it.
        point, axes: An event's place in a scatter plot, and the titles of the two axes.
    """

    name: str
    plural: str
    record: type[Region]
    words: str
    characters: str
    methods: tuple[str, ...] = ()
    joins_notes: bool = False
    colours: Colours
    medians: tuple[str, ...]
    caption: Callable[[Any], str]
    label: Callable[[Any], str]
    legend: str
    point: Callable[[Any], tuple[float | None, float | None]]
    axes: tuple[str, str]

    @property
    def columns(self) -> list[str]:
        """The record's fields that go into a table: times, measures, and how sure they are."""
        names = [field.name for field in fields(self.record) if field.name != "envelope_st"]
        later = next((names.index(name) for name in _LATER_FIELDS if name in names), len(names))
        times, sureness, measures = names[:2], names[2:4], names[4:later]
        return times + measures + sureness + names[later:]

    def of(self, holder: object) -> Any:
        """The events of this kind in an analysis, or in any record that has every kind."""
        return getattr(holder, self.plural)

    def put(self, holder: _Holder, events: Iterable[Span]) -> _Holder:
        """A copy of the record with its events of this kind replaced, in order of time."""
        ordered = tuple(sorted(events, key=lambda event: (event.start_s, event.end_s)))
        return replace(holder, **{self.plural: ordered})  # type: ignore[type-var]


def _vibrato_caption(vibrato: Vibrato) -> str:
    if vibrato.rate_hz is None or vibrato.extent_st is None:
        return "vibrato"
    return f"vibrato {vibrato.rate_hz:.1f} Hz {vibrato.extent_st:.2f} st"


def _vibrato_label(vibrato: Vibrato) -> str:
    extent = "" if vibrato.extent_st is None else f"\n±{vibrato.extent_st:.2f}"
    return "" if vibrato.rate_hz is None else f"{vibrato.rate_hz:.1f} Hz{extent}"


def _rise_st(slide: Portamento) -> float | None:
    if slide.from_midi is None or slide.to_midi is None:
        return None
    return slide.to_midi - slide.from_midi


def _slide_caption(slide: Portamento) -> str:
    words = ["portamento"]
    if (rise_st := _rise_st(slide)) is not None:
        words.append(f"{rise_st:+.1f} st")
    if slide.slide_type in PARTIAL_TYPES:
        words.append(f"type {slide.slide_type}")
    return " ".join(words)


def _slide_label(slide: Portamento) -> str:
    if (rise_st := _rise_st(slide)) is None:
        return ""
    rise = f"{rise_st:+.1f}".replace("-", "−")
    return f"{slide.slide_type}\n{rise}" if slide.slide_type in PARTIAL_TYPES else rise


def _trill_caption(trill: Trill) -> str:
    if trill.rate_hz is None or trill.interval_st is None:
        return "trill"
    return f"trill {trill.rate_hz:.1f} Hz {trill.interval_st:.1f} st"


def _trill_label(trill: Trill) -> str:
    return "" if trill.rate_hz is None else f"tr {trill.rate_hz:.1f} Hz\n{trill.interval_st:.1f}"


VIBRATO = EventKind(
    name="vibrato",
    plural="vibratos",
    record=Vibrato,
    words="vib(r|rat[a-z]*)?",
    characters="揉弦|[压壓滑滚滾]揉|颤音|顫音|ビブラート",
    methods=VIBRATO_METHODS,
    colours=Colours("#0072b2", "#0072b2", "#5cb8f0"),
    medians=("rate_hz", "extent_st"),
    caption=_vibrato_caption,
    label=_vibrato_label,
    legend="rate, ± semitones",
    point=lambda vibrato: (vibrato.rate_hz, vibrato.extent_st),
    axes=("Vibrato rate (Hz)", "Extent (± semitones)"),
)
PORTAMENTO = EventKind(
    name="portamento",
    plural="portamenti",
    record=Portamento,
    words="port?|portam[a-z]*|slides?|glides?|gliss[a-z]*",
    characters="滑音|ポルタメント",
    methods=PORTAMENTO_METHODS,
    joins_notes=True,
    colours=Colours("#d55e00", "#c75400", "#ff9a4d"),
    medians=("interval_st", "sliding_s"),
    caption=_slide_caption,
    label=_slide_label,
    legend="type, semitones",
    point=lambda slide: (_rise_st(slide), slide.sliding_s),
    axes=("Portamento interval (semitones)", "Sliding time (s)"),
)
TRILL = EventKind(
    name="trill",
    plural="trills",
    record=Trill,
    words="trills?|trill[eo]r?|trilled",
    characters="トリル",
    colours=Colours("#a23b8c", "#a23b8c", "#f08cd8"),
    medians=("rate_hz", "interval_st"),
    caption=_trill_caption,
    label=_trill_label,
    legend="rate, semitones",
    point=lambda trill: (trill.rate_hz, trill.interval_st),
    axes=("Trill rate (Hz)", "Interval (semitones)"),
)
EVENT_KINDS = {kind.name: kind for kind in (VIBRATO, PORTAMENTO, TRILL)}
LEARNED_KINDS = {kind.name: kind for kind in (VIBRATO, PORTAMENTO)}
"""The kinds for which the learned detector has a chain, in the order of its chains."""


def by_kind(value_of: Callable[[EventKind], object]) -> dict[str, Any]:
    """The fields of a record that has every kind, to pass as keywords."""
    return {kind.plural: value_of(kind) for kind in EVENT_KINDS.values()}


def kinds_to_show(*holders: object) -> list[EventKind]:
    """The kinds for a summary of these records. Most pieces have no trill, which goes unsaid."""
    return [k for k in EVENT_KINDS.values() if k is not TRILL or any(map(k.of, holders))]


def all_events(holder: object) -> list[Any]:
    """The events in an analysis, or in any record that has every kind, kind by kind."""
    return [event for kind in EVENT_KINDS.values() for event in kind.of(holder)]
