"""Eigenvalues of the real symmetric pencil ``U1 b = u U0 b``, with finite gradients throughout.

Matrices are ``(size, size, batch)``: tiny, with the batch last, where it vectorises.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Eigenpairs(NamedTuple):
    """Eigenvalues ``(size, batch)`` in real and imaginary parts, and how far each can be trusted.

    ``error`` is ``|(U2 - u² U0) b|`` relative to its two terms: 0 for a true mode, at most 1.
    """

    real: Tensor
    imag: Tensor
    error: Tensor


def solve_pencil(u0: Tensor, u1: Tensor, u2: Tensor) -> Eigenpairs:
    """Solve the pencil and test each solution against ``u2``. Entries should be of order one."""
    solve = _closed_form if len(u0) == 2 else _eigensolve
    real, imag, vectors = solve(u0, u1)
    return Eigenpairs(real, imag, _error(*(x.detach() for x in (u0, u2, real, imag, vectors))))


def _error(u0: Tensor, u2: Tensor, real: Tensor, imag: Tensor, vectors: Tensor) -> Tensor:
    """``vectors`` is ``(real | imaginary, component, mode, batch)``."""
    once, twice = ((u[None, :, :, None] * vectors[:, None]).sum(2) for u in (u0, u2))
    square_real, square_imag = real * real - imag * imag, 2 * real * imag
    expected = square_real * once + square_imag * torch.stack((-once[1], once[0]))
    sizes = torch.stack((twice - expected, twice, expected)).square().sum((1, 2)).sqrt()
    return (sizes[0] / (sizes[1] + sizes[2])).nan_to_num(1.0)


def _closed_form(u0: Tensor, u1: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The roots of ``det(U1 - u U0) = 0``: a conjugate pair, or two real ones."""
    eps = torch.finfo(u0.dtype).eps
    a, b, d = u0[0, 0], u0[0, 1], u0[1, 1]
    p, q, s = u1[0, 0], u1[0, 1], u1[1, 1]
    determinant = a * d - b * b
    inverse = determinant / (determinant.square() + eps**2)
    mean = (a * s + d * p - 2 * b * q) * inverse / 2
    discriminant = mean.square() - (p * s - q * q) * inverse
    # The floor bounds the square root's slope where the two roots meet.
    gap = discriminant.abs().clamp(min=eps).sqrt()
    gaps = torch.stack((gap, -gap))
    real = mean + gaps * (discriminant >= 0)
    imag = gaps * (discriminant < 0)
    with torch.no_grad():
        # Either row of the singular U1 - u U0 gives its null vector; the longer is more exact.
        first, cross, last = (
            torch.stack((y - real * x, -imag * x)) for x, y in ((a, p), (b, q), (d, s))
        )
        upper = first.square().sum(0) > last.square().sum(0)
        vectors = torch.stack((-cross.where(upper, last), first.where(upper, cross)), 1)
    return real, imag, vectors


def _eigensolve(u0: Tensor, u1: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Solve a pencil of any size.

    A basis that is larger than the signal needs makes ``u0`` singular, so ``pinv`` is used.
    """
    eps = torch.finfo(u0.dtype).eps
    u0, u1 = u0.movedim(-1, 0), u1.movedim(-1, 0)
    inverse = torch.linalg.pinv(u0.detach(), rtol=10 * u0.shape[-1] * eps, hermitian=True)
    values, vectors = torch.linalg.eig(inverse @ u1.detach())

    def reciprocal(z: Tensor) -> Tensor:
        return z.conj() / (z.abs().square() + eps**1.5)

    # Eigenvector gradients blow up near equal eigenvalues. Perturbation theory needs none: these
    # terms are zero in value, and carry the eigenvalues' first and second derivatives.
    norm, moved = (vectors.mT @ u.to(vectors.dtype) @ vectors for u in (u0, u1))
    size = norm.detach().diagonal(dim1=-2, dim2=-1)
    norm, moved = norm - norm.detach(), moved - moved.detach()
    coupling = moved - values[:, None] * norm
    gaps = (values[..., None] - values[:, None]) * size[..., None]
    change = coupling.diagonal(dim1=-2, dim2=-1) - (coupling * coupling * reciprocal(gaps)).sum(1)
    rescaled = 1 - norm.diagonal(dim1=-2, dim2=-1) * reciprocal(size)
    values = values + change * reciprocal(size) * rescaled
    return values.real.T, values.imag.T, torch.view_as_real(vectors).permute(3, 1, 2, 0)
