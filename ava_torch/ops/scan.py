"""A recursion over time, in a number of steps that grows with the logarithm of the length."""

from collections.abc import Callable

import torch
from torch import Tensor

Combine = Callable[[Tensor, Tensor], Tensor]


def scan(first: Tensor, steps: Tensor, compose: Combine, advance: Combine) -> Tensor:
    """Every state of ``state[t + 1] = advance(state[t], steps[t])``, ``first`` included.

    Time is the last axis, of size 1 in ``first``. ``compose(a, b)`` is the one step that does ``a``
    and then ``b``. Composing neighbours halves the problem, so the total work stays linear.
    """
    count = steps.shape[-1]
    if count == 0:
        return first
    even_steps, odd_steps = steps[..., 0::2], steps[..., 1::2]
    even = scan(first, compose(even_steps[..., : count // 2], odd_steps), compose, advance)
    paired = even_steps.shape[-1]
    odd = advance(even[..., :paired], even_steps)
    woven = torch.stack((even[..., :paired], odd), -1).flatten(-2)
    return torch.cat((woven, even[..., paired:]), -1)
