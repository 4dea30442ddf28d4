"""The HMM recursions in tensor operations alone, for any device and any derivative.

Scores are ``(batch, states, frames)``, ``(batch, from, to, frames - 1 or 1)`` and
``(batch, states)``.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ava_torch.core.masks import length_mask
from ava_torch.ops.scan import scan

# Stands in for -inf, whose differences and gradients are not numbers.
_NEVER = -1e30

# The sum of the semiring: logsumexp adds up all paths, amax keeps the best.
Total = Callable[[Tensor, int], Tensor]


def log_likelihood_by_scan(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    first, steps, valid = _chain(log_emission, log_transition, log_initial, lengths)
    offset = log_emission.new_zeros(len(log_emission))
    while (count := steps.shape[-1]) > 0:
        # Taking out each step's peak keeps the sums small, where float32 is exact enough.
        peak = steps.detach().amax((1, 2), keepdim=True)
        offset = offset + peak.sum((1, 2, 3))
        steps = steps - peak
        if count % 2:
            first = _log_sum(first[:, :, None] + steps[..., :1], 1)
        earlier, later = steps[..., count % 2 :: 2], steps[..., count % 2 + 1 :: 2]
        steps = _product(earlier, later, _log_sum)
    total = _log_sum(first, 1).squeeze(-1) + offset
    return total.where(total > _NEVER / 2, -torch.inf).where(valid[:, 0], 0)


def posteriors_by_scan(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    first, steps, valid = _chain(log_emission, log_transition, log_initial, lengths)
    forward = _messages(first, steps, _log_sum)
    backward = _messages(torch.zeros_like(first), steps.transpose(1, 2).flip(-1), _log_sum)
    return (forward + backward.flip(-1)).softmax(1) * valid[:, None]


def viterbi_by_scan(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    first, steps, valid = _chain(log_emission, log_transition, log_initial, lengths)
    best = _messages(first, steps, torch.amax)
    came_from = (best[:, :, None, :-1] + steps).argmax(1)

    def follow(states: Tensor, pointers: Tensor) -> Tensor:
        return pointers.gather(1, states)

    last = best[..., -1:].argmax(1, keepdim=True)
    return scan(last, came_from.flip(-1), follow, follow).flip(-1).squeeze(1) * valid


def _chain(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> tuple[Tensor, Tensor, Tensor]:
    """The scores of the first frame, a matrix for each later one, and which frames are real."""
    first = (initial[..., None] + emission[..., :1]).clamp(min=_NEVER)
    steps = transition + emission[:, None, :, 1:]
    if lengths is None:
        valid = torch.ones_like(emission[:, 0], dtype=torch.bool)
    else:
        valid = length_mask(lengths, emission.shape[-1])
        stay = torch.eye(emission.shape[1], dtype=steps.dtype, device=steps.device).log()
        steps = steps.where(valid[:, None, None, 1:], stay[..., None])
    return first, steps.clamp(min=_NEVER), valid


def _log_sum(scores: Tensor, axis: int) -> Tensor:
    """``logsumexp`` of finite scores. The floor avoids denormal numbers, which are very slow."""
    peak = scores.detach().amax(axis, keepdim=True)
    return (scores - peak).clamp(min=-60).exp().sum(axis).log() + peak.squeeze(axis)


def _product(earlier: Tensor, later: Tensor, total: Total) -> Tensor:
    """The semiring's matrix product of ``(batch, from, to, time)`` steps."""
    return total(earlier[:, :, :, None] + later[:, None], 2).clamp(min=_NEVER)


def _messages(first: Tensor, steps: Tensor, total: Total) -> Tensor:
    """The score of reaching each state at each frame, up to a constant for each frame."""

    def compose(earlier: Tensor, later: Tensor) -> Tensor:
        both = _product(earlier, later, total)
        return both - both.detach().amax((1, 2), keepdim=True)

    def advance(scores: Tensor, step: Tensor) -> Tensor:
        scores = total(scores[:, :, None] + step, 1)
        return scores - scores.detach().amax(1, keepdim=True)

    return scan(first, steps, compose, advance)
