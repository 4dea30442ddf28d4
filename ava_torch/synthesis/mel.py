"""A distance between sounds that ignores their phase: a loss, and a measure of damage."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ava_torch.ops.precision import full_precision


class MelDistance(nn.Module):
    """The mean absolute difference in decibels between the mel spectrograms of two sounds.

    Args:
        windows_s: The distance is averaged over these window lengths. Short windows follow a
            vibrato; long ones tell near pitches apart.
        floor_db: What is further than this under the reference's peak counts as silence.

    Examples:
        >>> noise = torch.randn(8000)
        >>> round(float(MelDistance(16000)(noise / 2, noise)))  # Half the amplitude is 6 dB.
        6
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        windows_s: Sequence[float] = (0.023, 0.046, 0.093),
        floor_db: float = 80.0,
    ) -> None:
        super().__init__()
        sizes = [2 * round(window_s * sample_rate / 2) for window_s in windows_s]
        self.spectrograms = nn.ModuleList(MelSpectrogram(sample_rate, size) for size in sizes)
        self.floor = 10 ** (-floor_db / 10)

    @full_precision
    def forward(self, audio: Tensor, reference: Tensor) -> Tensor:
        """``(..., samples)`` twice, no shorter than the longest window, to ``(...)``."""
        total = audio.new_zeros(audio.shape[:-1])
        for spectrogram in self.spectrograms:
            ours, theirs = spectrogram(audio), spectrogram(reference)
            floor = self.floor * theirs.amax((-2, -1), keepdim=True) + 1e-20
            total = total + 10 * ((ours + floor).log10() - (theirs + floor).log10()).abs().mean(
                (-2, -1)
            )
        return total / len(self.spectrograms)


class MelSpectrogram(nn.Module):
    """Power ``(..., frames, bands)``, in windows of ``size`` that overlap by three quarters."""

    window: Tensor
    bands: Tensor

    def __init__(self, sample_rate: int, size: int, top_hz: float | None = None) -> None:
        super().__init__()
        from librosa.filters import mel

        bands = mel(
            sr=sample_rate,
            n_fft=size,
            n_mels=min(size // 12, 128),
            fmax=top_hz,
            htk=True,
            norm=None,
        )
        self.register_buffer("window", torch.hann_window(size), persistent=False)
        self.register_buffer("bands", torch.from_numpy(bands), persistent=False)

    def forward(self, audio: Tensor) -> Tensor:
        # The audio is not padded, because a window that hung over an end would make the loss and
        # its gradients depend on the phase there.
        frames = audio.unfold(-1, len(self.window), len(self.window) // 4) * self.window.to(audio)
        return torch.view_as_real(torch.fft.rfft(frames)).square().sum(-1) @ self.bands.T.to(audio)
