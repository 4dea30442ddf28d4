"""Hidden Markov models: likelihood, posteriors and the best path, with no step per frame.

The three functions take the same arguments. Scores need not be normalised, so they serve a
conditional random field as well, and ``-inf`` forbids a state or a move.
"""

import torch
from torch import Tensor, nn

from ava_torch.ops.hmm_dispatch import run
from ava_torch.ops.precision import full_precision


def hmm_log_likelihood(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The forward algorithm.

    Args:
        log_emission: ``(..., states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(..., from, to)``, or with all the leading axes
            ``(..., from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(..., states)``.
        lengths: ``(...)``, the frames of each sequence that are not padding.

    Returns:
        The log of the summed score of all paths, ``(...)``, with gradients.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> round(float(hmm_log_likelihood(emission, transition, initial).exp()), 3)
        0.125
    """
    return run("likelihood", log_emission, log_transition, log_initial, lengths)


def hmm_posteriors(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The forward–backward algorithm.

    Args:
        log_emission: ``(..., states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(..., from, to)``, or with all the leading axes
            ``(..., from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(..., states)``.
        lengths: ``(...)``, the frames of each sequence that are not padding.

    Returns:
        The probability of each state, shaped like ``log_emission``, with gradients; 0 in padding.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> hmm_posteriors(emission, transition, initial)[0, 1].round(decimals=2)
        tensor([0.1000, 0.2000, 0.9000])
    """
    return run("posteriors", log_emission, log_transition, log_initial, lengths)


def viterbi(
    log_emission: Tensor,
    log_transition: Tensor,
    log_initial: Tensor,
    lengths: Tensor | None = None,
) -> Tensor:
    """The best path.

    Args:
        log_emission: ``(..., states, frames)``, the score of each state at each frame.
        log_transition: ``(from, to)``, ``(..., from, to)``, or with all the leading axes
            ``(..., from, to, frames - 1)``.
        log_initial: ``(states,)`` or ``(..., states)``.
        lengths: ``(...)``, the frames of each sequence that are not padding.

    Returns:
        Its states, ``(..., frames)``; 0 in padding.

    Examples:
        >>> emission = torch.tensor([[[0.9, 0.8, 0.1], [0.1, 0.2, 0.9]]]).log()
        >>> transition, initial = torch.full((2, 2), 0.5).log(), torch.full((2,), 0.5).log()
        >>> viterbi(emission, transition, initial)
        tensor([[0, 0, 1]])
    """
    emission, transition = log_emission.detach(), log_transition.detach()
    return run("viterbi", emission, transition, log_initial.detach(), lengths)


class HMM(nn.Module):
    """Learnable initial and transition probabilities, over emission scores that you supply.

    Args:
        transition: ``(from, to)`` probabilities to start from. A zero stays zero.

    Examples:
        >>> hmm = HMM(torch.tensor([[0.9, 0.1], [0.1, 0.9]]))
        >>> hmm.decode(torch.tensor([[5.0, 5, 0, 0], [0, 0, 5, 5]]))
        tensor([0, 0, 1, 1])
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

    @full_precision
    def loss(self, log_emission: Tensor, allowed: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Minus the log probability of the paths that agree with the labels, ``(...)``.

        ``allowed`` is a mask shaped like ``log_emission``: one state at a labelled frame, and all
        of them at a frame that has no label.
        """
        agreeing = log_emission.where(allowed, -torch.inf)
        return self(log_emission, lengths) - self(agreeing, lengths)
