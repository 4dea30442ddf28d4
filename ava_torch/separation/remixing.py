"""Put a changed line back into its recording."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.errors import UsageError
from ava_torch.ops.precision import full_precision
from ava_torch.separation.spectra import BINS, OVERLAP, hop_at, power_of, to_samples, to_spectra

_MOST_GAIN = 4.0


@full_precision
def remix(samples: Tensor, sample_rate: int, line: Tensor, new_line: Tensor) -> Tensor:
    """Give a recording a re-pitched version of its line in place of the line itself.

    A partial that could not be told apart is shared between the line and the accompaniment. Once
    the line is bent, the two shares are out of phase and partly cancel. This restores their level,
    which adding the new line to the accompaniment would not. Wherever the line is unchanged, the
    result has the recording's own samples.

    Args:
        samples: The recording, ``(..., samples)``.
        sample_rate: In Hz.
        line: Its line, from `separate`.
        new_line: That line after a change, in the same shape.

    Returns:
        Samples of the same shape. Gradients reach all three sounds.

    Examples:
        >>> mix = ava_torch.io.read_audio("accompanied.wav").samples
        >>> source = analyze("accompanied.wav").pitch
        >>> line = separate(mix, 44100, source).line
        >>> torch.equal(remix(mix, 44100, line, line), mix)
        True
    """
    if not samples.shape == line.shape == new_line.shape:
        shapes = ", ".join(str(tuple(sound.shape)) for sound in (samples, line, new_line))
        raise UsageError(f"remix needs three sounds of one shape, and got {shapes}.")
    if not samples.numel():
        return samples
    sounds = (x.reshape(-1, samples.shape[-1]) for x in (samples - line, line, new_line))
    lost = [
        _lost_to_cancellation(torch.stack(row), hop_at(sample_rate))
        for row in zip(*sounds, strict=True)
    ]
    # In this order, nothing is rounded where the two lines are the same.
    return samples + (new_line - line + torch.stack(lost).view(samples.shape))


def _lost_to_cancellation(sounds: Tensor, hop: int) -> Tensor:
    """What one channel loses because its new line is not in phase with its old one.

    The rows of ``sounds`` are the accompaniment, the old line and the new line.
    """
    length, margin = sounds.shape[-1], OVERLAP * hop
    padded = pad(sounds, (margin, margin + -length % hop))
    rest, old, new = (to_spectra(sound[None], hop)[..., :BINS] for sound in padded)
    old_size, new_size = ((power_of(x) + 1e-24).sqrt() for x in (old, new))
    # Count only the level that both lines share, or the old line would be boosted at pitches that
    # it has left.
    turned = old_size.minimum(new_size) * (old / old_size - new / new_size)
    lost = (2 * (rest * turned.conj()).real).clamp(min=0)
    gain = (1 + lost / (power_of(rest + new) + 1e-18)).sqrt().clamp(max=_MOST_GAIN)
    return to_samples((gain - 1) * (rest + new), hop)[0, margin : margin + length]
