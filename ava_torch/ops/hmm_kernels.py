"""The HMM recursions as compiled loops, which on a CPU beat a scan's ``states`` times the work.

The arguments are those of the tensor versions, already broadcast to the batch and to time.
"""

from typing import Any

import numba
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]


def viterbi_on_cpu(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    return torch.from_numpy(_decode(*_arrays(emission, transition, initial, lengths)))


def log_likelihood_on_cpu(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> Tensor:
    arrays = _arrays(emission, transition, initial, lengths)
    with np.errstate(over="ignore"):
        totals = _forward(*arrays, np.exp(arrays[1], dtype=np.float64))
    return torch.from_numpy(totals).to(emission.dtype)


def _arrays(
    emission: Tensor, transition: Tensor, initial: Tensor, lengths: Tensor | None
) -> list[Array]:
    """In one dtype and one memory layout, so that each loop is compiled once."""
    batch, _, frames = emission.shape
    lengths = torch.full((batch,), frames) if lengths is None else lengths.long().expand(batch)
    if transition.stride(-1) == 0:
        transition = transition[..., :1]
    scores = (x.detach().to(emission.dtype) for x in (emission, transition, initial))
    return [x.contiguous().numpy() for x in (*scores, lengths.clamp(0, frames))]


@numba.njit(cache=True, nogil=True)
def _forward(
    emission: Array, transition: Array, initial: Array, lengths: Array, moves: Array
) -> Array:
    batch, states, _ = emission.shape
    totals = np.zeros(batch)
    varies = transition.shape[3] > 1
    before, scores, scaled = np.empty(states), np.empty(states), np.empty(states)
    for item in range(batch):
        if lengths[item] == 0:
            continue
        for state in range(states):
            scores[state] = initial[item, state] + emission[item, state, 0]
        for frame in range(1, lengths[item]):
            step, peak = (frame - 1) * varies, -1e300
            for state in range(states):
                before[state] = scores[state]
                peak = max(peak, scores[state])
            for state in range(states):
                scaled[state] = 1.0 if before[state] == peak else np.exp(before[state] - peak)
            for state in range(states):
                total = 0.0
                for origin in range(states):
                    total += scaled[origin] * moves[item, origin, state, step]
                if 1e-200 < total < 1e200:
                    arriving = np.log(total) + peak
                else:
                    # The quick sum is out of range when only a long shot reaches this state.
                    arriving = -np.inf
                    for origin in range(states):
                        move = transition[item, origin, state, step]
                        arriving = np.logaddexp(arriving, before[origin] + move)
                scores[state] = arriving + emission[item, state, frame]
        totals[item] = -np.inf
        for score in scores:
            totals[item] = np.logaddexp(totals[item], score)
    return totals


@numba.njit(cache=True, nogil=True)
def _decode(emission: Array, transition: Array, initial: Array, lengths: Array) -> Array:
    batch, states, frames = emission.shape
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
            now, step = frame & 1, (frame - 1) * varies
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
