"""The curve model: notes joined by logistic transitions, with vibrato and slow drift on top.

There is no free residual. Without extents and drift, what is left is the plain notes.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.ops.logistic import LogisticParameters, logistic_curve
from ava_torch.ops.precision import full_precision

VIBRATO_KNOT_S = 0.125
"""The spacing of a vibrato's extents and rates: about one of each for every cycle."""
DRIFT_KNOT_S = 0.3
"""The spacing of the drift's spline, which keeps it under 2 Hz."""

_FADE_S = 0.035  # Whatever its phase, a vibrato starts and stops without a jump.
_REACH = 3  # A transition is heard this many notes away on either side.


class Melody(NamedTuple):
    """Notes in order of time, and the transition into each. Every field is ``(..., notes)``.

    A slide out of or into a rest is a transition from or to a note of no length. Pad a batch with
    such notes too, after the last.

    A partial slide is made of the same parts, with no rest between them. The first note slides
    towards a note of no length, the next is not ``joined``, so that the pitch jumps, and if that
    too has no length, it slides into the second note. This draws the curve of `ava_torch.ops.Jump`,
    and lets each side of the jump have a shape of its own.

    Attributes:
        joined: Whether the note is reached by a transition from the one before, or by a step.
        halfway_s: When that transition has covered half its interval, counted from ``start_s``.
        speed: The size of its logistic slope ``G``, per second.
        asymmetry: Its logistic ``B``.

    Examples:
        >>> expression = fit_expression(analyze("erhu.wav.ava.json"), steps=1).expression
        >>> melody = expression.melody._replace(pitch_midi=expression.melody.pitch_midi + 12)
        >>> transposed = expression._replace(melody=melody)
        >>> render(transposed, torch.tensor([0.4])).pitch_midi > 75
        tensor([True])
    """

    start_s: Tensor
    end_s: Tensor
    pitch_midi: Tensor
    joined: Tensor
    halfway_s: Tensor
    speed: Tensor
    asymmetry: Tensor


class Vibratos(NamedTuple):
    """Vibratos in order of time, which do not overlap; at least one, if only of no length.

    Attributes:
        start_s, end_s: ``(..., vibratos)``.
        phase: ``(..., vibratos)``, in radians at ``start_s``; from 0 the pitch rises.
        extent_st, rate_hz: ``(..., vibratos, knots)``, a knot every `VIBRATO_KNOT_S` from
            ``start_s`` on. Straight lines join the knots, and the last is held.

    Examples:
        >>> vibratos = fit_expression(analyze("erhu.wav.ava.json"), steps=1).expression.vibratos
        >>> 4 < float(vibratos.rate_hz.median()) < 9
        True
    """

    start_s: Tensor
    end_s: Tensor
    phase: Tensor
    extent_st: Tensor
    rate_hz: Tensor


class Expression(NamedTuple):
    """All that decides a pitch curve.

    Attributes:
        drift_st: ``(..., knots)`` of a cubic B-spline, a knot every `DRIFT_KNOT_S` from time 0.

    Examples:
        >>> expression = fit_expression(analyze("erhu.wav.ava.json"), steps=1).expression
        >>> expression.to(torch.float64).melody.pitch_midi.dtype
        torch.float64
    """

    melody: Melody
    vibratos: Vibratos
    drift_st: Tensor

    def to(self, *where: torch.device | torch.dtype | str) -> "Expression":
        """On another device, in another floating-point type, or both."""

        def move(tensor: Tensor) -> Tensor:
            return tensor.to(*where)  # type: ignore[call-overload]

        melody = Melody(*map(move, self.melody))
        return Expression(
            melody._replace(joined=melody.joined.bool()),
            Vibratos(*map(move, self.vibratos)),
            move(self.drift_st),
        )


class Rendering(NamedTuple):
    """A pitch that is finite everywhere, and where a note sounds. Both are ``(..., frames)``.

    Examples:
        >>> expression = fit_expression(analyze("erhu.wav.ava.json"), steps=1).expression
        >>> render(expression, torch.tensor([0.4, 1000.0])).voiced
        tensor([ True, False])
    """

    pitch_midi: Tensor
    voiced: Tensor


@full_precision
def render(expression: Expression, times_s: Tensor) -> Rendering:
    """Draw the pitch curve of an expression.

    The pitch carries gradients to every parameter but the notes' ``end_s``. The cost is linear in
    the frames and does not depend on the number of notes.

    Args:
        expression: With any leading axes ``(...)``.
        times_s: ``(frames,)`` or ``(..., frames)``.

    Returns:
        The pitch in MIDI numbers and where a note sounds, each ``(..., frames)``.

    Examples:
        >>> expression = fit_expression(analyze("plain.wav"), steps=10).expression
        >>> render(expression, torch.tensor([0.3, 0.5])).pitch_midi.round()
        tensor([66., 66.])
    """
    times_s = times_s.expand(*expression.drift_st.shape[:-1], -1)
    notes = render_melody(expression.melody, times_s)
    vibrato_st = render_vibratos(expression.vibratos, times_s)
    drift_st = render_drift(expression.drift_st, times_s)
    return Rendering(notes.pitch_midi + vibrato_st + drift_st, notes.voiced)


def render_melody(melody: Melody, times_s: Tensor) -> Rendering:
    """A staircase of notes, with each joined step replaced by its logistic curve."""
    interval_st = melody.pitch_midi.diff(prepend=melody.pitch_midi[..., :1]) * melody.joined
    slope = melody.speed.where(interval_st >= 0, -melody.speed)
    midpoint_s = melody.start_s + melody.halfway_s + halfway_lead(melody.asymmetry) / slope

    # A table with a row for each note, of the transitions around it.
    count = melody.start_s.shape[-1]
    shift = torch.arange(1 - _REACH, _REACH + 1, device=times_s.device)
    wanted = torch.arange(count, device=times_s.device)[:, None] + shift
    near = wanted.clamp(0, count - 1)
    chain = (~melody.joined).cumsum(-1)
    step_st = interval_st[..., near] * ((near == wanted) & (chain[..., near] == chain[..., None]))
    # Each curve runs between 0 and its size. Subtract from the note's pitch the curves that are at
    # their top during the note: rises that have passed, and falls that are still to come.
    at_top = (step_st >= 0) == (shift <= 0)
    floor_midi = melody.pitch_midi - (step_st.abs() * at_top).sum(-1)
    columns = (step_st.abs(), slope[..., near], midpoint_s[..., near], melody.asymmetry[..., near])

    note = _last_started(melody.start_s, times_s)
    size_st, *shape = (_rows(column, note) for column in columns)
    curves = LogisticParameters(torch.zeros_like(size_st), size_st, *shape)
    pitch_midi = logistic_curve(times_s[..., None, None], curves).sum((-2, -1))
    voiced = (times_s >= melody.start_s.gather(-1, note)) & (
        times_s < melody.end_s.gather(-1, note)
    )
    return Rendering(pitch_midi + floor_midi.gather(-1, note), voiced)


def halfway_lead(asymmetry: Tensor) -> Tensor:
    """``G (M - t)`` at the time ``t`` when a logistic curve is half way."""
    return torch.expm1(math.log(2) * asymmetry).log()


def render_vibratos(vibratos: Vibratos, times_s: Tensor) -> Tensor:
    """The vibratos' share of the pitch, in semitones."""
    knots = vibratos.rate_hz.shape[-1]
    rate_hz, extent_st = vibratos.rate_hz, vibratos.extent_st
    rate_step, extent_step = (pad(x.diff(), (0, 1)) for x in (rate_hz, extent_st))
    cycles = (rate_hz + rate_step / 2) * VIBRATO_KNOT_S
    cycles_before = cycles.cumsum(-1) - cycles + vibratos.phase[..., None] / math.tau

    which = _last_started(vibratos.start_s, times_s)
    since_s = times_s - vibratos.start_s.gather(-1, which)
    until_s = vibratos.end_s.gather(-1, which) - times_s
    knot = (since_s / VIBRATO_KNOT_S).long().clamp(0, knots - 1)
    along = since_s / VIBRATO_KNOT_S - knot

    def at_knot(values: Tensor) -> Tensor:
        return values.flatten(-2).gather(-1, which * knots + knot)

    mean_rate_hz = at_knot(rate_hz) + at_knot(rate_step) * along / 2
    phase = math.tau * (at_knot(cycles_before) + mean_rate_hz * along * VIBRATO_KNOT_S)
    fade = smoothstep(torch.minimum(since_s, until_s) / _FADE_S)
    return fade * (at_knot(extent_st) + at_knot(extent_step) * along) * phase.sin()


def render_drift(drift_st: Tensor, times_s: Tensor) -> Tensor:
    """The drift's share of the pitch, in semitones."""
    position = times_s / DRIFT_KNOT_S
    knot = position.floor()[..., None] + torch.arange(-1, 3, device=times_s.device)
    distance = (position[..., None] - knot).abs()
    weight = ((2 - distance) ** 3 - 4 * (1 - distance).clamp(min=0) ** 3) / 6
    index = knot.long().clamp(0, drift_st.shape[-1] - 1)
    return (drift_st.gather(-1, index.flatten(-2)).view_as(weight) * weight).sum(-1)


def smoothstep(x: Tensor) -> Tensor:
    """From 0 at ``x <= 0`` to 1 at ``x >= 1``, level at both ends."""
    x = x.clamp(0, 1)
    return x * x * (3 - 2 * x)


def _last_started(starts_s: Tensor, times_s: Tensor) -> Tensor:
    """The index of the last event that has started by each time, or 0 if none has."""
    started = torch.searchsorted(starts_s.detach().contiguous(), times_s.contiguous(), right=True)
    return (started - 1).clamp(min=0)


def _rows(table: Tensor, index: Tensor) -> Tensor:
    """Rows ``(..., frames)`` of ``(..., rows, columns)``."""
    return table.gather(-2, index[..., None].expand(*index.shape, table.shape[-1]))
