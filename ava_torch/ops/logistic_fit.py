"""Fitting the logistic curve to many transitions at once."""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

from ava_torch.ops.blocks import is_tracked
from ava_torch.ops.least_squares import Linearised, implicit_gradient, levenberg_marquardt
from ava_torch.ops.logistic import LogisticParameters
from ava_torch.ops.precision import full_precision

# Without bounds, the asymptotes of an almost straight slide drift away by octaves. They may pass
# the observed pitches by at most this share of the observed range, and this many semitones.
_OVERSHOOT_SHARE = 0.25
_OVERSHOOT_ST = 1.0
_MAX_LOG_ASYMMETRY = 3.0
# Steeper than this per frame, a curve is a step, and the data cannot tell its slope.
_MAX_SLOPE_PER_FRAME = 4.0


class LogisticFit(NamedTuple):
    """The fitted parameters and the root-mean-square error, each ``(...)``.

    Examples:
        >>> times_s = torch.linspace(0, 0.5, 86)
        >>> parameters, rmse_st = fit_logistic(times_s, 60 + 3 * (30 * times_s - 7.5).sigmoid())
        >>> round(float(parameters.upper_midi)), float(rmse_st) < 0.01
        (63, True)
    """

    parameters: LogisticParameters
    rmse_st: Tensor


@full_precision
def fit_logistic(
    times_s: Tensor,
    pitch_midi: Tensor,
    mask: Tensor | None = None,
    *,
    iterations: int = 20,
    pinned: bool = False,
) -> LogisticFit:
    """Fit a logistic curve to each row, by bounded Levenberg–Marquardt.

    First and second derivatives reach ``pitch_midi``, by implicit differentiation at the minimum.
    The result is finite for any row, though it means little below five frames.

    Args:
        times_s: ``(frames,)`` or ``(..., frames)``. In float32, count from the transition's start.
        pitch_midi: ``(..., frames)``.
        mask: Shaped like the pitch; false on padding and on any other frame to leave out.
        iterations: The steps that every row takes.
        pinned: Whether the asymptotes are held at the row's lowest and highest pitch.

    Returns:
        The parameters and the error in semitones, each ``(...)``.

    Examples:
        >>> times_s = torch.linspace(0, 0.5, 86)
        >>> fit = fit_logistic(times_s, 60 + 3 * torch.sigmoid(30 * (times_s - 0.25)))
        >>> round(float(fit.parameters.slope))
        30
    """
    shape, frames = pitch_midi.shape[:-1], pitch_midi.shape[-1]
    mask = torch.ones_like(pitch_midi, dtype=torch.bool) if mask is None else mask
    times_s, pitch_midi, mask = (
        x.expand(*shape, frames).reshape(-1, frames) for x in (times_s, pitch_midi, mask)
    )
    time, start_s, span_s = _to_unit_range(times_s.to(pitch_midi.dtype), mask)
    pitch, lowest_midi, range_st = _to_unit_range(pitch_midi, mask)
    count = mask.sum(-1).clamp(min=1).to(pitch.dtype)

    # A falling curve is fitted as a rising one in reversed time.
    centred = (time - (time.sum(-1) / count)[:, None]) * mask
    rising = (centred * pitch).sum(-1) >= 0
    time = time.where(rising[:, None], 1 - time)

    # The parameters: L, U, log G, the time of the inflection, log B.
    zero, one = torch.zeros_like(count), torch.ones_like(count)
    overshoot = (_OVERSHOOT_ST / range_st).clamp(max=_OVERSHOOT_SHARE)
    log_steepest = torch.log(_MAX_SLOPE_PER_FRAME * count)
    outward, inward = (zero, zero) if pinned else (overshoot, one / 2)
    lower = torch.stack((-outward, 1 - inward, zero, zero, -_MAX_LOG_ASYMMETRY * one), -1)
    upper = torch.stack((inward, 1 + outward, log_steepest, one, _MAX_LOG_ASYMMETRY * one), -1)
    # For a symmetric curve y, the integral of y (1 - y) is 1 / G, and that of 1 - y is M.
    log_slope = -torch.log((pitch * (1 - pitch)).sum(-1) / count + 1e-3)
    start = torch.stack((zero, one, log_slope, 1 - pitch.sum(-1) / count, zero), -1)

    model = partial(_linearise, time=time, pitch=pitch, mask=mask)
    fixed = partial(model, time=time.detach(), pitch=pitch.detach())
    bounds = lower.detach(), upper.detach()
    solution = levenberg_marquardt(fixed, start.detach(), *bounds, iterations=iterations)
    if is_tracked(pitch) or is_tracked(time):
        solution = implicit_gradient(model, fixed, solution, lower, upper)

    low, high, log_slope, inflection, log_asymmetry = solution.unbind(-1)
    slope = log_slope.exp()
    midpoint = inflection + log_asymmetry / slope
    parameters = (
        lowest_midi + range_st * low,
        lowest_midi + range_st * high,
        slope.where(rising, -slope) / span_s,
        start_s + span_s * midpoint.where(rising, 1 - midpoint),
        log_asymmetry.exp(),
    )
    rmse_st = range_st * model(solution).residual.norm(dim=-1) / count.sqrt()
    return LogisticFit(
        LogisticParameters(*(x.reshape(shape) for x in parameters)), rmse_st.reshape(shape)
    )


def _to_unit_range(values: Tensor, mask: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Scale each row to [0, 1], with 0 outside the mask. Also return its minimum and its range."""
    anything = mask.any(-1)
    lowest = values.where(mask, math.inf).amin(-1).where(anything, 0)
    above = (values - lowest[:, None]).where(mask, 0)
    extent = above.amax(-1).clamp(min=1e-4)
    return above / extent[:, None], lowest, extent


def _linearise(parameters: Tensor, *, time: Tensor, pitch: Tensor, mask: Tensor) -> Linearised:
    low, high, log_slope, inflection, log_asymmetry = parameters[..., None].unbind(1)
    slope, power = log_slope.exp(), torch.exp(-log_asymmetry)
    from_inflection = slope * (time - inflection)
    minus_z = log_asymmetry - from_inflection
    # The floor keeps the far tail out of the denormal numbers, which are very slow.
    log_rise = (-softplus(minus_z) * power).clamp(min=-30)
    rise = log_rise.exp()
    height = (high - low) * rise
    by_z = height * power * minus_z.clamp(min=-30).sigmoid()
    derivatives = (1 - rise, rise, by_z * from_inflection, -by_z * slope, -by_z - height * log_rise)
    return Linearised((low + height - pitch) * mask, torch.stack(derivatives, 1) * mask[:, None])
