"""The strongest oscillation in each window of a pitch curve."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.ops.fdm import fdm


class Oscillation(NamedTuple):
    """The strongest accepted mode in the band, ``(..., windows)``; zeros where there is none.

    Attributes:
        extent_st: The amplitude at the window's centre, at most the window's own range.
        found: Whether there is such a mode.
        centre: The frame that each window is centred on, ``(windows,)``.
    """

    rate_hz: Tensor
    extent_st: Tensor
    damping: Tensor
    error: Tensor
    found: Tensor
    centre: Tensor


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
) -> Oscillation:
    """Slide the FDM along curves, with each window's mean removed.

    Windows are centred on frame 0 and on every ``step_s`` after it (by default a quarter window).
    Beyond its ends a curve holds its value, so padding never reaches the result.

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

    Returns:
        The strongest oscillation, each field ``(..., windows)``.

    Examples:
        >>> pitch_midi = 69 + 0.4 * torch.sin(2 * torch.pi * 8 * 0.005 * torch.arange(200))
        >>> round(float(framewise_fdm(pitch_midi, hop_s=0.005).rate_hz.median()))
        8
    """
    reach = max(2, int(window_s / hop_s / 2))
    step = max(1, round((window_s / 4 if step_s is None else step_s) / hop_s))
    frames, device = pitch_midi.shape[-1], pitch_midi.device
    if lengths is None:
        lengths = torch.full(pitch_midi.shape[:-1], frames, device=device)
    index = torch.arange(-reach, frames + reach, device=device)
    extended = pitch_midi.gather(-1, index.minimum(lengths[..., None] - 1).clamp(min=0))
    windows = extended.unfold(-1, 2 * reach + 1, step)
    # Subtracting a sample first is exact, so that a flat window is exactly zero.
    windows = windows - windows[..., reach, None]
    windows = windows - windows.mean(-1, keepdim=True)
    modes = fdm(
        windows,
        hop_s,
        fmin_hz=fmin_hz,
        fmax_hz=min(fmax_hz, 0.5 / hop_s),
        basis_size=basis_size,
        iterations=iterations,
    )

    centre = torch.arange(0, frames, step, device=device)
    usable = modes.accepted & (modes.frequency_hz >= fmin_hz) & (modes.frequency_hz <= fmax_hz)
    best = modes.amplitude.where(usable, -1).argmax(-1, keepdim=True)
    found = usable.any(-1) & (centre < lengths[..., None])
    rate_hz, extent_st, damping, error = (
        field.gather(-1, best).squeeze(-1) * found
        for field in (modes.frequency_hz, modes.amplitude, modes.damping, modes.error)
    )
    extent_st = extent_st.minimum(windows.amax(-1) - windows.amin(-1))
    return Oscillation(rate_hz, extent_st, damping, error, found, centre)


class FramewiseFDM(nn.Module):
    """`framewise_fdm` as a layer. It has no weights."""

    def __init__(
        self,
        hop_s: float,
        *,
        window_s: float = 0.125,
        step_s: float | None = None,
        basis_size: int | None = None,
    ) -> None:
        super().__init__()
        self.hop_s = hop_s
        self.window_s = window_s
        self.step_s = step_s
        self.basis_size = basis_size

    def forward(self, pitch_midi: Tensor, lengths: Tensor | None = None) -> Oscillation:
        return framewise_fdm(
            pitch_midi,
            self.hop_s,
            lengths=lengths,
            window_s=self.window_s,
            step_s=self.step_s,
            basis_size=self.basis_size,
        )
