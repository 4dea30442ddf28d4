"""What a comparison keeps of each player: the measures of their events, and their pitches."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import (
    PARTIAL_TYPES,
    SLIDE_TYPES,
    Analysis,
    Portamento,
    SlideType,
    Vibrato,
)
from ava_torch.core.wording import summarise

Values = NDArray[np.float64]

PITCH_EDGES_MIDI = np.linspace(0, 128, 128 * 20 + 1)
"""Bins of five cents."""


@dataclass(frozen=True)
class Measure:
    """A quantity that each vibrato, or each portamento, has.

    Attributes:
        field: Its name in the record; ``length_s`` is the time from start to end.
        logarithmic: Whether it spans decades, and is drawn so.
        whole: Whether it is a count.
    """

    event: str
    field: str
    label: str
    unit: str = ""
    logarithmic: bool = False
    whole: bool = False

    @property
    def name(self) -> str:
        return f"{self.event}_{self.field}"

    @property
    def title(self) -> str:
        return f"{self.event.capitalize()} {self.label}" + f" ({self.unit})" * bool(self.unit)

    def of(self, event: Vibrato | Portamento) -> float:
        """NaN if it was not measured. A slope counts by its steepness, up or down."""
        if self.field == "length_s":
            return event.end_s - event.start_s
        if self is PARTIAL and isinstance(event, Portamento):
            return np.nan if event.slide_type is None else float(event.slide_type in PARTIAL_TYPES)
        value = getattr(event, self.field)
        return np.nan if value is None else abs(value)


RATE = Measure("vibrato", "rate_hz", "rate", "Hz")
EXTENT = Measure("vibrato", "extent_st", "extent", "± semitones")
HUMPS = Measure("vibrato", "envelope_humps", "envelope humps", whole=True)
LENGTH = Measure("vibrato", "length_s", "length", "s", logarithmic=True)
MEASURES = (
    RATE,
    EXTENT,
    Measure("vibrato", "sinusoid_similarity", "sinusoid similarity"),
    HUMPS,
    LENGTH,
    Measure("portamento", "slope", "slope", "1/s", logarithmic=True),
    Measure("portamento", "duration_s", "duration", "s"),
    Measure("portamento", "interval_st", "interval", "semitones"),
    Measure("portamento", "inflection_time", "inflection time"),
    Measure("portamento", "inflection_pitch", "inflection pitch"),
    Measure("portamento", "slid_st", "distance slid", "semitones"),
)
PARTIAL = Measure("portamento", "partial_share", "share with a jump")
"""1 for a partial slide and 0 for a continuous one. Only its mean says anything."""
COMPARED = (*MEASURES, PARTIAL)
"""The measures in which groups are compared by their typical players."""


@dataclass(frozen=True, eq=False)
class Player:
    """One player's recordings, pooled.

    Attributes:
        detectors: The methods that found the events, as ``vibrato / portamento``.
        events: For each measure, a value per event; NaN where it could not be measured.
        pitch_s: The time spent in each bin of ``PITCH_EDGES_MIDI``.
        warnings: A sentence for each kind of warning of each recording.
        trackers: What gave the curves.
        checked, dismissed: How many events a person kept or drew, and deleted.
        sources: The name of each recording, under each digest that identifies it.
        slide_types: How many portamenti are of each type.
    """

    group: str
    name: str
    recordings: int
    vibratos: int
    portamenti: int
    detectors: frozenset[str]
    events: dict[Measure, Values]
    pitch_s: Values
    warnings: tuple[str, ...] = ()
    trackers: frozenset[str] = frozenset()
    checked: int = 0
    dismissed: int = 0
    sources: tuple[tuple[str, str], ...] = ()
    slide_types: Counter[SlideType] = field(default_factory=Counter)

    @property
    def sounding_s(self) -> float:
        return float(self.pitch_s.sum())

    def values(self, measure: Measure) -> Values:
        """The values that could be measured."""
        values = self.events[measure]
        return values[np.isfinite(values)]


def pool_player(group: str, name: str, analyses: Iterable[Analysis]) -> Player:
    """Reduce a player's analyses one at a time, so that no corpus need fit in memory."""
    values: dict[Measure, list[float]] = {measure: [] for measure in COMPARED}
    slide_types: Counter[SlideType] = Counter()
    pitch_s = np.zeros(len(PITCH_EDGES_MIDI) - 1)
    recordings = vibratos = portamenti = checked = dismissed = 0
    detectors, trackers, warnings, sources = set(), set(), [], []
    for analysis in analyses:
        detectors.add(_detector(analysis))
        trackers.add(_tracker(analysis))
        source = analysis.source or name
        sources += [(digest, source) for digest in _digests(analysis)]
        checked += sum(event.edited for event in (*analysis.vibratos, *analysis.portamenti))
        dismissed += len(analysis.dismissed.vibratos + analysis.dismissed.portamenti)
        warnings += [f"{source}, {words}" for words in summarise(analysis.warnings)]
        recordings += 1
        vibratos += len(analysis.vibratos)
        portamenti += len(analysis.portamenti)
        curve = analysis.pitch.to("cpu")
        pitch_midi = curve.midi[curve.voiced].detach().numpy()
        pitch_s += np.histogram(pitch_midi, PITCH_EDGES_MIDI)[0] * curve.hop_s
        slide_types.update(p.slide_type for p in analysis.portamenti if p.slide_type)
        for measure in COMPARED:
            values[measure] += map(measure.of, EVENT_KINDS[measure.event].of(analysis))
    return Player(
        group=group,
        name=name,
        recordings=recordings,
        vibratos=vibratos,
        portamenti=portamenti,
        detectors=frozenset(detectors),
        events={measure: np.array(own, dtype=float) for measure, own in values.items()},
        pitch_s=pitch_s,
        warnings=tuple(warnings),
        trackers=frozenset(trackers),
        checked=checked,
        dismissed=dismissed,
        sources=tuple(sources),
        slide_types=slide_types,
    )


def _tracker(analysis: Analysis) -> str:
    if "hand" in analysis.settings or "part" in analysis.settings:
        return "a hand on video" if "hand" in analysis.settings else "a part, by its score"
    # Analyses from before there was a choice of tracker do not name one.
    return analysis.tracker or ("a pitch table" if analysis.pitch.energy is None else "pyin")


def _detector(analysis: Analysis) -> str:
    methods = " / ".join(str(analysis.settings.get(kind, "labels")) for kind in EVENT_KINDS)
    checkpoint = analysis.settings.get("checkpoint")
    return f"{methods} ({Path(str(checkpoint)).name})" if checkpoint else methods


def _digests(analysis: Analysis) -> list[str]:
    """By its input, if that is known, and by what was found. An ensemble's parts differ."""
    found = hashlib.sha256(analysis.pitch.f0_hz.detach().cpu().numpy().tobytes())
    found.update(repr((analysis.vibratos, analysis.portamenti)).encode())
    digests = [found.hexdigest()] if analysis.pitch.voiced.any() else []
    player = [analysis.settings.get(key) for key in ("part", "hand")]
    for key in ("input_sha256", "input_sound_sha256"):
        if source := analysis.provenance.get(key):
            digests.append(repr([source, *player]))
    return digests


def slide_types_of(players: Iterable[Player]) -> dict[SlideType, int]:
    """How many of the players' portamenti are of each type."""
    counts = sum((player.slide_types for player in players), Counter[SlideType]())
    return {name: counts[name] for name in SLIDE_TYPES}


def pooled(players: Iterable[Player], measure: Measure) -> Values:
    """The measured values of all the players' events."""
    return np.concatenate([np.empty(0), *(player.values(measure) for player in players)])
