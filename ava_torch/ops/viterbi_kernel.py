"""Viterbi as a compiled loop. On a CPU it beats the scan, which does ``states`` times the work."""

from typing import Any

import numba
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


def viterbi_on_cpu(
    log_emission: Tensor, log_transition: Tensor, log_initial: Tensor, lengths: Tensor | None
) -> Tensor:
    """The best paths, given arguments that are already broadcast to the batch and to time."""
    batch, _, frames = log_emission.shape
    if lengths is None:
        lengths = torch.full((batch,), frames)
    if log_transition.stride(-1) == 0:
        log_transition = log_transition[..., :1]
    # One dtype and one memory layout, so that the loop is compiled once.
    scores = (
        x.detach().to(log_emission.dtype).contiguous().numpy()
        for x in (log_emission, log_transition, log_initial)
    )
    return torch.from_numpy(_decode(*scores, lengths.long().clamp(0, frames).numpy()))


@numba.njit(cache=True, nogil=True)
def _decode(
    emission: NDArray[Any], transition: NDArray[Any], initial: NDArray[Any], lengths: NDArray[Any]
) -> NDArray[np.int64]:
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
        current = scores[(length - 1) & 1].argmax()
        for frame in range(length - 1, 0, -1):
            paths[item, frame] = current
            current = came_from[frame, current]
        paths[item, 0] = current
    return paths
