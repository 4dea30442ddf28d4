"""A distance between performances by their vibrato and slides, whatever the vibrato's phase."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d

from ava_torch.core.errors import UsageError
from ava_torch.core.masks import hold_over_gaps
from ava_torch.ops.precision import full_precision
from ava_torch.pitch import refine_pitch, track_pitch
from ava_torch.vibrato.centre import find_centre

_JITTER_S = 0.04
_WINDOW_S = 0.5  # Two cycles of a slow vibrato, over which its phase cancels.
_SLIDE_WINDOW_S = 0.06
_FAINT_ST = 0.02
_MOVING_ST_PER_S = 3.0


class ExpressionDistance(NamedTuple):
    """Each ``(...)``, and 0 for performances that differ only in key and in the vibrato's phase.

    Attributes:
        rate: The mean log ratio of the rates, where the reference has a vibrato.
        extent: The mean log ratio of the extents.
        slide: How differently the notes move, as a share of how far they move, from 0 to 1.

    Examples:
        >>> angle = 2 * torch.pi * 6 * torch.arange(300) / 100
        >>> distance = ExpressionLoss(hop_s=0.01).terms(0.4 * angle.sin(), 0.8 * angle.sin())
        >>> f"{distance.rate:.1f}, {distance.extent:.1f}"  # The logarithm of 2 is 0.7.
        '0.0, 0.7'
    """

    rate: Tensor
    extent: Tensor
    slide: Tensor


class ExpressionLoss(nn.Module):
    """Compares two batches of audio or of curves that play the same notes at the same times.

    Args:
        sample_rate: In Hz, to compare audio ``(..., samples)`` of one clean line each.
        hop_s: Or the time between frames, to compare MIDI numbers ``(..., frames)``.
        weights: Of the rate, the extent and the slides in the sum.

    Examples:
        >>> angle = 2 * torch.pi * 6 * torch.arange(300) / 100
        >>> loss = ExpressionLoss(hop_s=0.01)
        >>> [round(float(loss(0.4 * angle.sin(), x)), 1) for x in (0.4 * angle.cos(), angle.sin())]
        [0.0, 0.9]
    """

    def __init__(
        self,
        sample_rate: float | None = None,
        *,
        hop_s: float | None = None,
        weights: tuple[float, float, float] = (2.0, 1.0, 1.0),
    ) -> None:
        super().__init__()
        if (sample_rate is None) == (hop_s is None):
            raise UsageError("give either the sample rate of audio or the hop of curves.")
        self.sample_rate, self.hop_s, self.weights = sample_rate, hop_s, weights

    def forward(self, estimate: Tensor, reference: Tensor, voiced: Tensor | None = None) -> Tensor:
        """The weighted sum of the `terms`, ``(...)``."""
        terms = zip(self.weights, self.terms(estimate, reference, voiced), strict=True)
        return torch.stack([weight * term for weight, term in terms]).sum(0)

    @full_precision
    def terms(
        self, estimate: Tensor, reference: Tensor, voiced: Tensor | None = None
    ) -> ExpressionDistance:
        """The three distances.

        For curves, ``voiced`` marks the frames that count; audio is tracked.
        """
        if estimate.shape != reference.shape or (self.sample_rate and voiced is not None):
            shapes = f"{tuple(estimate.shape)} and {tuple(reference.shape)}"
            raise UsageError(f"give tensors of one shape, and a mask only for curves: {shapes}.")
        both, hop_s = torch.stack((estimate, reference)).flatten(0, -2), self.hop_s or 0.0
        if self.sample_rate:
            curve = track_pitch(both, self.sample_rate)
            both, hop_s = refine_pitch(both, self.sample_rate, curve), curve.hop_s
            voiced = curve.voiced.unflatten(0, (2, -1)).all(0)
        elif voiced is None:
            voiced = torch.ones_like(estimate, dtype=torch.bool)
        else:
            voiced = voiced.expand_as(estimate)
        terms = _distance(both, voiced.reshape(-1, both.shape[-1]).repeat(2, 1), hop_s)
        return ExpressionDistance(*(term.reshape(estimate.shape[:-1]) for term in terms))


def _distance(pitch_midi: Tensor, voiced: Tensor, hop_s: float) -> ExpressionDistance:
    """The distance between the first and the second half of the rows of ``(rows, frames)``."""
    rows, frames = pitch_midi.shape
    if frames * hop_s < _WINDOW_S / 2:
        raise UsageError(f"expression needs {_WINDOW_S / 2} s or more, not {frames * hop_s:.2f} s.")
    pitch_st = hold_over_gaps(pitch_midi.where(voiced, 0), voiced)
    pitch_st = pitch_st - pitch_st[:, :1]
    line_st = find_centre(
        pitch_st, torch.full((rows,), frames, device=voiced.device), hop_s
    ).line_st
    joined = (voiced[:, 1:] & voiced[:, :-1]).to(pitch_st.dtype)

    def mean_near(values: Tensor, weight: Tensor, window_s: float) -> Tensor:
        reach = max(round(window_s / hop_s / 2), 1)
        window = torch.hann_window(2 * reach + 3, False, dtype=values.dtype, device=values.device)
        sums = (
            conv1d(x[:, None], window[None, None], padding=reach + 1)
            for x in (values * weight, weight)
        )
        total, mass = sums
        return (total / (mass + 1e-3))[:, 0]

    # Where the reference moves from note to note, slides are compared and vibratos are not.
    speed = mean_near(line_st.diff() / hop_s, joined, _SLIDE_WINDOW_S)
    travel = mean_near(speed, joined, _WINDOW_S / 2).chunk(2)[1].repeat(2, 1)
    held = joined / (1 + (travel / _MOVING_ST_PER_S) ** 4)

    modulation_st = mean_near(pitch_st - line_st, voiced.to(held.dtype), _JITTER_S)
    power = mean_near((modulation_st[:, 1:] + modulation_st[:, :-1]).square() / 2, held, _WINDOW_S)
    motion = mean_near(2 * (modulation_st.diff() / hop_s).square(), held, _WINDOW_S)
    log_extent = (power + _FAINT_ST**2).log() / 2
    log_rate = (motion + (math.tau * 6 * _FAINT_ST) ** 2).log() / 2 - log_extent
    vibrating = (power / (power + (2 * _FAINT_ST) ** 2)).chunk(2)[1]
    held, joined = held.chunk(2)[1], joined.chunk(2)[1]

    def apart(values: Tensor, weight: Tensor) -> Tensor:
        return (torch.sub(*values.chunk(2)).abs() * weight).sum(-1)

    moving = joined - held
    moved = torch.add(*speed.abs().chunk(2)).mul(moving).sum(-1) + 0.5 / hop_s
    return ExpressionDistance(
        rate=apart(log_rate, held * vibrating) / (held.sum(-1) + 1),
        extent=apart(log_extent, held) / (held.sum(-1) + 1),
        slide=apart(speed, moving) / moved,
    )
