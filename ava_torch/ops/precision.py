"""Run functions in float32, as half precision cannot hold a pitch, a phase or a long sum."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_HALF = (torch.float16, torch.bfloat16)
_AUTOCAST_DEVICES = ("cpu", "cuda", "mps")


def full_precision(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run in float32 at least, whatever autocast says.

    Under autocast the result is float32, as that of ``torch.logsumexp`` is. Otherwise
    half-precision inputs get their own type back.
    """

    @wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        tensors = _tensors_in((*args, *kwargs.values()))
        device = tensors[0].device.type if tensors else "cpu"
        autocast = device in _AUTOCAST_DEVICES and torch.is_autocast_enabled(device)
        floats = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
        halves = [dtype for dtype in floats if dtype in _HALF]
        if not (autocast or halves):
            return function(*args, **kwargs)
        wide = [_cast(x, _HALF, torch.float32) for x in args]
        named = {name: _cast(x, _HALF, torch.float32) for name, x in kwargs.items()}
        if autocast:
            with torch.autocast(device, enabled=False):
                return function(*wide, **named)
        result = function(*wide, **named)
        return _cast(result, (torch.float32,), halves[0]) if halves == floats else result

    return wrapper


def fastest_dtype(device: torch.device) -> torch.dtype:
    """The dtype for networks that were trained in bfloat16.

    It is bfloat16 on a CPU that has instructions for it, and float32 elsewhere.

    Native bfloat16 is nearly twice as fast as float32. Other CPUs emulate it, and slowly.
    """
    is_native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if device.type == "cpu" and is_native() else torch.float32


def _tensors_in(value: object) -> list[Tensor]:
    if isinstance(value, tuple):
        return [tensor for item in value for tensor in _tensors_in(item)]
    return [value] if isinstance(value, Tensor) else []


def _cast(value: Any, sources: tuple[torch.dtype, ...], target: torch.dtype) -> Any:
    if isinstance(value, tuple):
        items = [_cast(item, sources, target) for item in value]
        return tuple(items) if type(value) is tuple else type(value)(*items)
    return value.to(target) if isinstance(value, Tensor) and value.dtype in sources else value
