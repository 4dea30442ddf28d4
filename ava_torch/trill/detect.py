"""From the frames on which a curve alternates to trills, and how sure each one is."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.segments import cover, frames_of_runs, run_sums, select, shifted, split_runs
from ava_torch.core.timeline import Timeline
from ava_torch.trill.alternation import Alternation, alternation_of, changes_of_side
from ava_torch.trill.score import cues_of, is_alternating, logit_of

SURE = 0.5
"""A trill with less confidence than this counts only where the score has one."""

_LEAST_CONFIDENCE = 0.005
# Either pitch moves by this much between two frames only where another note begins.
_NEW_PITCH_ST = 0.6
_SHORTEST_BEAT_S = 0.03
# The sound may break between two beats, and a tracker may miss a beat or two.
_LONGEST_BREAK_S, _LONGEST_LAPSE_S = 0.08, 0.45
_SAME_PITCH_ST = 0.45
# The first and the last beat may be leant on for this long.
_LONGEST_OUTER_BEAT_S = 0.3
# Fewer or slower changes than these are as likely to be a mordent, or notes of the melody. Those
# to and from the outer beats are not counted.
_LEAST_CHANGES, _SURE_CHANGES, _SURE_RATE_HZ = 2, 4, 3.4
_DOUBTFUL = 0.4
_SUREST_LOGIT = 5.0
# A tracker that wavers between two pitches does so quickly, or with no steady beat.
_FASTEST_HZ = 13.0
_ECHO_S, _ECHO_SHARE = 0.7, 0.2
_USUAL_UNEVENNESS, _UNEVEN_COST = 0.3, 20.0
# What the vibrato detector's opinion adds to the logit, if it finds no vibrato there or only that.
_WITHOUT_VIBRATO, _WITH_VIBRATO = 1.5, -3.5
# A swing is as round as this logit says, and has about two cycles or more.
_SWING_LOGIT, _SWING_CHANGES, _SWING_RATES_HZ = -2.0, 3, (3.0, 9.0)


class Alternations(NamedTuple):
    """The stretches in which the pitch goes to and fro by about a semitone or more.

    Attributes:
        trills: Those that may be trills, and the confidence in each. Many are not `SURE`.
        swings: Those that are plainly sinusoids.
    """

    trills: tuple[Runs, Tensor]
    swings: Runs


def detect_trills(timeline: Timeline, vibratos: Runs | None = None) -> Alternations:
    """Judge each stretch that alternates. ``vibratos`` are those that a detector found."""
    alternation = alternation_of(timeline.pitch_midi[None], timeline.voiced[None], timeline.hop_s)
    inside = is_alternating(alternation)[0]
    runs = _joined(timeline, alternation, _pieces(timeline, alternation, inside))
    is_change = changes_of_side(alternation.side[0], inside)
    changes = run_sums(is_change.to(timeline.pitch_midi), runs)
    runs, changes = select(runs, changes >= _LEAST_CHANGES), changes[changes >= _LEAST_CHANGES]
    if not len(changes):
        return Alternations((runs, changes), runs)

    logit = _mean(logit_of(cues_of(alternation, timeline.hop_s))[0], inside, runs)
    in_vibrato = cover(vibratos, timeline.frames) if vibratos else torch.zeros_like(inside)
    vibrating = _mean(in_vibrato.to(logit), inside, runs)
    prior = _WITHOUT_VIBRATO + vibrating * (_WITH_VIBRATO - _WITHOUT_VIBRATO)
    excess = (_unevenness(is_change, runs).to(logit) - _USUAL_UNEVENNESS).clamp(min=0)
    rate_hz = (changes + 1) / 2 / run_sums(timeline.hop_s * inside.to(logit), runs)
    confidence = (logit.clamp(max=_SUREST_LOGIT) + prior - _UNEVEN_COST * excess).sigmoid()
    is_plain = (changes >= _SURE_CHANGES) & (rate_hz >= _SURE_RATE_HZ)
    confidence = confidence.where(is_plain, _DOUBTFUL * confidence)
    confidence = confidence * ((rate_hz <= _FASTEST_HZ) & ~_is_echo(timeline, runs))
    likely = confidence >= _LEAST_CONFIDENCE
    is_swing = (logit < _SWING_LOGIT) & (excess == 0) & (changes >= _SWING_CHANGES)
    is_swing &= (rate_hz > _SWING_RATES_HZ[0]) & (rate_hz < _SWING_RATES_HZ[1])
    runs = _with_outer_beats(timeline, alternation, runs)
    trills = select(runs, likely), confidence[likely]
    return Alternations(trills, select(runs, is_swing & (confidence < SURE)))


def _is_echo(timeline: Timeline, runs: Runs) -> Tensor:
    """Whether each run is far quieter than its phrase was just before. A room's echo wavers."""
    phrases = timeline.phrases
    own = torch.searchsorted(phrases.stop.contiguous(), runs.start, right=True)
    since = (runs.start - timeline.count(_ECHO_S)).maximum(phrases.start[own])
    before = run_sums(timeline.energy, Runs(since, runs.start)) / (runs.start - since).clamp(min=1)
    return run_sums(timeline.energy, runs) / (runs.stop - runs.start) < _ECHO_SHARE * before


def _unevenness(is_change: Tensor, runs: Runs) -> Tensor:
    """How much a beat differs in length from the next on its pitch, as a mean log ratio."""
    frames, owner = frames_of_runs(runs)
    frames, owner = frames[is_change[frames]], owner[is_change[frames]]
    beats = frames.diff().clamp(min=1).log()
    is_pair = (owner[3:] == owner[:-3]).to(beats)
    ratios = (beats[2:] - beats[:-2]).abs().clamp(max=0.7) * is_pair
    total, pairs = (
        beats.new_zeros(len(runs.start)).index_add(0, owner[3:], x) for x in (ratios, is_pair)
    )
    return total / pairs.clamp(min=1)


def _mean(values: Tensor, inside: Tensor, runs: Runs) -> Tensor:
    return run_sums(values * inside, runs) / run_sums(inside.to(values), runs)


def _pitches_of(alternation: Alternation, runs: Runs) -> tuple[Tensor, Tensor]:
    inside = is_alternating(alternation)[0]
    lower_midi, upper_midi = (_mean(pitch[0], inside, runs) for pitch in alternation[1:])
    return lower_midi, upper_midi


def _is_beat(timeline: Timeline, frames: Tensor, lower_midi: Tensor, upper_midi: Tensor) -> Tensor:
    """Whether each frame is heard at one of two pitches, or between them."""
    pitch_midi = timeline.pitch_midi[frames]
    beyond_st = (lower_midi - pitch_midi).maximum(pitch_midi - upper_midi)
    return timeline.voiced[frames] & (beyond_st < _SAME_PITCH_ST)


def _pieces(timeline: Timeline, alternation: Alternation, inside: Tensor) -> Runs:
    """The stretches that alternate between one pair of pitches."""
    pitches_midi = torch.cat(alternation[1:])
    moved = (pitches_midi - shifted(pitches_midi, -1)).abs().amax(0) > _NEW_PITCH_ST
    pieces = split_runs(inside, moved)
    return select(pieces, pieces.stop - pieces.start >= timeline.count(_SHORTEST_BEAT_S))


def _joined(timeline: Timeline, alternation: Alternation, pieces: Runs) -> Runs:
    """Join the neighbours that have the same two pitches and only a lapse between them."""
    lower_midi, upper_midi = _pitches_of(alternation, pieces)
    is_same = lower_midi.diff().abs().maximum(upper_midi.diff().abs()) < _SAME_PITCH_ST
    lapses = Runs(pieces.stop[:-1], pieces.start[1:])
    is_same &= lapses.stop - lapses.start <= timeline.count(_LONGEST_LAPSE_S)
    frames, owner = frames_of_runs(Runs(lapses.start, lapses.stop.where(is_same, lapses.start)))
    astray = ~_is_beat(timeline, frames, lower_midi[owner], upper_midi[owner])
    broken = torch.zeros_like(lapses.start).index_add(0, owner, astray.long())
    goes_on = torch.zeros_like(pieces.start, dtype=torch.bool)
    goes_on[1:] = is_same & (broken <= timeline.count(_LONGEST_BREAK_S))
    return Runs(pieces.start[~goes_on], pieces.stop[~shifted(goes_on, 1)])


def _with_outer_beats(timeline: Timeline, alternation: Alternation, runs: Runs) -> Runs:
    """Add the first and the last beat, which the pitch does not come back from, unless held."""
    lower_midi, upper_midi = (pitch[:, None] for pitch in _pitches_of(alternation, runs))
    steps = torch.arange(timeline.count(_LONGEST_OUTER_BEAT_S), device=runs.start.device)

    def length_of(frames: Tensor) -> Tensor:
        is_beat = _is_beat(timeline, frames % timeline.frames, lower_midi, upper_midi)
        return is_beat.long().cumprod(-1).sum(-1) % len(steps)

    stop = runs.stop + length_of(runs.stop[:, None] + steps)
    stop = stop.minimum(shifted(runs.start, 1, timeline.frames))
    start = runs.start - length_of(runs.start[:, None] - 1 - steps)
    return Runs(start.maximum(shifted(stop, -1)), stop)
