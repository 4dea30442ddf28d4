"""The measures in which players are compared, with their names, units and scales."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.events import kinds_to_show
from ava_torch.core.records import GESTURE_WORDS, PARTIAL_TYPES, Portamento, Region

Values = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class EventCounts:
    """How many events there are of each kind."""

    vibratos: int
    portamenti: int
    trills: int = 0


@dataclass(frozen=True)
class Measure:
    """A quantity that each event of one kind has, or how often they come.

    Attributes:
        field: Its name in the record; ``length_s`` is the time from start to end.
        logarithmic: Whether it spans decades, and is drawn so.
        whole: Whether it is a count.
        phrase: What a sentence calls it, if the event and the label do not say it well.
    """

    event: str
    field: str
    label: str
    unit: str = ""
    logarithmic: bool = False
    whole: bool = False
    phrase: str = ""

    @property
    def name(self) -> str:
        return f"{self.event}_{self.field}"

    @property
    def title(self) -> str:
        return f"{self.heading} ({self.unit})" if self.unit else self.heading

    @property
    def heading(self) -> str:
        return self.label if self in FREQUENCIES else f"{self.event.capitalize()} {self.label}"

    @property
    def subject(self) -> str:
        return self.phrase or f"{self.event} {self.label}"

    @property
    def unit_in_words(self) -> str:
        """The unit as it follows a number in a sentence."""
        return f" {self.unit.removeprefix('± ')}".rstrip()

    @property
    def scale(self) -> str:
        return "ratio" if self.logarithmic else "difference"

    def scaled(self, values: Values) -> Values:
        """The values on the scale on which they are averaged and tested."""
        return np.log(values[values > 0]) if self.logarithmic else values

    def unscaled(self, value: float) -> float:
        return float(np.exp(min(value, 99)) if self.logarithmic else value)

    def of(self, event: Region) -> float:
        """The event's value, or NaN if it was not measured. A slope is taken without its sign."""
        if self.field == "length_s":
            return event.end_s - event.start_s
        if self is PARTIAL and isinstance(event, Portamento):
            return np.nan if event.slide_type is None else float(event.slide_type in PARTIAL_TYPES)
        if self is DURATION and isinstance(event, Portamento) and event.slide_type in PARTIAL_TYPES:
            return np.nan
        if self in GESTURE_SHARES and isinstance(event, Portamento):
            is_own = self.field == f"{event.gesture}_share"
            return np.nan if event.gesture is None else float(is_own)
        if self in _CHANGES:
            start, end = (getattr(event, f"{side}_{_CHANGES[self]}") for side in ("start", "end"))
            return np.nan if start is None or end is None else end - start
        value = getattr(event, self.field)
        return np.nan if value is None else abs(value)


RATE = Measure("vibrato", "rate_hz", "rate", "Hz")
EXTENT = Measure("vibrato", "extent_st", "extent", "± semitones")
HUMPS = Measure(
    "vibrato",
    "envelope_humps",
    "envelope humps",
    whole=True,
    phrase="the number of vibrato envelope humps",
)
LENGTH = Measure("vibrato", "length_s", "length", "s", logarithmic=True)
SLIDING = Measure("portamento", "sliding_s", "sliding time", "s")
DURATION = Measure("portamento", "duration_s", "fitted duration", "s")
"""The thesis's measure. Only continuous slides count, as it is defined otherwise for the rest."""
DELAY = Measure("vibrato", "delay_s", "delay", "s", phrase="the delay before a vibrato")
_CHANGES = {
    Measure("vibrato", "rate_change_hz", "change of rate", "Hz"): "rate_hz",
    Measure("vibrato", "extent_change_st", "change of extent", "semitones"): "extent_st",
}
"""From a vibrato's start to its end, and the field that changes."""
MEASURES = (
    RATE,
    EXTENT,
    Measure("vibrato", "sinusoid_similarity", "sinusoid similarity"),
    HUMPS,
    LENGTH,
    DELAY,
    *_CHANGES,
    SLIDING,
    Measure("portamento", "slope", "slope", "1/s", logarithmic=True),
    DURATION,
    Measure("portamento", "interval_st", "interval", "semitones"),
    Measure("portamento", "inflection_time", "inflection time"),
    Measure("portamento", "inflection_pitch", "inflection pitch"),
    Measure("portamento", "slid_st", "distance slid", "semitones"),
    Measure("trill", "rate_hz", "rate", "Hz"),
    Measure("trill", "interval_st", "interval", "semitones"),
    Measure("trill", "length_s", "length", "s", logarithmic=True),
)
PARTIAL = Measure(
    "portamento", "partial_share", "share with a jump", phrase="the share of slides with a jump"
)
"""1 for a partial slide and 0 for a continuous one, so that its mean is the share."""
GESTURE_SHARES = tuple(
    Measure(
        "portamento", f"{gesture}_share", f"share {words}", phrase=f"the share of slides {words}"
    )
    for gesture, words in GESTURE_WORDS.items()
    if gesture != "between"
)
EVENT_MEASURES = (*MEASURES, PARTIAL, *GESTURE_SHARES)
FREQUENCIES = (
    Measure("portamento", "per_minute", "Slides a minute", phrase="the number of slides a minute"),
    Measure(
        "portamento",
        "per_100_notes",
        "Slides in 100 notes",
        phrase="the number of slides in 100 notes",
    ),
    Measure("vibrato", "per_minute", "Vibratos a minute", phrase="the number of vibratos a minute"),
    Measure(
        "vibrato",
        "time_share",
        "Share of the time with vibrato",
        phrase="the share of the time with vibrato",
    ),
    Measure("trill", "per_minute", "Trills a minute", phrase="the number of trills a minute"),
)
"""How often events occur. Each player has one value, and only time with a pitch counts."""
_OF_TRILLS = [measure for measure in (*EVENT_MEASURES, *FREQUENCIES) if measure.event == "trill"]
COMPARED = (*(m for m in (*EVENT_MEASURES, *FREQUENCIES) if m not in _OF_TRILLS), *_OF_TRILLS)
"""The measures in which groups are compared by their typical players."""
NEWER = (SLIDING, DELAY, *_CHANGES, *GESTURE_SHARES, *_OF_TRILLS)
"""Those that came after the first release of ``performances.csv``, and so go last in it."""


def in_use(measures: Iterable[Measure], players: Iterable[EventCounts]) -> list[Measure]:
    """Leave out the measures of trills if nobody plays one, as most pieces have none."""
    shown = {kind.name for kind in kinds_to_show(*players)}
    return [measure for measure in measures if measure.event in shown]


def measure_named(name: str) -> Measure:
    return next(measure for measure in COMPARED if measure.name == name)
