"""A long recording in pieces, so that the memory which it needs does not grow with its length."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.separation.spectra import hop_at
from ava_torch.synthesis.playback import regrouped


class Surrounded(NamedTuple):
    """A piece with some of its neighbours.

    Attributes:
        start: The number of the first of these samples in the whole recording.
        own: Where the piece itself lies among them.
    """

    samples: Tensor
    start: int
    own: slice


def in_pieces(blocks: Iterable[Tensor], sample_rate: int, frames: int) -> Iterator[Tensor]:
    """Blocks of any size, as pieces of so many frames of the spectrogram, and then what is left."""
    return regrouped(blocks, frames * hop_at(sample_rate))


def surrounded(pieces: Iterator[Tensor], context: int) -> Iterator[Surrounded]:
    """Each piece with ``context`` samples on either side, as far as the recording has them."""
    if (piece := next(pieces, None)) is None:
        return
    before, done = piece[..., :0], 0
    for after in chain(pieces, [before]):
        lead, length = before.shape[-1], piece.shape[-1]
        samples = torch.cat((before, piece, after[..., :context]), -1)
        yield Surrounded(samples, done - lead, slice(lead, lead + length))
        before, piece, done = piece[..., -context:], after, done + length
