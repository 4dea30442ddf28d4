"""What a comparison keeps of each player: the measures of their events, and their pitches."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ava_torch.analysis.derivation import with_current_measures
from ava_torch.comparison.measures import EVENT_MEASURES, FREQUENCIES, EventCounts, Measure, Values
from ava_torch.comparison.renditions import Rendition
from ava_torch.core.events import EVENT_KINDS, LEARNED_KINDS, all_events, by_kind
from ava_torch.core.records import (
    GESTURE_WORDS,
    SLIDE_TYPES,
    Analysis,
    Gesture,
    SlideType,
    is_leading_line,
)
from ava_torch.core.wording import summarise
from ava_torch.io.tables.recordings import Fact, Facts

PITCH_EDGES_MIDI = np.linspace(0, 128, 128 * 20 + 1)
"""Bins of five cents."""

PLAYER_COLUMNS = ("player", "performer", "soloist", "singer")
"""What a table of recordings may call the column that says who plays."""


@dataclass(frozen=True, kw_only=True)
class Take(EventCounts):
    """One recording of a player, or one part of it.

    Attributes:
        facts: Its row in the user's table of recordings.
        vibrato_s: The time with a pitch that lies in a vibrato.
        figures: How often, and the mean of each other measure; NaN where there is none.
        rendition: Its written notes, if the comparison has a score.
    """

    source: str
    facts: Facts
    sounding_s: float
    vibrato_s: float
    notes: int
    figures: Mapping[Measure, float] = field(default_factory=dict)
    rendition: Rendition | None = None

    @property
    def player(self) -> str:
        """The player's name in the table of recordings, or an empty string."""
        return player_in(self.facts)


def player_in(facts: Facts) -> str:
    named = (fact for column, fact in facts.items() if column.casefold() in PLAYER_COLUMNS)
    return in_words(next(named, None))


def in_words(fact: Fact) -> str:
    return f"{fact:.10g}" if isinstance(fact, float) else fact or ""


@dataclass(frozen=True, eq=False)
class Player(EventCounts):
    """One player's recordings, pooled.

    Attributes:
        detectors: The methods that found the events, as ``vibrato / portamento``.
        events: For each measure, a value per event; NaN where it could not be measured.
        pitch_s: The time spent in each bin of ``PITCH_EDGES_MIDI``.
        warnings: A sentence for each kind of warning of each recording.
        trackers: What gave the curves.
        checked, dismissed: How many events a person kept or drew, and deleted.
        sources: The name of each recording, under each digest that identifies it.
        slide_types, gestures: How many portamenti are of each type, and of each gesture.
        takes: The recordings one by one.
    """

    group: str
    name: str
    recordings: int
    detectors: frozenset[str]
    events: dict[Measure, Values]
    pitch_s: Values
    warnings: tuple[str, ...] = ()
    trackers: frozenset[str] = frozenset()
    checked: int = 0
    dismissed: int = 0
    sources: tuple[tuple[str, str], ...] = ()
    slide_types: Counter[SlideType] = field(default_factory=Counter)
    gestures: Counter[Gesture] = field(default_factory=Counter)
    takes: tuple[Take, ...] = ()

    @property
    def sounding_s(self) -> float:
        return float(self.pitch_s.sum())

    def values(self, measure: Measure) -> Values:
        """The values that could be measured."""
        values = self.events[measure]
        return values[np.isfinite(values)]


Groups = dict[str, tuple[Player, ...]]


class Entry(NamedTuple):
    """An analysis on its way into a comparison, with its row in the table of recordings."""

    analysis: Analysis
    source: str
    facts: Facts
    rendition: Rendition | None = None


def pool_player(group: str, name: str, entries: Iterable[Entry]) -> Player:
    """Reduce a player's analyses one at a time, so that no corpus need fit in memory."""
    values: dict[Measure, list[float]] = {measure: [] for measure in EVENT_MEASURES}
    takes = []
    slide_types: Counter[SlideType] = Counter()
    gestures: Counter[Gesture] = Counter()
    pitch_s = np.zeros(len(PITCH_EDGES_MIDI) - 1)
    checked = dismissed = 0
    detectors, trackers, warnings, sources = set(), set(), [], []
    for entry in entries:
        analysis = with_current_measures(entry.analysis)
        detectors.add(_detector(analysis))
        trackers.add(_tracker(analysis))
        source = analysis.source or name
        sources += [(digest, source) for digest in _digests(analysis)]
        checked += sum(event.edited for event in all_events(analysis))
        dismissed += len(all_events(analysis.dismissed))
        warnings += [f"{source}, {words}" for words in summarise(analysis.warnings)]
        curve = analysis.pitch.to("cpu")
        pitch_midi = curve.midi[curve.voiced].detach().numpy()
        pitch_s += np.histogram(pitch_midi, PITCH_EDGES_MIDI)[0] * curve.hop_s
        slide_types.update(p.slide_type for p in analysis.portamenti if p.slide_type)
        gestures.update(p.gesture for p in analysis.portamenti if p.gesture)
        measured = {m: list(map(m.of, EVENT_KINDS[m.event].of(analysis))) for m in EVENT_MEASURES}
        for measure, own in measured.items():
            values[measure] += own
        takes.append(_summarise_take(entry, measured))
    values |= {measure: [value] for measure, value in _frequencies(takes).items()}
    return Player(
        group=group,
        name=name,
        recordings=len(takes),
        detectors=frozenset(detectors),
        events={measure: np.array(own, dtype=float) for measure, own in values.items()},
        pitch_s=pitch_s,
        warnings=tuple(warnings),
        trackers=frozenset(trackers),
        checked=checked,
        dismissed=dismissed,
        sources=tuple(sources),
        slide_types=slide_types,
        gestures=gestures,
        takes=tuple(takes),
        **by_kind(lambda kind: sum(map(kind.of, takes))),
    )


def _summarise_take(entry: Entry, measured: Mapping[Measure, Sequence[float]]) -> Take:
    analysis = entry.analysis
    curve = analysis.pitch
    frames_in_vibrato = sum(int(curve.during(own).voiced.sum()) for own in analysis.vibratos)
    take = Take(
        source=entry.source,
        facts=entry.facts,
        sounding_s=int(curve.voiced.sum()) * curve.hop_s,
        vibrato_s=frames_in_vibrato * curve.hop_s,
        notes=len(analysis.notes),
        rendition=entry.rendition,
        **by_kind(lambda kind: len(kind.of(analysis))),
    )
    means = {}
    for measure, own in measured.items():
        scaled = measure.scaled(np.array([value for value in own if np.isfinite(value)]))
        means[measure] = measure.unscaled(scaled.mean()) if scaled.size else np.nan
    return replace(take, figures=means | _frequencies([take]))


def _frequencies(takes: Sequence[Take]) -> dict[Measure, float]:
    sounding_s = sum(take.sounding_s for take in takes) or np.nan
    notes = sum(take.notes for take in takes) or np.nan

    def value(measure: Measure) -> float:
        if measure.field == "time_share":
            return sum(take.vibrato_s for take in takes) / sounding_s
        count: int = sum(map(EVENT_KINDS[measure.event].of, takes))
        return 60 * count / sounding_s if measure.field == "per_minute" else 100 * count / notes

    return {measure: value(measure) for measure in FREQUENCIES}


def _tracker(analysis: Analysis) -> str:
    if "hand" in analysis.settings:
        return "a hand on video"
    if analysis.tracker:
        return analysis.tracker
    if analysis.pitch.energy is None:
        return "a pitch table"
    # Analyses from before there was a choice of tracker do not name one.
    return "a part, by its score" if "part" in analysis.settings else "pyin"


def _detector(analysis: Analysis) -> str:
    methods = " / ".join(str(analysis.settings.get(kind, "labels")) for kind in LEARNED_KINDS)
    checkpoint = analysis.settings.get("checkpoint")
    return f"{methods} ({Path(str(checkpoint)).name})" if checkpoint else methods


def _digests(analysis: Analysis) -> list[str]:
    """Digests that identify a recording, by its input and by its results.

    The parts of an ensemble get different digests.
    """
    found = hashlib.sha256(analysis.pitch.f0_hz.detach().cpu().numpy().tobytes())
    found.update(repr(all_events(analysis)).encode())
    digests = [found.hexdigest()] if analysis.pitch.voiced.any() else []
    keys = () if is_leading_line(analysis) else ("part", "hand")
    player = [*map(analysis.settings.get, keys), analysis.provenance.get("input_channel") or 0]
    for key in ("input_sha256", "input_sound_sha256"):
        if source := analysis.provenance.get(key):
            digests.append(repr([source, *player]))
    return digests


def slide_types_of(players: Iterable[Player]) -> dict[SlideType, int]:
    """How many of the players' portamenti are of each type."""
    counts = sum((player.slide_types for player in players), Counter[SlideType]())
    return {name: counts[name] for name in SLIDE_TYPES}


def gestures_of(players: Iterable[Player]) -> dict[Gesture, int]:
    """How many of the players' portamenti make each gesture."""
    counts = sum((player.gestures for player in players), Counter[Gesture]())
    return {name: counts[name] for name in GESTURE_WORDS}


def pooled(players: Iterable[Player], measure: Measure) -> Values:
    """The measured values of all the players' events."""
    return np.concatenate([np.empty(0), *(player.values(measure) for player in players)])
