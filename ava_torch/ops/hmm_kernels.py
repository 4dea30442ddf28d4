"""The HMM recursions as compiled loops.

On a CPU they are faster than a scan, which does ``states`` times as much work.

The arguments are those of the tensor versions, already broadcast to the batch.
"""

import numpy as np
import torch
from torch import Tensor

from ava_torch.ops.compiled import Array, compiled

_MOST_UNROLLED = 5


def viterbi_on_cpu(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    # A tuple's length is part of its type, so the loops over a few states are compiled unrolled.
    states = emission.shape[1]
    unrolled = (0,) * (states if states <= _MOST_UNROLLED else 0)
    scores, moves, start, frames = _arrays(emission, transition, initial, lengths)
    return torch.from_numpy(_decode(scores, moves, start, frames, unrolled))


def log_likelihood_on_cpu(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """The log likelihood, computed with probabilities because logarithms are slower.

    The result is NaN where the probabilities would leave the range of float64.
    """
    scores, *logs, frames = _arrays(emission, transition, initial, lengths)
    if any((np.isfinite(x) & (np.abs(x) > 100)).any() for x in logs):
        return emission.new_full((len(emission),), torch.nan)
    moves, start = (np.exp(x, dtype=np.float64) for x in logs)
    totals = _forward(scores, moves, start, frames)
    return torch.from_numpy(totals).to(emission.dtype)


def posteriors_on_cpu(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """The posteriors, computed with probabilities. NaN where those would leave float64's range."""
    scores, *logs, frames = _arrays(emission, transition, initial, lengths)
    logs.append(scores - scores.max(1, keepdims=True).clip(min=-1e30))
    if any((np.isfinite(x) & (np.abs(x) > 100)).any() for x in logs):
        return torch.full_like(emission, torch.nan)
    moves, start, chances = (np.exp(x, dtype=np.float64) for x in logs)
    return torch.from_numpy(_forward_backward(chances, moves, start, frames)).to(emission.dtype)


LOOPS = {
    "likelihood": log_likelihood_on_cpu,
    "posteriors": posteriors_on_cpu,
    "viterbi": viterbi_on_cpu,
}


def _arrays(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> list[Array]:
    """The arguments as arrays of one dtype and layout, so that each loop is compiled only once."""
    batch, _, frames = emission.shape
    lengths = torch.full((batch,), frames) if lengths is None else lengths.long().expand(batch)
    if transition.stride(-1) == 0:
        transition = transition[..., :1]
    scores = (x.detach().to(emission.dtype) for x in (emission, transition, initial))
    return [x.contiguous().numpy() for x in (*scores, lengths.clamp(0, frames))]


@compiled()
def _forward(emission: Array, moves: Array, initial: Array, lengths: Array) -> Array:
    batch, states, _ = emission.shape
    totals = np.zeros(batch)
    varies = moves.shape[3] > 1
    alpha = np.empty((2, states))
    for item in range(batch):
        log_scale, total = 0.0, 1.0
        for frame in range(lengths[item]):
            now, peak = frame & 1, -1e300
            step = frame - 1 if varies else 0
            for state in range(states):
                peak = max(peak, emission[item, state, frame])
            # Rescaling costs a logarithm, so it is done only when the total nears the end of the
            # range.
            rescale = 1.0 if 1e-30 < total < 1e30 else 1 / max(total, 1e-300)
            log_scale += peak if rescale == 1 else peak - np.log(rescale)
            total = 0.0
            for state in range(states):
                arriving = 0.0 if frame else initial[item, state]
                for origin in range(states if frame else 0):
                    arriving += alpha[1 - now, origin] * moves[item, origin, state, step]
                score = emission[item, state, frame] - peak
                alpha[now, state] = arriving * rescale * (np.exp(score) if score else 1.0)
                total += alpha[now, state]
                if alpha[now, state] < 1e-200 and arriving > 0 and score > -np.inf:
                    log_scale = np.nan
        totals[item] = np.log(total) + log_scale
    return totals


@compiled()
def _forward_backward(chances: Array, moves: Array, initial: Array, lengths: Array) -> Array:
    batch, states, _ = chances.shape
    alpha, beta, varies = np.zeros_like(chances), np.empty((2, states)), moves.shape[3] > 1
    for item in range(batch):
        for frame in range(lengths[item]):
            total = 0.0
            for state in range(states):
                arriving = 0.0 if frame else initial[item, state]
                for origin in range(states if frame else 0):
                    arriving += (
                        alpha[item, origin, frame - 1]
                        * moves[item, origin, state, frame - 1 if varies else 0]
                    )
                alpha[item, state, frame] = arriving * chances[item, state, frame]
                total += alpha[item, state, frame]
                if 0 < alpha[item, state, frame] < 1e-200:
                    total = np.nan
            for state in range(states):
                alpha[item, state, frame] /= total
        beta[:] = 1
        for frame in range(lengths[item] - 2, -1, -1):
            now, total = frame & 1, 0.0
            for origin in range(states):
                leaving = 0.0
                for state in range(states):
                    onward = chances[item, state, frame + 1] * beta[1 - now, state]
                    leaving += moves[item, origin, state, frame if varies else 0] * onward
                beta[now, origin] = leaving
                total += leaving * alpha[item, origin, frame]
            for state in range(states):
                beta[now, state] /= total
                alpha[item, state, frame] *= beta[now, state]
    return alpha


@compiled()
def _decode(
    emission: Array, transition: Array, initial: Array, lengths: Array, unrolled: tuple[int, ...]
) -> Array:
    batch, states, frames = emission.shape
    states = len(unrolled) or states
    paths = np.zeros((batch, frames), np.int64)
    came_from = np.empty((frames, states), np.int32)
    scores = np.empty((2, states), np.float64)
    varies = transition.shape[3] > 1
    for item in range(batch):
        length = lengths[item]
        if length == 0:
            continue
        for state in range(states):
            scores[0, state] = initial[item, state] + emission[item, state, 0]
        for frame in range(1, length):
            now = frame & 1
            step = frame - 1 if varies else 0
            for state in range(states):
                best, origin = -np.inf, 0
                for before in range(states):
                    score = scores[1 - now, before] + transition[item, before, state, step]
                    origin = before if score > best else origin
                    best = max(best, score)
                scores[now, state] = best + emission[item, state, frame]
                came_from[frame, state] = origin
        last, current = (length - 1) & 1, 0
        for state in range(states):
            current = state if scores[last, state] > scores[last, current] else current
        for frame in range(length - 1, 0, -1):
            paths[item, frame] = current
            current = came_from[frame, current]
        paths[item, 0] = current
    return paths
