"""Which pitch is the leading line's, whether it sounds, and what surrounds it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d

from ava_torch.ops.blocks import in_blocks
from ava_torch.ops.convolution import TimeConvolution, as_row
from ava_torch.pitch.melody.spectra import (
    BINS_PER_ST,
    CHANNELS,
    SEMITONES,
    Spectra,
    harmonic_index,
)

STEPS_TOGETHER = 4
"""The network's slowest layers take this many steps as one, so its input holds a multiple."""

_WIDTH, _CONTEXT_WIDTH = 32, 64
_DILATIONS = ((1, 2), (2, 4), (4, 1))  # In time and in pitch.
_CONTEXT_DILATIONS = (1, 2, 4, 8, 16)
_DB_PER_UNIT = 10.0


class Salience(NamedTuple):
    """Each ``(batch, frames)``, but for the pitch's last axis of bins. All but levels are logits.

    Attributes:
        voicing: Whether a bowed, blown or sung line sounds.
        accompaniment_db: The level of all other instruments, against the line's.
        reverberation_db: The level of what arrives over 30 ms late, against the rest.
        second_line: Whether another line is nearly as loud.
        plucked: Whether a plucked line sounds, and stands out from the rest.
        speech: Whether somebody speaks.
        section: Whether several players have the line in unison.
    """

    pitch: Tensor
    voicing: Tensor
    accompaniment_db: Tensor
    reverberation_db: Tensor
    second_line: Tensor
    plucked: Tensor
    speech: Tensor
    section: Tensor


class SalienceNetwork(nn.Module):
    """Convolutions over time and pitch, which twice receive a summary of all the other pitches.

    Folding a semitone's bins and a step's frames into channels makes the image six times smaller.
    The middle layers then work at a half and a quarter of its rate, which is what makes it fast.
    """

    index: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("index", harmonic_index().flatten(), persistent=False)
        self.entry = nn.Conv2d(CHANNELS, _WIDTH, 1, bias=False)
        self.register = nn.Parameter(torch.zeros(SEMITONES, _WIDTH))
        self.first = nn.Conv2d(_WIDTH, _WIDTH, 3, stride=(2, 1), padding=1)
        self.second, self.last = _convolution((1, 1)), _convolution((1, 1))
        self.middle = nn.ModuleList(_convolution(dilation) for dilation in _DILATIONS)
        self.gather = TimeConvolution(_WIDTH + 1, _CONTEXT_WIDTH, 1)
        self.context = nn.ModuleList(
            TimeConvolution(_CONTEXT_WIDTH, _CONTEXT_WIDTH, 3, d) for d in _CONTEXT_DILATIONS
        )
        self.gather_again = TimeConvolution(_WIDTH, _CONTEXT_WIDTH, 3)
        self.context_again = TimeConvolution(_CONTEXT_WIDTH, _CONTEXT_WIDTH, 3, 3)
        self.tell = nn.ModuleList(TimeConvolution(_CONTEXT_WIDTH, _WIDTH, 1) for _ in range(2))
        self.pitch = nn.Conv2d(_WIDTH, 2 * BINS_PER_ST, 1)
        self.summary = TimeConvolution(2 * _WIDTH + _CONTEXT_WIDTH, _CONTEXT_WIDTH, 3)
        self.judge = nn.ModuleList(
            TimeConvolution(_CONTEXT_WIDTH, _CONTEXT_WIDTH, 3, d) for d in (2, 8, 24)
        )
        self.heads = TimeConvolution(_CONTEXT_WIDTH, 2 * (len(Salience._fields) - 1), 1)

    def forward(self, spectra: Spectra, real: Tensor | None = None) -> Salience:
        """``real`` is ``(batch, steps)``. It is false on padding, in whole `STEPS_TOGETHER`."""

        def unpadded(hidden: Tensor) -> Tensor:
            if real is None:
                return hidden
            return hidden * real[:, None, :: real.shape[1] // hidden.shape[2], None]

        def residual(layer: nn.Module, hidden: Tensor) -> Tensor:
            return _add_to(layer(unpadded(hidden)).relu_(), hidden)

        dtype = self.entry.weight.dtype
        fine = self._embed_harmonics(spectra.bands.to(dtype))
        half = _halved(fine).add_(self.first(unpadded(fine)).relu_())
        half = residual(self.second, half)
        level = as_row(spectra.level[:, None, ::2].to(dtype))
        context = self.gather(torch.cat((_peaks(half), level), 1))
        for layer in self.context:
            context = residual(layer, context)
        half = _add_to(half, self.tell[0](context))

        quarter = pooled = _halved(half)
        for layer in self.middle:
            quarter = residual(layer, quarter)
        half = _add_slower(half, quarter - pooled)
        context = context + self.gather_again(unpadded(_peaks(half))).relu_()
        context = residual(self.context_again, context)
        fine = residual(self.last, _add_slower(fine, _add_to(half, self.tell[1](context))))

        pitch = self.pitch(fine).permute(0, 2, 3, 1).unflatten(-1, (2, -1))
        pitch = pitch.transpose(2, 3).flatten(3).flatten(1, 2).float()
        likeliest = pitch.unflatten(1, (-1, 2)).sum(2).max(-1).indices // BINS_PER_ST
        at_line = fine.gather(3, likeliest[:, None, :, None].expand(-1, _WIDTH, -1, 1))
        seen = torch.cat((at_line, _peaks(fine), context.repeat_interleave(2, 2)), 1)
        summary = self.summary(unpadded(seen)).relu_()
        for layer in self.judge:
            summary = residual(layer, summary)
        heads = self.heads(summary)[..., 0].float().unflatten(1, (-1, 2)).mT.flatten(2)
        voicing, others, room, *rest = heads.unbind(1)
        return Salience(pitch, voicing, _DB_PER_UNIT * others, _DB_PER_UNIT * room, *rest)

    def _embed_harmonics(self, bands: Tensor) -> Tensor:
        """``(batch, width, steps, semitones)``: each pitch's harmonics, mixed down to the width."""

        def enter(steps: Tensor) -> list[Tensor]:
            harmonics = steps.gather(1, self.index.expand(len(steps), -1))
            image = harmonics.view(1, -1, SEMITONES, CHANNELS).permute(0, 3, 1, 2)
            cells = self.entry(image).permute(0, 2, 3, 1)[0]
            return [_add_to(cells, self.register.to(cells)).relu_()]

        (cells,) = in_blocks(enter, bands.flatten(2).flatten(0, 1), rows=256)
        return cells.unflatten(0, (len(bands), -1)).permute(0, 3, 1, 2)


def _peaks(hidden: Tensor) -> Tensor:
    """Each channel's maximum over pitch. Pooling is several times faster than ``amax``."""
    return max_pool2d(hidden, (1, SEMITONES))


def _add_to(hidden: Tensor, other: Tensor) -> Tensor:
    """Their sum. Outside training it overwrites ``hidden``, since a new image is slow to get."""
    return hidden + other if torch.is_grad_enabled() else hidden.add_(other)


def _add_slower(hidden: Tensor, slower: Tensor) -> Tensor:
    """`_add_to`, for a second image that has half as many steps."""
    pairs = hidden.permute(0, 2, 3, 1).unflatten(1, (-1, 2))
    return _add_to(pairs, slower.permute(0, 2, 3, 1)[:, :, None]).flatten(1, 2).permute(0, 3, 1, 2)


def _halved(hidden: Tensor) -> Tensor:
    """The mean of each two steps."""
    return hidden[:, :, ::2].lerp(hidden[:, :, 1::2], 0.5)


def _convolution(dilation: tuple[int, int]) -> nn.Conv2d:
    return nn.Conv2d(_WIDTH, _WIDTH, 3, padding=dilation, dilation=dilation)
