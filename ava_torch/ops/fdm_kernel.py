"""The FDM's iteration for two modes as a compiled loop: `fdm._search` and `pencil`, frame by frame.

The tensor version spends most of its time moving temporaries. Here they stay in registers.
"""

import cmath
import math

import numpy as np
import torch
from torch import Tensor

from ava_torch.ops.compiled import Array, compiled


def search_on_cpu(
    signal: Tensor, grid: Tensor, iterations: int, tolerance: float, limit: float
) -> tuple[Tensor, Tensor, Tensor]:
    frames = signal.detach().T.to(torch.float64, memory_format=torch.contiguous_format)
    eps = torch.finfo(signal.dtype).eps
    found = _search(
        frames.contiguous().numpy(), float(grid[0]), iterations, float(tolerance), limit, eps
    )
    angle, growth, error = torch.from_numpy(found).to(signal.dtype)
    return angle, growth, error


@compiled(reorder=True)
def _search(
    frames: Array, grid: float, iterations: int, tolerance: float, limit: float, eps: float
) -> Array:
    half = (frames.shape[1] - 1) // 2
    found = np.empty((3, 2, len(frames)))
    basis, filtered, u = np.empty((2, half)), np.empty((2, half + 2)), np.empty((3, 3))
    starts = (cmath.exp(1j * grid), cmath.exp(-1j * grid))
    largest, first_basis = math.exp(2 * limit), np.empty((2, half))
    for mode in range(2):
        _fill_basis(first_basis, mode, starts[mode])
    for frame in range(len(frames)):
        for iteration in range(iterations):
            _fill_matrices(u, filtered, basis if iteration else first_basis, frames[frame])
            roots = _roots(u, eps)
            error = 1.0
            for mode in range(2):
                root = roots[mode]
                size = max(_square(root), eps)
                if root.imag >= 0:  # The second of a conjugate pair has the error of the first.
                    error = _error(u, root) if 1 / largest < size < largest else 1.0
                if iteration < iterations - 1:
                    _fill_basis(basis, mode, root if error < tolerance else starts[mode])
                else:
                    found[0, mode, frame] = (
                        math.atan2(root.imag, root.real) if _square(root) > eps**2 else 0
                    )
                    found[1, mode, frame] = min(max(math.log(size) / 2, -limit), limit)
                    found[2, mode, frame] = error
    return found


@compiled(reorder=True)
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled(reorder=True)
def _fill_basis(basis: Array, mode: int, root: complex) -> None:
    """``cos + sin`` of the root's powers, counted from the middle and scaled to unit length."""
    half = basis.shape[1]
    size = max(_square(root), 1e-30)
    turn = complex(root.real / size, root.imag / size)
    power = 1 + 0j
    if half % 2 == 0:
        # Go back half a step. Only the direction matters, and it is that of the angle's bisector.
        power = root.conjugate() + math.sqrt(size) if root.imag or root.real > 0 else -1j
    for _ in range((half - 1) // 2):
        power *= root.conjugate()
    energy = 1e-300
    for n in range(half):
        basis[mode, n] = value = power.real + power.imag
        energy += value * value
        power *= turn
    scale = 1 / math.sqrt(energy)
    for n in range(half):
        basis[mode, n] *= scale


@compiled(reorder=True)
def _fill_matrices(u: Array, filtered: Array, basis: Array, signal: Array) -> None:
    """Row ``p`` of ``u`` takes the three distinct entries of the symmetric matrix ``Up``."""
    half = basis.shape[1]
    for shift in range(half + 2):
        first = second = 0.0
        for n in range(half):
            first += basis[0, n] * signal[n + shift]
            second += basis[1, n] * signal[n + shift]
        filtered[0, shift], filtered[1, shift] = first, second
    for p in range(3):
        first = cross = second = 0.0
        for n in range(half):
            first += basis[0, n] * filtered[0, n + p]
            cross += basis[1, n] * filtered[0, n + p]
            second += basis[1, n] * filtered[1, n + p]
        u[p, 0], u[p, 1], u[p, 2] = first, cross, second


@compiled(reorder=True)
def _roots(u: Array, eps: float) -> tuple[complex, complex]:
    determinant = u[0, 0] * u[0, 2] - u[0, 1] ** 2
    inverse = determinant / (determinant**2 + eps**2)
    mean = (u[0, 0] * u[1, 2] + u[0, 2] * u[1, 0] - 2 * u[0, 1] * u[1, 1]) * inverse / 2
    discriminant = mean**2 - (u[1, 0] * u[1, 2] - u[1, 1] ** 2) * inverse
    gap = math.sqrt(max(abs(discriminant), eps))
    if discriminant < 0:
        return complex(mean, gap), complex(mean, -gap)
    return complex(mean + gap, 0.0), complex(mean - gap, 0.0)


@compiled(reorder=True)
def _error(u: Array, root: complex) -> float:
    first, cross = u[1, 0] - root * u[0, 0], u[1, 1] - root * u[0, 1]
    last = u[1, 2] - root * u[0, 2]
    x, y = (-cross, first) if _square(first) > _square(last) else (-last, cross)
    apart = twice = expected = 0.0
    for row in range(2):
        left = u[2, row] * x + u[2, row + 1] * y
        right = root * root * (u[0, row] * x + u[0, row + 1] * y)
        apart += _square(left - right)
        twice += _square(left)
        expected += _square(right)
    size = math.sqrt(twice) + math.sqrt(expected)
    return math.sqrt(apart) / size if size > 0 else 1.0
