"""The logistic model of a note transition (thesis 4.1), and the measures taken from it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from ava_torch.ops.precision import full_precision

MOVING_ST_PER_S = 0.861
"""A transition lasts while its curve is steeper than this (thesis 4.1.4)."""
_SOFTNESS_S = 0.0005  # A jump is then over within a frame.


class LogisticParameters(NamedTuple):
    """``L``, ``U``, ``G``, ``M`` and ``B`` of ``L + (U - L) / (1 + A exp(-G (t - M))) ** (1 / B)``.

    All have the same shape. ``A`` is 1: any other value only moves ``M`` by ``log(A) / G``. The
    slope is per second, and negative for a curve that falls from ``U`` to ``L``.

    Examples:
        >>> falling = LogisticParameters(*torch.tensor([60, 64, -50, 1, 1.0]))
        >>> logistic_curve(torch.tensor([0, 1, 2.0]), falling)
        tensor([64., 62., 60.])
    """

    lower_midi: Tensor
    upper_midi: Tensor
    slope: Tensor
    midpoint_s: Tensor
    asymmetry: Tensor


class Jump(NamedTuple):
    """A break in a logistic transition, which makes it a partial slide.

    Until ``time_s``, the pitch is ``leaving`` times as far from the first note as the logistic is.
    From then on, it is ``arriving`` times as far from the second note. With both at 1 the curve is
    the logistic itself, and with both at 0 it is a step. A B slide has no ``arriving``, and an L
    slide has no ``leaving``. All three have the shape of the `LogisticParameters`.

    Examples:
        >>> slide = LogisticParameters(*torch.tensor([60, 64, 50, 1, 1.0]))
        >>> step = Jump(*torch.tensor([1.0, 0, 0]))
        >>> logistic_curve(torch.tensor([0.95, 1.05]), slide, step)
        tensor([60., 64.])
    """

    time_s: Tensor
    leaving: Tensor
    arriving: Tensor


class LogisticMeasures(NamedTuple):
    """The five measures of thesis 4.1.4, defined at `ava_torch.Portamento`.

    A curve that is never steep enough has ``duration_s`` 0 and ``inflection_time`` 0.5.

    Examples:
        >>> measures = logistic_measures(LogisticParameters(*torch.tensor([60, 64, 50, 1, 1.0])))
        >>> f"{measures.interval_st:.0f} semitones in {measures.duration_s:.2f} s"
        '4 semitones in 0.22 s'
    """

    slope: Tensor
    duration_s: Tensor
    interval_st: Tensor
    inflection_time: Tensor
    inflection_pitch: Tensor


@full_precision
def logistic_curve(
    times_s: Tensor,
    parameters: LogisticParameters,
    jump: Jump | None = None,
    *,
    softness_s: float = _SOFTNESS_S,
) -> Tensor:
    """Draw logistic transitions, with gradients to the times and to every parameter.

    Args:
        times_s: ``(frames,)`` or ``(..., frames)``.
        parameters: Each ``(...)``.
        jump: Where each transition breaks off, if it does.
        softness_s: The time constant of the jump. To learn its time from a poor guess, start
            with several frames.

    Returns:
        The pitch in MIDI numbers, ``(..., frames)``.

    Examples:
        >>> slide = LogisticParameters(*torch.tensor([60, 64, 50, 1, 1.0]))
        >>> logistic_curve(torch.tensor([0, 1, 2.0]), slide)
        tensor([60., 62., 64.])
        >>> a_quarter_then_a_jump = Jump(*torch.tensor([1.5, 0.25, 0]))
        >>> logistic_curve(torch.tensor([0, 1.4, 1.6]), slide, a_quarter_then_a_jump)
        tensor([60., 61., 64.])
    """
    lower, upper = parameters.lower_midi[..., None], parameters.upper_midi[..., None]
    if jump is None:
        return lower + (upper - lower) * _rise(times_s, parameters)
    jump_s, leaving, arriving = (x[..., None] for x in jump)
    done = logistic_progress(times_s, parameters)
    jumped = torch.sigmoid((times_s - jump_s) / softness_s)
    done = (1 - jumped) * leaving * done + jumped * (1 - arriving * (1 - done))
    return lower + (upper - lower) * done.where(parameters.slope[..., None] > 0, 1 - done)


def logistic_progress(times_s: Tensor, parameters: LogisticParameters) -> Tensor:
    """How far each transition has come, from 0 at its first note to 1 at its second."""
    rise = _rise(times_s, parameters)
    return rise.where(parameters.slope[..., None] > 0, 1 - rise)


def logistic_time_s(progress: Tensor, parameters: LogisticParameters) -> Tensor:
    """The inverse of `logistic_progress`: when each transition has come so far."""
    _, _, slope, midpoint_s, asymmetry = (x[..., None] for x in parameters)
    rise = progress.where(slope > 0, 1 - progress)
    # This is log(expm1(power)), in a form that does not overflow.
    power = -asymmetry * rise.log()
    return midpoint_s - (power + (-torch.expm1(-power)).log()) / slope


def _rise(times_s: Tensor, parameters: LogisticParameters) -> Tensor:
    """The logistic's height, from 0 at the lower note to 1 at the upper note."""
    _, _, slope, midpoint_s, asymmetry = (x[..., None] for x in parameters)
    # In the log domain no slope or asymmetry overflows.
    return torch.exp(logsigmoid(slope * (times_s - midpoint_s)) / asymmetry)


@full_precision
def logistic_measures(parameters: LogisticParameters) -> LogisticMeasures:
    """Measure logistic transitions.

    Args:
        parameters: Each ``(...)``.

    Returns:
        The five measures, each ``(...)`` and with gradients.

    Examples:
        >>> slide = LogisticParameters(*torch.tensor([60, 64, 50, 1, 1.0]))
        >>> round(float(logistic_measures(slide).duration_s), 2)
        0.22
    """
    slope, asymmetry = parameters.slope, parameters.asymmetry
    interval_st = (parameters.upper_midi - parameters.lower_midi).abs()
    speed = slope.abs().clamp(min=1e-6)
    log_gain = torch.log(interval_st.clamp(min=1e-6) * speed / (asymmetry * MOVING_ST_PER_S))

    def excess(z: Tensor, log_gain: Tensor) -> Tensor:
        """The log of the curve's speed over the threshold, at ``z = G (t - M)``."""
        return log_gain + logsigmoid(z) / asymmetry + logsigmoid(-z)

    steepest = -asymmetry.log()
    peak = excess(steepest, log_gain)
    moves = peak > 1e-4
    log_gain = log_gain.where(moves, log_gain - peak + 1)
    # The excess is concave, so Newton's method closes in from its two asymptotes without fail.
    ends = torch.stack((-asymmetry * log_gain, log_gain))
    for _ in range(12):
        ends = ends - excess(ends, log_gain) / (torch.sigmoid(-ends) / asymmetry - ends.sigmoid())
    width = ends[1] - ends[0]
    from_lower = (steepest - ends[0]) / width
    return LogisticMeasures(
        slope=slope,
        duration_s=(width / speed).where(moves, 0),
        interval_st=interval_st,
        inflection_time=from_lower.where(slope > 0, 1 - from_lower).where(moves, 0.5),
        inflection_pitch=torch.exp(-asymmetry.log1p() / asymmetry),
    )


class LogisticCurve(nn.Module):
    """Logistic curves with learnable parameters, starting from ``initial`` and ``jump``.

    Examples:
        >>> curve = LogisticCurve(LogisticParameters(*torch.tensor([60, 64, 50, 1, 1.0])))
        >>> curve(torch.tensor([1.0])).sum().backward()
        >>> curve.upper_midi.grad  # Halfway up, each of the two notes has half of the weight.
        tensor(0.5000)
    """

    def __init__(self, initial: LogisticParameters, jump: Jump | None = None) -> None:
        super().__init__()
        self.lower_midi = nn.Parameter(initial.lower_midi.detach().clone())
        self.upper_midi = nn.Parameter(initial.upper_midi.detach().clone())
        self.slope = nn.Parameter(initial.slope.detach().clone())
        self.midpoint_s = nn.Parameter(initial.midpoint_s.detach().clone())
        self.log_asymmetry = nn.Parameter(initial.asymmetry.detach().log())
        self.jump = None if jump is None else nn.ParameterList(x.detach().clone() for x in jump)

    @property
    def current(self) -> LogisticParameters:
        return LogisticParameters(
            self.lower_midi, self.upper_midi, self.slope, self.midpoint_s, self.log_asymmetry.exp()
        )

    @property
    def current_jump(self) -> Jump | None:
        return None if self.jump is None else Jump(*self.jump)

    def forward(self, times_s: Tensor, *, softness_s: float = _SOFTNESS_S) -> Tensor:
        """See `logistic_curve`."""
        return logistic_curve(times_s, self.current, self.current_jump, softness_s=softness_s)
