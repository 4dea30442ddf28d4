"""The three-state portamento HMM of the AVA paper, and the checks on any detector's slides."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.segments import (
    Bucket,
    longest_overlap,
    map_runs,
    moving_mean,
    run_sums,
    select,
    shifted,
    split_runs,
)
from ava_torch.core.timeline import Timeline
from ava_torch.ops import viterbi
from ava_torch.portamento.jumps import find_jumps

MIN_PORTAMENTO_S = 0.09

# Down, steady and up: table 1 of Yang, Rajab and Chew (2016).
_TRANSITION = ((0.4, 0.4, 0.2), (1 / 3, 1 / 3, 1 / 3), (0.2, 0.4, 0.4))
_STEADY = 1
_STEADY_SPREAD_ST_PER_S = 0.7
_GAMMA_SHAPE, _GAMMA_SCALE_ST_PER_S = 2.0, 8.0
_SMOOTHING_REACH_S = 0.02

# A faster movement than this is a change of note or a tracking error, and not a slide.
_MAX_GLIDE_ST_PER_S = 65.0
_MIN_GLIDE_ST = 0.3
_MIN_INTERVAL_ST = 0.8
_MIN_GLIDE_S = 0.045


def pitch_velocity(flat: Timeline, bucket: Bucket) -> Tensor:
    """The papers' delta pitch, smoothed and in semitones a second, so that any hop will do."""
    pitch_midi = flat.pitch_midi[bucket.frames]
    steps = pitch_midi.diff(prepend=pitch_midi[:, :1]) / flat.hop_s
    return moving_mean(steps, bucket.mask, round(_SMOOTHING_REACH_S / flat.hop_s))


def decode_slides(flat: Timeline, decode: Callable[[Bucket], Tensor]) -> Runs:
    """The slides in the states that ``decode`` gives each unbroken stretch; 0 is no slide."""
    states = map_runs(decode, flat.unbroken, torch.zeros_like(flat.voiced, dtype=torch.long))
    slides = split_runs(states != 0, flat.leaps | (states != shifted(states, -1)))
    slides = select(slides, slides.stop - slides.start >= flat.count(MIN_PORTAMENTO_S))
    interval_st = (flat.pitch_midi[slides.stop - 1] - flat.pitch_midi[slides.start]).abs()
    # This is the effective duration of the movement: the whole run for an even slide, and one frame
    # for a step.
    glide_s = flat.hop_s * interval_st.square() / run_sums(_steps(flat).square(), slides)
    unhurried = (glide_s >= _MIN_GLIDE_S) & (interval_st <= _MAX_GLIDE_ST_PER_S * glide_s)
    return select(slides, unhurried & (interval_st >= _MIN_INTERVAL_ST))


def detect_by_rules(flat: Timeline) -> Runs:
    """Decode the states down, steady and up from the pitch's velocity.

    The steady state has a narrow Gaussian at 0, and the other two have gamma densities.
    """
    transition = flat.pitch_midi.new_tensor(_TRANSITION).log()

    def decode(bucket: Bucket) -> Tensor:
        velocity = pitch_velocity(flat, bucket)
        spread = _STEADY_SPREAD_ST_PER_S
        steady = -((velocity / spread) ** 2) / 2 - math.log(spread * math.sqrt(2 * math.pi))
        emission = torch.stack((_log_gamma(-velocity), steady, _log_gamma(velocity)), 1)
        return viterbi(emission, transition, transition[_STEADY], bucket.lengths) - _STEADY

    return decode_slides(flat, decode)


def keep_slides(timeline: Timeline, runs: Runs) -> tuple[Runs, Tensor]:
    """Trim each run to one slide, and return a mask of the runs in which the pitch glides.

    A rest, a leap or an octave slip changes the pitch without passing through the pitches between,
    and is cut off. The jump of a partial slide is kept. Two runs that meet at one jump are a BL
    slide, which the first of them then covers.
    """
    jumps = find_jumps(timeline, runs)
    unbroken = longest_overlap(runs, timeline.bridged(runs).unbroken)
    start = runs.start.maximum(jumps.before.start).where(jumps.partial, unbroken.start)
    stop = runs.stop.minimum(jumps.after.stop).where(jumps.partial, unbroken.stop)
    same_jump = jumps.onsets == shifted(jumps.onsets, -1)
    second_half = jumps.arrives & shifted(jumps.leaves, -1) & same_jump
    runs = Runs(start, shifted(stop, 1).where(shifted(second_half, 1), stop))
    step_st = _steps(timeline).abs() * (timeline.tracked & shifted(timeline.tracked, -1))
    glide_st = run_sums(step_st * (step_st <= _MAX_GLIDE_ST_PER_S * timeline.hop_s), runs)
    return runs, (glide_st >= _MIN_GLIDE_ST) & ~second_half


def _steps(timeline: Timeline) -> Tensor:
    """The change of pitch on the way to each frame; 0 across the edge of a rest, or a leap."""
    steps_st = timeline.pitch_midi - shifted(timeline.pitch_midi, -1)
    return steps_st * (timeline.voiced & shifted(timeline.voiced, -1) & ~timeline.leaps)


def _log_gamma(speed: Tensor) -> Tensor:
    scaled = (speed / _GAMMA_SCALE_ST_PER_S).clamp(min=1e-30)
    normaliser = math.lgamma(_GAMMA_SHAPE) + math.log(_GAMMA_SCALE_ST_PER_S)
    return (_GAMMA_SHAPE - 1) * scaled.log() - scaled - normaliser
