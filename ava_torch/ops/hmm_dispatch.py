"""Which form of each HMM recursion runs: a compiled loop, a scan, or one opaque operator.

Under ``torch.compile`` the operator is used, because a traced scan would unroll differently for
every length and be compiled again each time.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ava_torch.ops.blocks import is_eager_cpu, suits_kernel
from ava_torch.ops.hmm_scans import log_likelihood_by_scan, posteriors_by_scan, viterbi_by_scan
from ava_torch.ops.precision import full_precision

_SCANS = {
    "likelihood": log_likelihood_by_scan,
    "posteriors": posteriors_by_scan,
    "viterbi": viterbi_by_scan,
}


@full_precision
def run(
    name: str, emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """The recursion ``likelihood``, ``posteriors`` or ``viterbi``, over any leading axes."""
    if emission.ndim < 2 or emission.shape[-1] == 0:
        shape = tuple(emission.shape)
        raise ValueError(f"log_emission must be (..., states, frames > 0), got {shape}")
    *leading, states, frames = emission.shape
    if transition.ndim <= emission.ndim:
        transition = transition[..., None]
    if transition.shape[-3:-1] != (states, states) or initial.shape[-1] != states:
        raise ValueError(
            f"log_emission has {states} states on its last axis but one, but log_transition has "
            f"{tuple(transition.shape[-3:-1])} and log_initial {initial.shape[-1]}"
        )
    if transition.shape[-1] not in (1, frames - 1):
        steps = transition.shape[-1]
        raise ValueError(f"{frames} frames need {frames - 1} transitions in time, got {steps}")

    def flat(values: Tensor, *shape: int) -> Tensor:
        return values.expand((*leading, *shape)).reshape(math.prod(leading), *shape)

    arguments = (
        flat(emission, states, frames),
        flat(transition.to(emission.dtype), *transition.shape[-3:]),
        flat(initial.to(emission.dtype), states),
        None if lengths is None else flat(lengths),
    )
    result = (_operator if torch.compiler.is_compiling() else _eager)(*arguments, name)
    return result.reshape((*leading, *result.shape[1:]))


def _eager(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None, name: str
) -> Tensor:
    scores = (emission, transition, initial)
    if suits_kernel(*scores) and (lengths is None or is_eager_cpu(lengths)):
        from ava_torch.ops.hmm_kernels import LOOPS

        if not (result := LOOPS[name](*scores, lengths)).isnan().any():
            return result
    return _SCANS[name](*scores, lengths)


@torch.library.custom_op("ava_torch::hmm", mutates_args=())
def _operator(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None, name: str
) -> Tensor:
    return _eager(emission, transition, initial, lengths, name).contiguous()


@_operator.register_fake
def _(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None, name: str
) -> Tensor:
    batch, _, frames = emission.shape
    if name == "viterbi":
        return emission.new_empty((batch, frames), dtype=torch.long)
    return emission.new_empty(emission.shape if name == "posteriors" else (batch,))


@torch.library.custom_op("ava_torch::hmm_backward", mutates_args=())
def _pull_back(
    gradient: Tensor,
    emission: Tensor,
    transition: Tensor,
    initial: Tensor,
    lengths: Tensor | None,
    name: str,
) -> tuple[Tensor, Tensor, Tensor]:
    def forward(emission: Tensor, transition: Tensor, initial: Tensor) -> Tensor:
        return _eager(emission, transition, initial, lengths, name)

    pull = torch.func.vjp(forward, emission, transition, initial)[1]
    return tuple(x.contiguous().clone() for x in pull(gradient))


@_pull_back.register_fake
def _(
    gradient: Tensor,
    emission: Tensor,
    transition: Tensor,
    initial: Tensor,
    lengths: Tensor | None,
    name: str,
) -> tuple[Tensor, ...]:
    return tuple(x.new_empty(x.shape) for x in (emission, transition, initial))


def _save_for_backward(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    *tensors, ctx.name = inputs
    ctx.save_for_backward(*tensors)


def _backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
    return *_pull_back(gradient, *ctx.saved_tensors, ctx.name), None, None


_operator.register_autograd(_backward, setup_context=_save_for_backward)
