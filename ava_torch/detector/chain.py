"""The top of the network for one kind of event: a score for each state, and a chain over them."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from ava_torch.ops.hmm import HMM, hmm_log_likelihood, hmm_posteriors

UNLABELLED = -1


class Evidence(NamedTuple):
    """What the network makes of each frame.

    Attributes:
        states: ``(batch, states, frames)``: logits of the frame's state, taken alone.
        moves: ``(batch, from, to, frames - 1)``: the log scores of each change of state.

    Examples:
        >>> findings = load_detector()(torch.full((1, 50), 69.0), torch.ones(1, 50).bool())
        >>> findings.vibrato.states.shape
        torch.Size([1, 2, 50])
    """

    states: Tensor
    moves: Tensor


class Chain(nn.Module):
    """A conditional random field: learned transitions, which the network shifts at every frame.

    Fixed transitions would blur every boundary, because they cannot tell where a change is likely.
    """

    def __init__(self, width: int, states: int) -> None:
        super().__init__()
        self.states = states
        self.exit = nn.Conv2d(width, states + states**2, 1)
        transition = torch.full((states, states), 0.02).fill_diagonal_(1 - 0.02 * (states - 1))
        self.hmm = HMM(transition)
        # Neighbouring frames see much the same input, so each frame's evidence is discounted.
        self.log_discount = nn.Parameter(torch.tensor(-1.5))

    def forward(self, hidden: Tensor) -> Evidence:
        scores = self.exit(hidden)[:, :, 0].contiguous()
        shifts = scores[:, self.states :, 1:].unflatten(1, (self.states, self.states))
        return Evidence(scores[:, : self.states], shifts + self.hmm.log_transition[..., None])

    def posteriors(self, evidence: Evidence, lengths: Tensor | None = None) -> Tensor:
        return hmm_posteriors(
            self._emission(evidence), evidence.moves, self.hmm.log_initial, lengths
        )

    def sequence_loss(self, evidence: Evidence, labels: Tensor) -> Tensor:
        """Minus the log probability of the paths that agree with ``labels``, summed."""
        states = torch.arange(self.states, device=labels.device)[:, None]
        allowed = (labels[:, None] == states) | (labels[:, None] == UNLABELLED)
        emission = self._emission(evidence)
        every, agreeing = (
            hmm_log_likelihood(scores, evidence.moves, self.hmm.log_initial)
            for scores in (emission, emission.where(allowed, -torch.inf))
        )
        return (every - agreeing).sum()

    def _emission(self, evidence: Evidence) -> Tensor:
        return evidence.states * self.log_discount.exp()


def frame_loss(evidence: Evidence, labels: Tensor) -> Tensor:
    """The cross-entropy of each labelled frame taken alone, summed."""
    return cross_entropy(evidence.states, labels, ignore_index=UNLABELLED, reduction="sum")
