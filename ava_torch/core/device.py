"""Choosing a device, and living within its memory. Importing this module does not import torch."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ava_torch.core.errors import UsageError

if TYPE_CHECKING:
    import torch

DEVICES = ("auto", "cpu", "cuda", "mps")

# Only CUDA's allocator has an exception class of its own; the others raise RuntimeError.
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")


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


def release_memory(device: torch.device) -> None:
    """Hand a GPU's cached blocks back, so that a retry does not meet a fragmented pool."""
    import torch

    if device.type == "cuda":
        torch.cuda.empty_cache()
    elif device.type == "mps":
        torch.mps.empty_cache()
