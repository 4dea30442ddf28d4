"""Choosing a device, and living within its memory. Importing this module does not import torch."""

from __future__ import annotations

import logging
import re
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ava_torch.core.errors import AvaError, UsageError, first_line

if TYPE_CHECKING:
    import torch

DEVICES = ("auto", "cpu", "cuda", "mps")

# Only CUDA's allocator has an exception class of its own; the others raise RuntimeError.
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
# Nor do a GPU's other failures have one, but their messages name the backend or its library.
_GPU_WORDS = re.compile(
    r"(?i:\b(cuda|cudnn|cublas|cufft|cusolver|nccl|mps\b))|MPS|Invalid buffer size"
)
_LOG = logging.getLogger(__name__)
_Result = TypeVar("_Result")


def choose_device(name: str | torch.device = "auto") -> torch.device:
    """The device called ``name``; ``auto`` is a GPU if there is one. ``cuda:1`` picks a card."""
    import torch

    name = str(name)
    kind, numbered, index = name.partition(":")
    if name == "cpu":
        return torch.device("cpu")
    if name not in DEVICES and not (kind in ("cuda", "mps") and index.isdecimal()):
        raise UsageError(f"unknown device {name!r}. Choose {', '.join(DEVICES)} or cuda:N.")
    counts = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    if name == "auto":
        return torch.device(next((gpu for gpu, count in counts.items() if count), "cpu"))
    if (int(index) if numbered else 0) >= counts[kind]:
        raise UsageError(f"PyTorch finds no device {name!r} on this machine. Use --device cpu.")
    return torch.device(name)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether the same work in smaller pieces might succeed."""
    if isinstance(error, RuntimeError):
        return any(sign in str(error).lower() for sign in _OUT_OF_MEMORY)
    return isinstance(error, MemoryError)


def is_gpu_failure(error: BaseException) -> bool:
    """Whether a GPU lacks an operation, has run out of memory or has failed in any other way."""
    # An error about a file quotes its name, which may hold any word.
    return not isinstance(error, AvaError | OSError) and bool(_GPU_WORDS.search(str(error)))


def with_cpu_fallback(
    name: str, work: Callable[[str], _Result], *, can_shrink: bool = False
) -> _Result:
    """Call ``work`` with the device's name. If that is ``auto`` and the GPU fails, use ``cpu``.

    Args:
        can_shrink: Whether the caller answers a lack of memory itself, with a smaller batch.
    """
    try:
        return work(name)
    except Exception as error:
        if name != "auto" or not is_gpu_failure(error) or (can_shrink and is_out_of_memory(error)):
            raise
        clear_traceback(error)
        say_falling_back(error)
    return work("cpu")


def say_falling_back(error: Exception) -> None:
    _LOG.warning(f"the GPU cannot do this ({first_line(error)}), so the CPU is used.")


def clear_traceback(error: BaseException | None) -> None:
    """Free the tensors that an error's traceback holds, so that a retry can use their memory."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__ or error.__context__


def release_memory(device: torch.device) -> None:
    """Release a GPU's cached memory, so that a retry does not fail on a fragmented pool."""
    import torch

    if device.type == "cuda":
        torch.cuda.empty_cache()
    elif device.type == "mps":
        torch.mps.empty_cache()
