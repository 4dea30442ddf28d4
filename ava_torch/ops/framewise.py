"""The strongest oscillation in each window of a pitch curve."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.ops.fdm import fdm
from ava_torch.ops.precision import full_precision


class Oscillation(NamedTuple):
    """The strongest accepted mode in the band, ``(..., windows)``; zeros where there is none.

    Attributes:
        extent_st: The amplitude at the window's centre, bounded by the curve's range there.
        found: Whether there is such a mode.
        centre: The frame that each window is centred on, ``(windows,)``.

    Examples:
        >>> pitch_midi = 69 + 0.4 * torch.sin(2 * torch.pi * 5 * 0.005 * torch.arange(200))
        >>> windows = framewise_fdm(pitch_midi, hop_s=0.005)
        >>> f"{windows.extent_st[windows.found].median():.2f} semitones"
        '0.40 semitones'
    """

    rate_hz: Tensor
    extent_st: Tensor
    damping: Tensor
    error: Tensor
    found: Tensor
    centre: Tensor


@full_precision
def framewise_fdm(
    pitch_midi: Tensor,
    hop_s: float,
    *,
    lengths: Tensor | None = None,
    window_s: float = 0.125,
    step_s: float | None = None,
    fmin_hz: float = 2.0,
    fmax_hz: float = 20.0,
    basis_size: int | None = None,
    iterations: int = 4,
    detrend: str = "line",
) -> Oscillation:
    """Slide the FDM along curves.

    Windows are centred on frame 0 and on every ``step_s`` after it (by default a quarter window).
    Near an end of the curve, a window is moved to stay inside it. With ``detrend="mean"``, the
    curve's end value is repeated instead. Padding never affects the result.

    Args:
        pitch_midi: ``(..., frames)``. Rate, extent and damping carry gradients back to it.
        hop_s: Time between frames.
        lengths: ``(...)``, the frames of each curve that are not padding.
        window_s: The length of a window.
        step_s: Time between windows.
        fmin_hz: The lowest rate that counts.
        fmax_hz: The highest.
        basis_size: See `fdm`.
        iterations: See `fdm`.
        detrend: ``line`` takes out the curve's running mean, and corrects the extent for that. A
            vibrato on a level or a sloping note is then read exactly, from a span of two windows.
            ``mean`` takes out each window's own mean, as the paper does, which reads a slow vibrato
            as faster and narrower than it is.

    Returns:
        The strongest oscillation, each field ``(..., windows)``.

    Examples:
        >>> pitch_midi = 69 + 0.4 * torch.sin(2 * torch.pi * 5 * 0.005 * torch.arange(200))
        >>> found = framewise_fdm(pitch_midi, hop_s=0.005)
        >>> f"{found.rate_hz.median():.2f} Hz, {found.extent_st.median():.2f} st"
        '5.00 Hz, 0.40 st'
    """
    reach = max(2, int(window_s / hop_s / 2))
    step = max(1, round((window_s / 4 if step_s is None else step_s) / hop_s))
    frames, device = pitch_midi.shape[-1], pitch_midi.device
    if lengths is None:
        lengths = torch.full(pitch_midi.shape[:-1], frames, device=device)
    if detrend not in ("line", "mean"):
        raise ValueError(f"detrend must be 'line' or 'mean', got {detrend!r}")
    centre, last = torch.arange(0, frames, step, device=device), lengths[..., None] - 1
    seen = 2 * reach if detrend == "line" else reach
    middle = centre.clamp(min=seen).minimum(last - seen) if detrend == "line" else centre
    index = (middle[..., None] + torch.arange(-seen, seen + 1, device=device)).minimum(
        last[..., None]
    )
    spans = pitch_midi.gather(-1, index.clamp(min=0).flatten(-2)).view(index.shape)
    # Subtracting a sample first is exact, so that a flat window is exactly zero.
    spans = spans - spans[..., seen, None]
    if detrend == "line":
        windows = spans[..., reach:-reach] - spans.unfold(-1, 2 * reach + 1, 1).mean(-1)
    else:
        windows = spans - spans.mean(-1, keepdim=True)

    modes = fdm(
        windows,
        hop_s,
        fmin_hz=fmin_hz,
        fmax_hz=min(fmax_hz, 0.5 / hop_s),
        basis_size=basis_size,
        iterations=iterations,
    )

    usable = modes.accepted & (modes.frequency_hz >= fmin_hz) & (modes.frequency_hz <= fmax_hz)
    best = modes.amplitude.where(usable, -1).argmax(-1, keepdim=True)
    found = usable.any(-1) & (centre < lengths[..., None])
    rate_hz, extent_st, damping, error = (
        field.gather(-1, best).squeeze(-1) * found
        for field in (modes.frequency_hz, modes.amplitude, modes.damping, modes.error)
    )
    widest_st = spans.amax(-1) - spans.amin(-1)
    if detrend == "line":
        extent_st, widest_st = extent_st / _gain(rate_hz, damping, hop_s, reach), 2 * widest_st
    return Oscillation(rate_hz, extent_st.minimum(widest_st), damping, error, found, centre)


def _gain(rate_hz: Tensor, damping: Tensor, hop_s: float, reach: int) -> Tensor:
    """The factor by which subtracting its running mean scales a damped sinusoid."""
    times_s = hop_s * torch.arange(-reach, reach + 1, dtype=rate_hz.dtype, device=rate_hz.device)
    angle, size = (
        2 * torch.pi * rate_hz[..., None] * times_s,
        torch.exp(damping[..., None] * times_s),
    )
    real, imag = 1 - (size * angle.cos()).mean(-1), (size * angle.sin()).mean(-1)
    return (real.square() + imag.square()).clamp(min=1e-6).sqrt()


class FramewiseFDM(nn.Module):
    """`framewise_fdm` as a layer. It has no weights.

    Examples:
        >>> pitch_midi = 69 + 0.4 * torch.sin(2 * torch.pi * 5 * 0.005 * torch.arange(200))
        >>> f"{FramewiseFDM(hop_s=0.005)(pitch_midi).rate_hz.median():.1f} Hz"
        '5.0 Hz'
    """

    def __init__(
        self,
        hop_s: float,
        *,
        window_s: float = 0.125,
        step_s: float | None = None,
        fmin_hz: float = 2.0,
        fmax_hz: float = 20.0,
        basis_size: int | None = None,
        iterations: int = 4,
        detrend: str = "line",
    ) -> None:
        super().__init__()
        self.hop_s, self.window_s, self.step_s = hop_s, window_s, step_s
        self.fmin_hz, self.fmax_hz = fmin_hz, fmax_hz
        self.basis_size, self.iterations, self.detrend = basis_size, iterations, detrend

    def forward(self, pitch_midi: Tensor, lengths: Tensor | None = None) -> Oscillation:
        return framewise_fdm(
            pitch_midi,
            self.hop_s,
            lengths=lengths,
            window_s=self.window_s,
            step_s=self.step_s,
            fmin_hz=self.fmin_hz,
            fmax_hz=self.fmax_hz,
            basis_size=self.basis_size,
            iterations=self.iterations,
            detrend=self.detrend,
        )
