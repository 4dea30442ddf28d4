"""A distance between sounds that ignores their phase: a loss, and a measure of damage."""

from collections.abc import Sequence

from torch import Tensor, nn

from ava_torch.core.errors import AvaError


class MelDistance(nn.Module):
    """The mean absolute difference in decibels between the mel spectrograms of two sounds.

    Args:
        windows_s: The distance is averaged over these window lengths. Short windows follow a
            vibrato; long ones tell near pitches apart.
        floor_db: What is further than this under the reference's peak counts as silence.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        windows_s: Sequence[float] = (0.023, 0.046, 0.093),
        floor_db: float = 80.0,
    ) -> None:
        super().__init__()
        try:
            from torchaudio.transforms import MelSpectrogram
        except (ImportError, OSError, RuntimeError) as error:
            raise AvaError(
                f"torchaudio cannot be imported ({error}). It has to be built for the installed "
                "torch: install both from one index, with `pip install torch torchaudio`."
            ) from error
        sizes = [2 * round(window_s * sample_rate / 2) for window_s in windows_s]
        # A window that hung over an end would see the phase there, and so would every gradient.
        self.spectrograms = nn.ModuleList(
            MelSpectrogram(
                sample_rate, n, hop_length=n // 4, n_mels=min(n // 12, 128), center=False
            )
            for n in sizes
        )
        self.floor = 10 ** (-floor_db / 10)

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
