"""Which pitch is the leading line's, whether it sounds, and what surrounds it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.pitch.melody.spectra import BINS_PER_ST, CHANNELS, SEMITONES, Image

_WIDTH, _CONTEXT_WIDTH = 32, 64
_DILATIONS = ((1, 1), (2, 2), (4, 4), (8, 1))  # In time and in pitch.
_CONTEXT_DILATIONS = (1, 2, 4, 8, 16)
_DB_PER_UNIT = 10.0


class Salience(NamedTuple):
    """Each ``(batch, frames)``, but for the pitch's last axis of bins.

    Attributes:
        pitch, voicing: Logits.
        accompaniment_db: The level of all other instruments, against the line's.
        reverberation_db: The level of what arrives over 30 ms late, against the rest.
        second_line: The logit of there being another line nearly as loud.
    """

    pitch: Tensor
    voicing: Tensor
    accompaniment_db: Tensor
    reverberation_db: Tensor
    second_line: Tensor


class SalienceNetwork(nn.Module):
    """Convolutions over time and pitch, told twice what stands out at any other pitch.

    Folding a semitone's bins and a step's frames into channels makes the image six times smaller,
    and the middle layers halve it again: that is what makes it fast.
    """

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Linear(CHANNELS, _WIDTH)
        self.register = nn.Parameter(torch.zeros(SEMITONES, _WIDTH))
        self.first, self.last = _convolution(1, 1), _convolution(1, 1)
        self.middle = nn.ModuleList(_convolution(*dilation) for dilation in _DILATIONS)
        self.gather = nn.Conv1d(_WIDTH + 1, _CONTEXT_WIDTH, 1)
        self.context = nn.ModuleList(_in_time(_CONTEXT_WIDTH, d) for d in _CONTEXT_DILATIONS)
        self.gather_again = nn.Conv1d(_WIDTH, _CONTEXT_WIDTH, 3, padding=1)
        self.context_again = _in_time(_CONTEXT_WIDTH, 3)
        self.tell = nn.ModuleList(nn.Conv1d(_CONTEXT_WIDTH, _WIDTH, 1) for _ in range(2))
        self.pitch = nn.Linear(_WIDTH, 2 * BINS_PER_ST)
        self.summary = nn.Conv1d(2 * _WIDTH + _CONTEXT_WIDTH, _CONTEXT_WIDTH, 3, padding=1)
        self.heads = nn.Conv1d(_CONTEXT_WIDTH, 2 * 4, 1)

    def forward(self, image: Image, real: Tensor | None = None) -> Salience:
        """``real`` is ``(batch, steps)``, false on padding, which comes in pairs of steps."""

        def unpadded(hidden: Tensor) -> Tensor:
            if real is None:
                return hidden
            mask = real[:, None, :: real.shape[1] // hidden.shape[2]]
            return hidden * (mask[..., None] if hidden.ndim == 4 else mask)

        def residual(layer: nn.Module, hidden: Tensor) -> Tensor:
            return hidden + layer(unpadded(hidden)).relu_()

        fine = self.entry(image.harmonics)
        fine = residual(self.first, (fine + self.register.to(fine)).relu_().permute(0, 3, 1, 2))
        coarse = residual(self.middle[0], nn.functional.avg_pool2d(fine, (2, 1)))
        context = self.gather(torch.cat((_peaks(coarse), image.level[:, None, ::2]), 1))
        for layer in self.context:
            context = residual(layer, context)
        coarse = coarse + _as_image(self.tell[0](context))
        for layer in self.middle[1:]:
            coarse = residual(layer, coarse)
        context = context + self.gather_again(unpadded(_peaks(coarse))).relu_()
        context = residual(self.context_again, context)
        coarse = coarse + _as_image(self.tell[1](context))

        fine = residual(self.last, fine + nn.functional.interpolate(coarse, scale_factor=(2, 1)))
        cells = fine.permute(0, 2, 3, 1)  # As they lie in memory.
        pitch = self.pitch(cells).unflatten(-1, (2, -1)).transpose(2, 3).flatten(3).flatten(1, 2)
        likeliest = pitch.unflatten(1, (-1, 2)).sum(2).argmax(-1) // BINS_PER_ST
        at_line = cells.gather(2, likeliest[..., None, None].expand(-1, -1, 1, _WIDTH))[:, :, 0]
        seen = (at_line.mT, _peaks(fine), context.repeat_interleave(2, -1))
        heads = self.heads(self.summary(unpadded(torch.cat(seen, 1))).relu_())
        voicing, others, room, second = heads.unflatten(1, (4, 2)).mT.flatten(2).unbind(1)
        return Salience(pitch, voicing, _DB_PER_UNIT * others, _DB_PER_UNIT * room, second)


def _peaks(hidden: Tensor) -> Tensor:
    """Each channel's maximum over pitch. Pooling is several times faster than ``amax``."""
    return nn.functional.max_pool2d(hidden, (1, SEMITONES)).squeeze(-1)


def _as_image(context: Tensor) -> Tensor:
    return context[..., None].contiguous(memory_format=torch.channels_last)


def _convolution(*dilation: int) -> nn.Conv2d:
    return nn.Conv2d(_WIDTH, _WIDTH, 3, padding=dilation, dilation=dilation)  # type: ignore[arg-type]


def _in_time(width: int, dilation: int) -> nn.Conv1d:
    return nn.Conv1d(width, width, 3, padding=dilation, dilation=dilation)
