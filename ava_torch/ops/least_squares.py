"""Many small, bounded, non-linear least-squares problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Linearised(NamedTuple):
    """Residuals ``(batch, points)`` and their derivatives ``(batch, parameters, points)``."""

    residual: Tensor
    jacobian: Tensor


Model = Callable[[Tensor], Linearised]
_ORDERS = 2


@torch.no_grad()
def levenberg_marquardt(
    model: Model, start: Tensor, lower: Tensor, upper: Tensor, *, iterations: int = 20
) -> Tensor:
    """The ``(batch, parameters)`` within the bounds that minimise each row's squared residuals.

    Every row runs all the iterations, so that the host never waits for the device and no row
    depends on another. A step that raises the cost is rejected, so the result is never worse than
    the start.
    """
    parameters = start.clamp(lower, upper)
    cost, gradient, curvature = _quadratic(model(parameters))
    damping = torch.full_like(cost, 1e-2)
    for _ in range(iterations):
        held = ((parameters <= lower) & (gradient > 0)) | ((parameters >= upper) & (gradient < 0))
        diagonal = curvature.diagonal(dim1=-2, dim2=-1)
        extra = damping * (diagonal + 1e-3 * diagonal.mean(-1, keepdim=True))
        step = _solve_free(curvature + extra.diag_embed(), gradient, ~held)
        trial = (parameters - step).clamp(lower, upper)
        trial_cost, trial_gradient, trial_curvature = _quadratic(model(trial))
        better = trial_cost <= cost
        parameters, cost = trial.where(better, parameters), trial_cost.where(better, cost)
        gradient = trial_gradient.where(better, gradient)
        curvature = trial_curvature.where(better[..., None], curvature)
        damping = (damping / 4).where(better, damping * 8)
    return parameters


def implicit_gradient(
    model: Model, fixed: Model, solution: Tensor, lower: Tensor, upper: Tensor
) -> Tensor:
    """``solution``, with derivatives to the tensors that the model and the bounds were built from.

    The cost's gradient is zero at a minimum. Each Newton step on that condition makes one more
    order of derivative right, however many iterations found the minimum. ``fixed`` is the
    model on detached tensors.
    """
    hessian = torch.func.jacrev(lambda x: _gradient(fixed(x)).sum(0))(solution).movedim(0, 1)
    # A direction in which the cost is flat gets a large but finite gradient.
    size = hessian.diagonal(dim1=-2, dim2=-1).abs().amax(-1, keepdim=True) + 1
    ridge = (10 * torch.finfo(size.dtype).eps * size).expand_as(solution).diag_embed()
    at_lower, at_upper = solution <= lower, solution >= upper
    solution = lower.where(at_lower, upper.where(at_upper, solution))
    for _ in range(_ORDERS):
        step = _solve_free(hessian + ridge, _gradient(model(solution)), ~(at_lower | at_upper))
        solution = solution - (step - step.detach())
    return solution


def _gradient(fit: Linearised) -> Tensor:
    """The gradient of half the sum of squares.

    This is not a property of `Linearised`, because torch 2.5 could not compile that.
    """
    return (fit.jacobian * fit.residual[:, None]).sum(-1)


def _quadratic(fit: Linearised) -> tuple[Tensor, Tensor, Tensor]:
    cost = fit.residual.square().sum(-1, keepdim=True)
    return cost, _gradient(fit), fit.jacobian @ fit.jacobian.mT


def _solve_free(matrix: Tensor, vector: Tensor, free: Tensor) -> Tensor:
    """Solve for the free parameters; the others do not move."""
    matrix = matrix * (free[:, None] & free[..., None]) + (~free).diag_embed()
    return torch.linalg.solve_ex(matrix, (vector * free)[..., None]).result[..., 0].nan_to_num(0.0)
