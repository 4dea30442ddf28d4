"""Helpers for speed on a CPU: working in cache-sized blocks, and choosing compiled loops."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.autograd import forward_ad


def is_eager_cpu(tensor: Tensor) -> bool:
    """Whether ``tensor`` holds real values in main memory, and nothing is tracing it."""
    if torch.compiler.is_compiling() or type(tensor) is not Tensor:
        return False
    return tensor.is_cpu and not torch._C._functorch.is_functorch_wrapped_tensor(tensor)


def is_tracked(tensor: Tensor) -> bool:
    """Whether a derivative may be wanted through ``tensor``, in reverse or in forward mode."""
    if tensor.requires_grad and torch.is_grad_enabled():
        return True
    if torch.compiler.is_compiling():
        return False
    wrapped = torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    return wrapped or forward_ad.unpack_dual(tensor).tangent is not None


def suits_kernel(*tensors: Tensor) -> bool:
    """Whether a compiled loop, which knows neither devices nor gradients, can take these."""
    return all(
        is_eager_cpu(x) and x.dtype in (torch.float32, torch.float64) and not is_tracked(x)
        for x in tensors
    )


def in_blocks(
    function: Callable[..., Sequence[Tensor]], *inputs: Tensor, rows: int, device_rows: int = 0
) -> Sequence[Tensor]:
    """Compute ``function(*inputs)`` in blocks of ``rows`` along the first axis.

    On a CPU, a chain of cheap operations runs several times faster when its temporaries stay in the
    cache. Other devices prefer a few large kernels, so they get everything at once. Set
    ``device_rows`` if the input could be long enough to fill their memory.
    """
    rows = rows if is_eager_cpu(inputs[0]) else device_rows
    if not rows or len(inputs[0]) <= rows:
        return function(*inputs)
    blocks = zip(*(tensor.split(rows) for tensor in inputs), strict=True)
    results = [function(*block) for block in blocks]
    return [torch.cat(parts) for parts in zip(*results, strict=True)]
