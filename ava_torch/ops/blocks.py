"""Working through independent rows in pieces that fit the CPU's cache."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


def is_eager_cpu(tensor: Tensor) -> bool:
    """Whether ``tensor`` holds real values in main memory, and nothing is tracing it."""
    return not torch.compiler.is_compiling() and type(tensor) is Tensor and tensor.is_cpu


def in_blocks(
    function: Callable[..., Sequence[Tensor]], *inputs: Tensor, rows: int
) -> Sequence[Tensor]:
    """``function(*inputs)``, on the CPU ``rows`` of the first axis at a time.

    A chain of cheap operations runs several times faster when its temporaries stay in the cache.
    Other devices want few, large kernels, and get everything at once.
    """
    if not is_eager_cpu(inputs[0]) or len(inputs[0]) <= rows:
        return function(*inputs)
    blocks = zip(*(tensor.split(rows) for tensor in inputs), strict=True)
    results = [function(*block) for block in blocks]
    return [torch.cat(parts) for parts in zip(*results, strict=True)]
