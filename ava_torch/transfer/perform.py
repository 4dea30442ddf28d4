"""From plain notes to played ones: the step that scores and recordings share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ava_torch.core.errors import UsageError
from ava_torch.synthesis.controls import QUICK, FineMotion, PlayedNote, Transition
from ava_torch.synthesis.slides import fit_transitions
from ava_torch.transfer.copying import Partners, copy_playing
from ava_torch.transfer.dynamics import draw_dynamics
from ava_torch.transfer.markings import as_marked
from ava_torch.transfer.returns import draw_returns
from ava_torch.transfer.sample import draw_transitions, draw_vibratos
from ava_torch.transfer.steering import play_by_performer
from ava_torch.transfer.style import Style

MAX_AMOUNT = 5.0


@dataclass(frozen=True)
class Amounts:
    """The factors for the extents of vibratos, the durations of slides, and changes of level."""

    vibrato: float
    portamento: float
    dynamics: float = 0.0

    @classmethod
    def of(cls, amount: float, *, vibrato: bool, portamento: bool, dynamics: bool) -> "Amounts":
        """``amount`` for each kind of expression that is switched on, and 0 for the others."""
        return cls(*(amount if is_on else 0.0 for is_on in (vibrato, portamento, dynamics)))


def check_options(amount: float, seed: int) -> None:
    if not 0 <= amount <= MAX_AMOUNT:
        raise UsageError(f"the amount must be from 0 to {MAX_AMOUNT:g}, and is {amount:g}.")
    if seed < 0:
        raise UsageError(f"the seed must be 0 or more, and is {seed}.")


def generators(seed: int, line: int = 0) -> list[np.random.Generator]:
    """For a style without a performer: streams for its slides, vibratos, drift and dynamics."""
    return np.random.default_rng([seed, line]).spawn(4)


def perform(
    notes: Sequence[PlayedNote],
    style: Style,
    amounts: Amounts,
    seed: int,
    *,
    line: int = 0,
    may_slide: Sequence[bool] | None = None,
    partners: Partners | None = None,
) -> list[PlayedNote]:
    """Play plain notes in a style or, where they have ``partners``, just as those are played.

    The choices depend on the seed and not on the amounts, so that a larger amount gives more of the
    same performance. Each ``line`` of a score gets its own random numbers. A partner overrules a
    note's markings.
    """
    may_slide = may_slide or [True] * len(notes)
    if style.performer:
        played = play_by_performer(notes, style, seed, line, may_slide)
    else:
        rngs = generators(seed, line)
        played = draw_vibratos(draw_transitions(notes, style, rngs[0], may_slide), style, rngs[1])
        if style.dynamics and amounts.dynamics:
            played = draw_dynamics(played, style.dynamics, rngs[3])
    if style.returning:
        played = draw_returns(played, style.returning, seed, line, may_slide)
    if not style.dynamics:
        played = [replace(note, loudness=None) for note in played]
    played = copy_playing([as_marked(note) for note in played], partners or {}, may_slide)
    # However large the amount, the slides are kept short enough for every note to be reached.
    return fit_transitions([scaled(note, amounts) for note in played], 0.5)


def scaled(note: PlayedNote, amounts: Amounts) -> PlayedNote:
    """The note with more or less of its expression."""

    def scale(transition: Transition | None) -> Transition | None:
        if not transition or not transition.is_slide:
            return transition
        if amounts.portamento * QUICK.speed <= min(transition.speed, QUICK.speed / 2):
            return None  # It is now about as quick as a plain change of note.
        reach_st = transition.reach_st * min(amounts.portamento, 1)
        return replace(transition.stretched(amounts.portamento), reach_st=reach_st)

    vibratos = tuple(v._replace(extent_st=amounts.vibrato * v.extent_st) for v in note.vibratos)
    loudness = note.loudness and amounts.dynamics and note.loudness.scaled(amounts.dynamics)
    depth = min(amounts.portamento, 1)
    returns = tuple(own._replace(reach_st=depth * own.reach_st) for own in note.returns if depth)
    return replace(
        note,
        returns=returns,
        loudness=loudness or None,
        transition=scale(note.transition),
        fall=scale(note.fall),
        vibratos=vibratos,
        trills=note.trills if amounts.vibrato or amounts.portamento else (),
        motion=note.motion and _scaled_motion(note.motion, amounts),
    )


def _scaled_motion(motion: FineMotion, amounts: Amounts) -> FineMotion:
    """Scale a note's fine motion.

    Its leans are never enlarged, as they could overshoot the next note.
    """
    return FineMotion(
        lean_st=min(amounts.portamento, 1) * motion.lean_st,
        drift_st=amounts.vibrato * motion.drift_st,
        tremor_st=amounts.vibrato * motion.tremor_st,
        skew_st=amounts.vibrato * motion.skew_st,
        flutter_db=amounts.dynamics * motion.flutter_db,
    )
