"""The best path through a few candidates for each frame's pitch, and through silence."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.ops.hmm import viterbi


class Costs(NamedTuple):
    """The costs of moving a semitone between frames, of the largest leap, and of a voicing switch.

    A leap should cost no more than two switches, or the path would leap by way of silence.
    """

    per_semitone: float
    leap: float
    switch: float


def choose_path(
    pitch_midi: Tensor, score: Tensor, unvoiced: Tensor, costs: Costs, lengths: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The chosen candidate ``(batch, 1, frames)`` and the voicing ``(batch, frames)``.

    The states are the candidates themselves and not a grid of bins, which is what keeps the pitch
    continuous and the search small.

    Args:
        pitch_midi, score: ``(batch, candidate, frames)``.
        unvoiced: The score of there being no pitch, ``(batch, 1, frames)`` or one for all.
    """
    pitch_midi, count = pitch_midi.contiguous(), pitch_midi.shape[1]
    moved = (pitch_midi[:, :, None, :-1] - pitch_midi[:, None, :, 1:]).abs()
    # This is not `pad`, which in torch 2.5 refuses the empty tensor of a single frame.
    transition = moved.new_full((len(moved), count + 1, count + 1, moved.shape[-1]), -costs.switch)
    transition[:, :count, :count] = (-costs.per_semitone * moved).clamp(min=-costs.leap)
    transition[:, count, count] = 0
    emission = torch.cat((score, unvoiced.expand_as(score[:, :1])), 1)
    state = viterbi(emission, transition, emission.new_zeros(count + 1), lengths)
    return state.clamp(max=count - 1)[:, None], state < count


def fill_in(pitch_midi: Tensor, voiced: Tensor) -> tuple[Tensor, Tensor]:
    """Double the frame rate. A leap stays a leap, so that it cannot pass for a slide."""
    following, still_voiced = (torch.cat((x[:, 1:], x[:, -1:]), -1) for x in (pitch_midi, voiced))
    joined = voiced & still_voiced & ((following - pitch_midi).abs() < 1.5)
    between = ((pitch_midi + following) / 2).where(joined, pitch_midi.where(voiced, following))
    return (
        torch.stack((pitch_midi, between), -1).flatten(1),
        torch.stack((voiced, voiced | still_voiced), -1).flatten(1),
    )
