"""Hidden Markov models: likelihood, posteriors and the best path, with no step per frame.

The three functions take the same arguments. Scores need not be normalised, so they serve a
conditional random field as well, and ``-inf`` forbids a state or a move.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ava_torch.core.masks import length_mask
from ava_torch.ops.blocks import suits_kernel
from ava_torch.ops.scan import scan

# Stands in for -inf, whose differences and gradients are not numbers.
_NEVER = -1e30

# The sum of the semiring: logsumexp adds up all paths, amax keeps the best.
Total = Callable[[Tensor, int], Tensor]


def hmm_log_likelihood(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The forward algorithm.

    Args:
        log_emission: ``(batch, states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(batch, from, to)``, or ``(batch, from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(batch, states)``.
        lengths: ``(batch,)``, the frames of each sequence that are not padding.

    Returns:
        The log of the summed score of all paths, ``(batch,)``, with gradients.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> round(float(hmm_log_likelihood(emission, transition, initial).exp()), 3)
        0.125
    """
    scores = (log_emission, log_transition, log_initial)
    if suits_kernel(*scores):
        from ava_torch.ops.hmm_kernels import log_likelihood_on_cpu

        total = log_likelihood_on_cpu(log_emission, *_broadcast(*scores), lengths)
        if not total.isnan().any():
            return total
    return log_likelihood_by_scan(*scores, lengths)


def log_likelihood_by_scan(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """`hmm_log_likelihood` in tensor operations alone, for any device and for gradients."""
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


def hmm_posteriors(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The forward–backward algorithm.

    Args:
        log_emission: ``(batch, states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(batch, from, to)``, or ``(batch, from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(batch, states)``.
        lengths: ``(batch,)``, the frames of each sequence that are not padding.

    Returns:
        The probability of each state, shaped like ``log_emission``, with gradients; 0 in padding.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> hmm_posteriors(emission, transition, initial)[0, 1].round(decimals=2)
        tensor([0.1000, 0.2000, 0.9000])
    """
    first, steps, valid = _chain(log_emission, log_transition, log_initial, lengths)
    forward = _messages(first, steps, _log_sum)
    backward = _messages(torch.zeros_like(first), steps.transpose(1, 2).flip(-1), _log_sum)
    return (forward + backward.flip(-1)).softmax(1) * valid[:, None]


@torch.no_grad()
def viterbi(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The best path.

    Args:
        log_emission: ``(batch, states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(batch, from, to)``, or ``(batch, from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(batch, states)``.
        lengths: ``(batch,)``, the frames of each sequence that are not padding.

    Returns:
        Its states, ``(batch, frames)``; 0 in padding.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> viterbi(emission, transition, initial)
        tensor([[0, 0, 1]])
    """
    if not suits_kernel(log_emission):
        return viterbi_by_scan(log_emission, log_transition, log_initial, lengths)
    from ava_torch.ops.hmm_kernels import viterbi_on_cpu

    transition, initial = _broadcast(log_emission, log_transition, log_initial)
    return viterbi_on_cpu(log_emission, transition, initial, lengths)


def viterbi_by_scan(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """`viterbi` in tensor operations alone, for any device."""
    first, steps, valid = _chain(log_emission, log_transition, log_initial, lengths)
    best = _messages(first, steps, torch.amax)
    came_from = (best[:, :, None, :-1] + steps).argmax(1)

    def follow(states: Tensor, pointers: Tensor) -> Tensor:
        return pointers.gather(1, states)

    last = best[..., -1:].argmax(1, keepdim=True)
    return scan(last, came_from.flip(-1), follow, follow).flip(-1).squeeze(1) * valid


class HMM(nn.Module):
    """Learnable initial and transition probabilities, over emission scores that you supply.

    Args:
        transition: ``(from, to)`` probabilities to start from. A zero stays zero.
    """

    allowed: Tensor

    def __init__(self, transition: Tensor) -> None:
        super().__init__()
        self.register_buffer("allowed", transition > 0)
        self.transition_logits = nn.Parameter(transition.where(self.allowed, 1).log())
        self.initial_logits = nn.Parameter(transition.new_zeros(len(transition)))

    @property
    def log_transition(self) -> Tensor:
        return self.transition_logits.where(self.allowed, -torch.inf).log_softmax(-1)

    @property
    def log_initial(self) -> Tensor:
        return self.initial_logits.log_softmax(-1)

    def forward(self, log_emission: Tensor, lengths: Tensor | None = None) -> Tensor:
        """See `hmm_log_likelihood`."""
        return hmm_log_likelihood(log_emission, self.log_transition, self.log_initial, lengths)

    def posteriors(self, log_emission: Tensor, lengths: Tensor | None = None) -> Tensor:
        """See `hmm_posteriors`."""
        return hmm_posteriors(log_emission, self.log_transition, self.log_initial, lengths)

    def decode(self, log_emission: Tensor, lengths: Tensor | None = None) -> Tensor:
        """See `viterbi`."""
        return viterbi(log_emission, self.log_transition, self.log_initial, lengths)

    def loss(self, log_emission: Tensor, allowed: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Minus the log probability of the paths that agree with the labels, ``(batch,)``.

        ``allowed`` is a mask shaped like ``log_emission``: one state at a labelled frame, and all
        of them at a frame that has no label.
        """
        agreeing = log_emission.where(allowed, -torch.inf)
        return self(log_emission, lengths) - self(agreeing, lengths)


def _broadcast(emission: Tensor, transition: Tensor, initial: Tensor) -> tuple[Tensor, Tensor]:
    """Transitions as ``(batch, from, to, frames - 1)`` and initial scores ``(batch, states)``."""
    if emission.ndim != 3 or emission.shape[-1] == 0:
        raise ValueError(
            f"log_emission must be (batch, states, frames > 0), got {tuple(emission.shape)}"
        )
    batch, states, frames = emission.shape
    if transition.ndim < 4:
        transition = transition[..., None]
    if transition.shape[-3:-1] != (states, states) or initial.shape[-1] != states:
        raise ValueError(
            f"log_emission has {states} states on its second axis, but log_transition has "
            f"{tuple(transition.shape[-3:-1])} and log_initial {initial.shape[-1]}"
        )
    return transition.expand(batch, states, states, frames - 1), initial.expand(batch, states)


def _chain(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> tuple[Tensor, Tensor, Tensor]:
    """The scores of the first frame, a matrix for each later one, and which frames are real."""
    transition, initial = _broadcast(emission, transition, initial)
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
