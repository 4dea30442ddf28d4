"""The curve model as a layer to optimise."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ava_torch.synthesis.expression import (
    VIBRATO_KNOT_S,
    Expression,
    Melody,
    Rendering,
    Vibratos,
    render,
)

# How far each parameter moves for a unit of its weight, which is about its uncertainty at the
# start. One learning rate then suits them all.
_PITCH_ST, _EXTENT_ST, _DRIFT_ST = 0.5, 0.25, 0.25
_HALFWAY_S, _ONSET_S = 0.03, 0.05
_RATE_RANGE_HZ = (2.0, 16.0)
_SPEED_RANGE = (3.0, 1500.0)
_ASYMMETRY_RANGE = (0.05, 20.0)


class CurveModel(nn.Module):
    """A learnable `Expression`. Every weight is an offset from ``initial``, and starts at 0.

    The notes keep their times. Adam at a learning rate of about 0.1 suits it.

    Examples:
        >>> fit = fit_expression(analyze("erhu.wav.ava.json"), steps=1)
        >>> model = CurveModel(fit.expression)
        >>> model(torch.linspace(0, 1, 100)).pitch_midi.sum().backward()
        >>> bool(model.pitch.grad.any())
        True
    """

    def __init__(self, initial: Expression) -> None:
        super().__init__()
        melody, vibratos, drift_st = initial
        for group, record in (("melody", melody), ("vibratos", vibratos)):
            for name, value in record._asdict().items():
                self.register_buffer(f"{group}_{name}", value.detach().clone())
        self.register_buffer("drift_st", drift_st.detach().clone())
        self.pitch, self.halfway, self.speed, self.asymmetry = (
            nn.Parameter(torch.zeros_like(melody.pitch_midi)) for _ in range(4)
        )
        self.onset, self.offset = (nn.Parameter(torch.zeros_like(vibratos.phase)) for _ in range(2))
        self.extent = nn.Parameter(torch.zeros_like(vibratos.extent_st))
        # A change of rate would move every later cycle. These, the coefficients of a spline of
        # phase in radians, move only the cycles near them.
        self.phase = nn.Parameter(torch.zeros_like(pad(vibratos.rate_hz, (0, 1))))
        self.drift = nn.Parameter(torch.zeros_like(drift_st))

    @property
    def expression(self) -> Expression:
        """The parameters as they stand, with gradients."""
        drift_st = self.get_buffer("drift_st") + _DRIFT_ST * self.drift
        return Expression(self._melody(), self._vibratos(), drift_st)

    def forward(self, times_s: Tensor) -> Rendering:
        """See `render`."""
        return render(self.expression, times_s)

    def _melody(self) -> Melody:
        first = Melody(*(self.get_buffer(f"melody_{name}") for name in Melody._fields))
        return first._replace(
            pitch_midi=first.pitch_midi + _PITCH_ST * self.pitch,
            halfway_s=first.halfway_s + _HALFWAY_S * self.halfway,
            speed=(first.speed * self.speed.exp()).clamp(*_SPEED_RANGE),
            asymmetry=(first.asymmetry * self.asymmetry.exp()).clamp(*_ASYMMETRY_RANGE),
        )

    def _vibratos(self) -> Vibratos:
        first = Vibratos(*(self.get_buffer(f"vibratos_{name}") for name in Vibratos._fields))
        # Bounded, so that the vibratos stay in order.
        later_s, longer_s = (_ONSET_S * x.tanh() for x in (self.onset, self.offset))
        later_s = later_s * (first.end_s - first.start_s > 2 * _ONSET_S)
        skipped = math.tau * first.rate_hz[..., 0] * later_s
        rate_hz = first.rate_hz + self.phase.diff() / (math.tau * VIBRATO_KNOT_S)
        return Vibratos(
            start_s=first.start_s + later_s,
            end_s=first.end_s + longer_s,
            phase=first.phase + self.phase[..., :2].mean(-1) + skipped,
            extent_st=(first.extent_st + _EXTENT_ST * self.extent).abs(),
            rate_hz=rate_hz.clamp(*_RATE_RANGE_HZ),
        )
