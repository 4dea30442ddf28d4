"""Short pieces of a recording that comes block by block."""

from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor


def excerpts(blocks: Iterable[Tensor], wanted: Sequence[tuple[int, int]]) -> Iterator[Tensor]:
    """Yield the wanted ranges of samples, which must be sorted by start, until the sound ends."""
    stream, held, first = iter(blocks), torch.zeros(0), 0
    for start, stop in wanted:
        while first + len(held) < stop and (block := next(stream, None)) is not None:
            done = min(start - first, len(held))
            held, first = torch.cat([held[done:], block]), first + done
        if start >= first + len(held):
            return
        yield held[start - first : stop - first]
