"""From plain notes to played ones: the step that scores and recordings share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ava_torch.core.errors import UsageError
from ava_torch.score.written import Marking
from ava_torch.synthesis.controls import QUICK, PlayedNote, Transition
from ava_torch.transfer.copying import Partners, copy_playing
from ava_torch.transfer.dynamics import draw_dynamics
from ava_torch.transfer.sample import draw_transitions, draw_vibratos, fit_transitions
from ava_torch.transfer.style import Style

MAX_AMOUNT = 5.0

# What multiplies the extent of the style's vibrato on a note that is so marked.
_MARKED_EXTENTS = {
    Marking.SENZA_VIBRATO: 0.0,
    Marking.POCO_VIBRATO: 0.5,
    Marking.CON_VIBRATO: 1.0,
    Marking.MOLTO_VIBRATO: 1.5,
}


@dataclass(frozen=True)
class Amounts:
    """What multiplies the extents of vibratos, the durations of slides, and all decibels."""

    vibrato: float
    portamento: float
    dynamics: float = 0.0


def check_options(amount: float, seed: int) -> None:
    if not 0 <= amount <= MAX_AMOUNT:
        raise UsageError(f"the amount must be from 0 to {MAX_AMOUNT:g}, and is {amount:g}.")
    if seed < 0:
        raise UsageError(f"the seed must be 0 or more, and is {seed}.")


def generators(seed: int, line: int = 0) -> list[np.random.Generator]:
    """Streams for slides, vibratos, drift and dynamics, so that none depends on another."""
    return np.random.default_rng([seed, line]).spawn(4)


def perform(
    notes: Sequence[PlayedNote],
    style: Style,
    amounts: Amounts,
    rngs: Sequence[np.random.Generator],
    *,
    may_slide: Sequence[bool] | None = None,
    markings: Sequence[frozenset[Marking]] = (),
    partners: Partners | None = None,
) -> list[PlayedNote]:
    """Play plain notes in a style or, where they have ``partners``, just as those are played.

    The choices depend on the seed and not on the amounts, so that a larger amount gives more of the
    same performance. ``markings`` are those of each note in a score. A partner overrules them.
    """
    may_slide = may_slide or [True] * len(notes)
    extents = {
        index: _MARKED_EXTENTS[marking]
        for index, own in enumerate(markings)
        for marking in own.intersection(_MARKED_EXTENTS)
    }
    played = draw_transitions(notes, style, rngs[0], may_slide)
    played = draw_vibratos(played, style, rngs[1], [i for i, extent in extents.items() if extent])
    for index, extent in extents.items():
        played[index] = _with_vibrato_scaled(played[index], extent)
    if style.dynamics and amounts.dynamics:
        played = draw_dynamics(played, style.dynamics, rngs[3])
    played = copy_playing(played, partners or {}, may_slide)
    # However large the amount, every note is reached.
    return fit_transitions([scaled(note, amounts) for note in played], 0.5)


def _with_vibrato_scaled(note: PlayedNote, factor: float) -> PlayedNote:
    vibratos = tuple(v._replace(extent_st=factor * v.extent_st) for v in note.vibratos)
    return replace(note, vibratos=vibratos if factor else ())


def scaled(note: PlayedNote, amounts: Amounts) -> PlayedNote:
    """The note with more or less of its expression."""

    def scale(transition: Transition | None) -> Transition | None:
        if not transition or not transition.is_slide:
            return transition
        if amounts.portamento * QUICK.speed <= min(transition.speed, QUICK.speed / 2):
            return None  # No slower than a finger falls: no longer a slide.
        reach_st = transition.reach_st * min(amounts.portamento, 1)
        return replace(transition.stretched(amounts.portamento), reach_st=reach_st)

    vibratos = tuple(v._replace(extent_st=amounts.vibrato * v.extent_st) for v in note.vibratos)
    loudness = note.loudness and amounts.dynamics and note.loudness.scaled(amounts.dynamics)
    return replace(
        note,
        loudness=loudness or None,
        transition=scale(note.transition),
        fall=scale(note.fall),
        vibratos=vibratos,
    )
