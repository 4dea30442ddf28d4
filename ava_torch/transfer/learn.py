"""Learn a style from analyses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch

from ava_torch.core.errors import AvaError
from ava_torch.core.records import PARTIAL_TYPES, Analysis, SlideType, Vibrato
from ava_torch.synthesis.controls import QUICK, PlayedNote, Transition, span_of
from ava_torch.synthesis.decomposition import Decomposition, overlapping
from ava_torch.transfer.distribution import Distribution
from ava_torch.transfer.dynamics import learn_dynamics
from ava_torch.transfer.slides import MAX_SLIDE_ST, MIN_SLIDE_ST, duration_of
from ava_torch.transfer.style import INTERVALS_ST, LEAPS_ST, NOTE_LENGTHS_S, Style, Technique

# What is assumed of lengths and intervals that a short recording never reaches. Only the shape
# counts: the level is the recording's own.
_VIBRATO_PRIOR = (0.02, 0.2, 0.6, 0.85, 0.95)
_SLIDE_PRIOR = (0.1, 0.2, 0.3, 0.4, 0.25, 0.2, 0.2, 0.25, 0.4, 0.3, 0.2, 0.1)
_REST_PRIOR = (0.1, 0.2, 0.25, 0.25, 0.25)
_PARTIAL_PRIOR = (1.0, 1.0, 1.0, 1.0)
_PRIOR_EVENTS = 2
_MIN_SLIDE_S = 0.1  # A pitch tracker's window makes even a clean step last nearly this long.
_MIN_PARTIAL_S = 0.03
_LONG_S = 0.6
_MAX_REACH_ST = 5.0
_MAX_DRIFT_ST = 0.1


@dataclass
class _Tally:
    """Every occasion for a technique, whether it was taken, and how."""

    occasions: list[float] = field(default_factory=list)
    taken: list[bool] = field(default_factory=list)
    events: list[dict[str, float]] = field(default_factory=list)

    def add(self, occasion: float, event: dict[str, float] | None) -> None:
        self.occasions.append(occasion)
        self.taken.append(event is not None)
        self.events += [event] if event else []

    def technique(self, points: Sequence[float], prior: Sequence[float]) -> Technique | None:
        if not self.events:
            return None
        # Each occasion is shared between the two points around it.
        weights = np.array([np.interp(self.occasions, points, row) for row in np.eye(len(points))])
        seen, taken = weights.sum(-1), weights @ np.array(self.taken)
        expected = (np.array(prior) * (taken.sum() + 1) / (seen @ prior + 1)).clip(max=1)
        chance = (taken + _PRIOR_EVENTS * expected) / (seen + _PRIOR_EVENTS)
        table = dict(zip(points, chance.round(3).tolist(), strict=True))
        return Technique(table, Distribution.fit(self.events))


@dataclass(frozen=True)
class _Change:
    """The way from one note to the next, with no rest between them."""

    rise_st: float
    transition: Transition

    @cached_property
    def slide(self) -> dict[str, float] | None:
        facts = {"interval_st": abs(self.rise_st), "direction": np.sign(self.rise_st)}
        return _slide(self.transition, self.rise_st, **facts)


def learn_style(analyses: Sequence[Analysis], name: str = "") -> Style:
    """Learn when a player uses vibrato and slides, how, and with what dynamics.

    One short recording is enough. Dynamics need analyses that were made from audio.

    Args:
        analyses: Performances in the style, which are pooled.
        name: What to call it.

    Returns:
        The style.

    Examples:
        >>> style = learn_style([analyze("erhu.wav")], "mine")
        >>> 5 < style.vibrato.parameters.median("rate_hz") < 8
        True
    """
    if not any(analysis.notes for analysis in analyses):
        raise AvaError("there are no notes to learn a style from. Use a recording of a melody.")
    vibrato, scoop, fall = (_Tally() for _ in range(3))
    changes: list[_Change] = []
    drifts, performances = [], []
    for analysis in (analysis for analysis in analyses if analysis.notes):
        parts = Decomposition(analysis)
        notes = parts.notes
        performances.append(parts.with_loudness)
        open_strings = _open_strings(notes)
        for before, note, after in zip([None, *notes], notes, [*notes[1:], None], strict=False):
            length_s = note.end_s - note.start_s
            if note.vibratos or not any(abs(note.pitch_midi - p) < 0.5 for p in open_strings):
                vibrato.add(length_s, _vibrato(note, analysis.vibratos))
            if not before or not note.legato:
                scoop.add(length_s, _rest_slide(note.transition))
            elif (
                MIN_SLIDE_ST <= abs(rise_st := note.pitch_midi - before.pitch_midi) <= MAX_SLIDE_ST
            ):
                changes.append(_Change(rise_st, note.transition or QUICK))
            if not after or not after.legato:
                fall.add(length_s, _rest_slide(note.fall))
        drifts.append(parts.drift_st[parts.steady])
    drift_st = torch.cat(drifts).abs().median().nan_to_num(0) / 0.674  # A normal's RMS, robustly.
    return Style(
        name=name,
        sources=tuple(analysis.source for analysis in analyses if analysis.source),
        vibrato=vibrato.technique(NOTE_LENGTHS_S, _VIBRATO_PRIOR),
        portamento=_portamento(changes),
        partial_slides=_partial_slides(changes),
        scoop=scoop.technique(NOTE_LENGTHS_S, _REST_PRIOR),
        fall=fall.technique(NOTE_LENGTHS_S, _REST_PRIOR),
        drift_st=round(min(float(drift_st), _MAX_DRIFT_ST), 3),
        dynamics=learn_dynamics(performances),
    )


def _portamento(changes: Sequence[_Change]) -> Technique | None:
    """The chance of a slide of any type, and the shape of the continuous ones, if there are any."""
    tally = _Tally()
    for change in changes:
        tally.add(change.rise_st, change.slide)
    continuous = [c.slide for c in changes if c.slide and not c.transition.is_partial]
    tally.events = continuous or tally.events
    return tally.technique(INTERVALS_ST, _SLIDE_PRIOR)


def _partial_slides(changes: Sequence[_Change]) -> dict[SlideType, Technique] | None:
    techniques = {}
    for slide_type in PARTIAL_TYPES:
        tally = _Tally()
        for change in changes:
            way, size_st = change.transition, abs(change.rise_st)
            if change.slide and way.slide_type == slide_type:
                share = min(way.leaving_share + way.arriving_share, 1)
                duration_s = change.slide["duration_s"]
                tally.add(
                    size_st, {"interval_st": size_st, "slid_share": share, "duration_s": duration_s}
                )
            elif change.slide:
                tally.add(size_st, None)
        if technique := tally.technique(LEAPS_ST, _PARTIAL_PRIOR):
            techniques[slide_type] = technique
    return techniques or None


def _open_strings(notes: Sequence[PlayedNote]) -> list[float]:
    """Pitches at which a player who gives most long notes a vibrato never does, and so cannot."""
    long = [note for note in notes if note.end_s - note.start_s >= _LONG_S]
    pitches_midi = np.array([note.pitch_midi for note in long])
    vibrated = np.array([bool(note.vibratos) for note in long])
    if vibrated.sum() <= len(long) / 2:
        return []
    alike = (np.abs(pitches_midi - pitch_midi) < 0.5 for pitch_midi in pitches_midi)
    never = [same.sum() >= 4 and vibrated[same].mean() <= 0.1 for same in alike]
    return pitches_midi[never].tolist()


def _vibrato(note: PlayedNote, vibratos: Sequence[Vibrato]) -> dict[str, float] | None:
    if not note.vibratos:
        return None
    longest = max(note.vibratos, key=lambda vibrato: float(vibrato.end_s - vibrato.start_s))
    measured = next(v for v in overlapping(vibratos, span_of(longest)) if v.rate_hz)
    along = np.linspace(0, 1, len(longest.extent_st))
    extents = (longest.extent_st / longest.extent_st.mean().clamp(min=1e-9)).numpy()
    envelope = np.polyval(np.polyfit(along, extents, min(2, len(along) - 1)), along)
    # The first and last rates rest on half a window.
    rates = longest.rate_hz[1:-1].numpy() / (measured.rate_hz or 1)
    trend = np.polyfit(along[1:-1], rates, 1) if len(rates) > 2 else np.array([0, 1])
    return {
        "note_s": note.end_s - note.start_s,
        "delay_s": float(note.vibratos[0].start_s) - note.start_s,
        "early_end_s": note.end_s - float(note.vibratos[-1].end_s),
        "rate_hz": measured.rate_hz or 0.0,
        "extent_st": measured.extent_st or 0.0,
        "start_level": envelope[0].clip(0, 2),
        "end_level": envelope[-1].clip(0, 2),
        "rate_change": trend[0].clip(-0.5, 0.5),
        "extent_irregularity": min(np.std(extents - envelope), 0.5),
        "rate_irregularity": min(np.std(rates - np.polyval(trend, along[1:-1])), 0.2)
        if len(rates)
        else 0.0,
    }


def _slide(
    transition: Transition | None, rise_st: float, **facts: float
) -> dict[str, float] | None:
    if not transition or not transition.is_slide:
        return None
    duration_s = duration_of(transition, rise_st)
    shape = {"duration_s": min(duration_s, 5.0), "asymmetry": transition.asymmetry}
    shortest_s = _MIN_PARTIAL_S if transition.is_partial else _MIN_SLIDE_S
    return facts | shape if duration_s >= shortest_s else None


def _rest_slide(transition: Transition | None) -> dict[str, float] | None:
    if not transition or abs(transition.reach_st) > _MAX_REACH_ST:
        return None
    return _slide(
        transition,
        abs(transition.reach_st),
        reach_st=transition.reach_st,
        halfway_s=transition.halfway_s,
    )
