"""Choosing a device, and living within its memory. Importing this module does not import torch."""

from __future__ import annotations

import traceback
from typing import TYPE_CHECKING

from ava_torch.core.errors import AvaError, UsageError

if TYPE_CHECKING:
    import torch

DEVICES = ("auto", "cpu", "cuda", "mps")

# Only CUDA's allocator has an exception class of its own; the others raise RuntimeError.
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")
_UNSUPPORTED = ("not currently implemented", "not supported", "doesn't support", "no kernel image")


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


def is_unsupported(error: BaseException) -> bool:
    """Whether the device lacks an operation or a type, which is no fault of the input."""
    words = str(error).lower()
    lacks = isinstance(error, NotImplementedError) or any(sign in words for sign in _UNSUPPORTED)
    return lacks and not isinstance(error, AvaError) and ("mps" in words or "cuda" in words)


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
