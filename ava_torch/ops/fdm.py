"""The filter diagonalisation method: a short signal as a sum of damped sinusoids.

This is Algorithm 1 of Yang, Rajab and Chew (2017). The signal is real, so its modes come in ±
pairs, and the Fourier basis of a pair spans the same space as ``cos + sin`` of each member. In
that basis all the matrices are real.
"""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.ops.blocks import in_blocks, suits_kernel
from ava_torch.ops.pencil import solve_pencil
from ava_torch.ops.precision import full_precision

_BLOCK_ELEMENTS = 2**18
# A mode may grow or decay by at most e to this power over half a frame.
_MAX_DECAY = 12.0


class Modes(NamedTuple):
    """The modes of each frame, ``(..., basis_size)``, from the highest frequency to the lowest.

    With ``t`` measured from the frame's centre, the frame is the sum, over the modes with
    ``frequency_hz >= 0``, of ``amplitude * exp(-damping * t) * cos(2π frequency_hz t + phase)``.
    The negative frequencies are their mirror images. The first four fields carry gradients.

    Attributes:
        damping: Decay rate per second; negative for a growing mode.
        error: The residual of the acceptance test, from 0 for an exact mode to 1.
        accepted: Whether the mode passed that test.

    Examples:
        >>> modes = fdm(torch.cos(2 * torch.pi * 6 * 0.005 * torch.arange(25)), hop_s=0.005)
        >>> modes.frequency_hz.round(), modes.accepted
        (tensor([ 6., -6.]), tensor([True, True]))
    """

    frequency_hz: Tensor
    damping: Tensor
    amplitude: Tensor
    phase: Tensor
    error: Tensor
    accepted: Tensor


@full_precision
def fdm(
    frames: Tensor,
    hop_s: float,
    *,
    fmin_hz: float = 2.0,
    fmax_hz: float = 20.0,
    basis_size: int | None = None,
    iterations: int = 4,
    tolerance: float = 0.5,
) -> Modes:
    """Find the damped sinusoids in each frame.

    Args:
        frames: ``(..., samples)``. An offset counts as a mode: subtract the mean first, or leave
            it room with an odd ``basis_size``.
        hop_s: Time between samples.
        fmin_hz: The bottom of the band in which the search starts. Modes may end outside it.
        fmax_hz: Its top.
        basis_size: The number of modes, both signs counted. The default is the paper's count for
            each sign, and at least one. Size 2 has a closed form; larger ones need
            ``torch.linalg.eig`` and do best in float64.
        iterations: How often to solve, each time in the basis of the modes last accepted.
        tolerance: The largest ``error`` that is accepted.

    Returns:
        The modes, each field ``(..., basis_size)``.

    Examples:
        >>> frame = 0.4 * torch.cos(2 * torch.pi * 6.5 * 0.0058 * torch.arange(21))
        >>> modes = fdm(frame, hop_s=0.0058)
        >>> f"{modes.frequency_hz[0]:.1f} Hz, {modes.amplitude[0]:.2f}"
        '6.5 Hz, 0.40'
    """
    samples = frames.shape[-1]
    largest = (samples - 1) // 2
    if basis_size is None:
        pairs = round((fmax_hz - fmin_hz) * samples * hop_s / 2 - 1)
        basis_size = 2 * max(1, min(pairs, largest // 2))
    if not 2 <= basis_size <= largest:
        raise ValueError(
            f"basis_size must be at least 2 and needs frames of 2 * basis_size + 1 samples; "
            f"got {basis_size} and {samples} samples"
        )
    if not 0 <= fmin_hz < fmax_hz <= 0.5 / hop_s:
        raise ValueError(f"need 0 <= fmin_hz < fmax_hz <= {0.5 / hop_s:g}, half the sample rate")
    if iterations < 1:
        raise ValueError(f"iterations must be at least 1, got {iterations}")

    pairs = basis_size // 2
    cells = torch.arange(pairs, dtype=frames.dtype, device=frames.device) + 0.5
    band = 2 * math.pi * hop_s * (fmin_hz + (fmax_hz - fmin_hz) * cells / pairs)
    grid = torch.cat((band.flip(0), band.new_zeros(basis_size % 2), -band))
    solve = partial(_solve, grid=grid[:, None], iterations=iterations, tolerance=tolerance)
    rows = max(1, _BLOCK_ELEMENTS // (basis_size * samples))
    angle, growth, amplitude, phase, error = (
        field.reshape(*frames.shape[:-1], basis_size)
        for field in in_blocks(solve, frames.reshape(-1, samples), rows=rows)
    )
    frequency_hz = angle / (2 * math.pi * hop_s)
    return Modes(frequency_hz, -growth / hop_s, amplitude, phase, error, error < tolerance)


def _solve(frames: Tensor, *, grid: Tensor, iterations: int, tolerance: float) -> list[Tensor]:
    """Angle and log growth per sample, amplitude, phase and error, each ``(frames, modes)``."""
    eps = torch.finfo(frames.dtype).eps
    signal = frames.T.contiguous()
    scale = (signal.square().mean(0) + eps**2).sqrt()
    signal = signal / scale
    search = _search
    if len(grid) == 2 and suits_kernel(signal):
        from ava_torch.ops.fdm_kernel import search_on_cpu

        search = search_on_cpu
    angle, growth, error = search(signal, grid, iterations, tolerance, 2 * _MAX_DECAY / len(signal))
    cosine, sine = _weights(signal, angle, growth)
    amplitude = (cosine.square() + sine.square() + eps**2).sqrt() * scale
    return [x.T for x in (angle, growth, amplitude, _angle(-sine, cosine), error)]


def _search(
    signal: Tensor, grid: Tensor, iterations: int, tolerance: float, limit: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The iteration: angle, growth within ``±limit``, and error, each ``(modes, frames)``."""
    eps = torch.finfo(signal.dtype).eps
    basis_angle = grid.expand(-1, signal.shape[1])
    basis_growth = torch.zeros_like(basis_angle)
    for _ in range(iterations):
        real, imag, error = solve_pencil(*_matrices(signal, basis_angle, basis_growth))
        growth = (real.square() + imag.square()).clamp(min=eps).log() / 2
        plausible = growth.abs() < limit
        growth = growth.clamp(-limit, limit)
        angle = _angle(imag, real)
        error = error.where(plausible, 1)
        if len(grid) > 2:
            order = angle.argsort(dim=0, descending=True, stable=True)
            angle, growth, error = (x.gather(0, order) for x in (angle, growth, error))
        accepted = error < tolerance
        basis_angle, basis_growth = angle.where(accepted, grid), growth * accepted
    return angle, growth, error


def _angle(imag: Tensor, real: Tensor) -> Tensor:
    """``atan2``, taken as 0 at the origin, where its gradient is not a number."""
    defined = real.square() + imag.square() > torch.finfo(real.dtype).eps ** 2
    return torch.atan2(imag * defined + 0.0, real.where(defined, 1))


def _matrices(signal: Tensor, angle: Tensor, growth: Tensor) -> list[Tensor]:
    """``U0``, ``U1`` and ``U2`` (thesis eq. 3.19) in the basis of the given modes."""
    half = (len(signal) - 1) // 2
    steps = torch.arange(half, dtype=signal.dtype, device=signal.device)[:, None] - (half - 1) / 2
    basis = torch.exp(-growth[:, None] * steps) * torch.sin(angle[:, None] * steps + math.pi / 4)
    basis = basis * basis.square().sum(1, keepdim=True).clamp(min=1e-6).rsqrt()
    hankel = signal.unfold(0, half, 1)[: half + 2].mT
    filtered = (basis[:, None] * hankel).sum(2)
    return [(filtered[:, None, p : p + half] * basis).sum(2) for p in range(3)]


def _weights(signal: Tensor, angle: Tensor, growth: Tensor) -> tuple[Tensor, Tensor]:
    """Least-squares weights of each mode's cosine and sine, at the frame's centre.

    The paper takes them from the eigenvectors, at the frame's start, where a strongly damped mode
    explodes. A ± pair is fitted through its two ``cos + sin`` columns.
    """
    eps = torch.finfo(signal.dtype).eps
    steps = torch.arange(len(signal), dtype=signal.dtype, device=signal.device)[:, None]
    steps = steps - (len(signal) - 1) / 2
    columns = torch.exp(growth[:, None] * steps) * torch.sin(angle[:, None] * steps + math.pi / 4)
    norm = columns.square().sum(1).clamp(min=1e-6).rsqrt()
    columns = columns * norm[:, None]
    projection = (columns * signal).sum(1)
    ridge = 100 * eps
    if len(angle) == 2:
        overlap = (columns[0] * columns[1]).sum(0)
        weight = (projection - overlap * projection.flip(0)) / (1 + ridge - overlap.square())
    else:
        identity = torch.eye(len(angle), dtype=signal.dtype, device=signal.device)
        gram = torch.einsum("jnf,knf->fjk", columns, columns) + ridge * identity
        weight = torch.linalg.solve_ex(gram, projection.mT[..., None]).result[..., 0].T
    weight = weight * norm * math.sqrt(0.5)
    # The comparison has a tolerance, because vectorised and scalar arctangents may differ in the
    # last bit.
    apart = (angle[:, None] + angle).abs() + (growth[:, None] - growth).abs()
    mirrored = (apart < 32 * eps * (angle.abs() + growth.abs())) & (angle[:, None] * angle < 0)
    partner = (mirrored * weight).sum(1)
    return weight + partner, (weight - partner) * mirrored.any(1)
