"""Detectors as safetensors files, which hold numbers and text and can run no code."""

import json
from dataclasses import asdict
from functools import lru_cache
from os import PathLike
from pathlib import Path

import safetensors
import safetensors.torch
import torch

from ava_torch.core.errors import file_error
from ava_torch.core.shipped import shipped_path
from ava_torch.detector.network import Architecture, Detector
from ava_torch.io.atomic import atomic_path

_FORMAT = "ava-detector"
_VERSION = 1
_REMEDY = "Give a .safetensors file written by `ava train`"


def save_detector(detector: Detector, path: str | PathLike[str]) -> None:
    """Write the weights, with what is needed to rebuild the network.

    Args:
        detector: On any device.
        path: The ``.safetensors`` file, which is replaced atomically.

    Examples:
        >>> save_detector(Detector(Architecture(channels=8)), "small.safetensors")
        >>> load_detector("small.safetensors").architecture.channels
        8
    """
    metadata = {
        "format": _FORMAT,
        "version": str(_VERSION),
        "architecture": json.dumps(asdict(detector.architecture)),
    }
    with atomic_path(path) as partial:
        partial.write_bytes(safetensors.torch.save(detector.state_dict(), metadata))


def load_detector(path: str | PathLike[str] | None = None) -> Detector:
    """Open a detector. Nothing is unpickled.

    Args:
        path: A ``.safetensors`` file from `save_detector` or ``ava train``; by default the
            shipped one.

    Returns:
        The network, on the CPU and in evaluation mode.

    Examples:
        >>> load_detector().architecture.channels
        48
    """
    path = _located(path)
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
        weights = safetensors.torch.load(path.read_bytes())
    except (safetensors.SafetensorError, OSError) as error:
        raise file_error(path, "is not a readable safetensors file", _REMEDY) from error
    if (kind := metadata.get("format")) != _FORMAT:
        raise file_error(path, f"is not a detector, but {kind or 'another model'!r}", _REMEDY)
    if (version := metadata.get("version")) != str(_VERSION):
        raise file_error(path, f"has the unknown format version {version}", "Upgrade ava-torch")
    try:
        fields = json.loads(metadata["architecture"])
        architecture = Architecture(**{**fields, "dilations": tuple(fields["dilations"])})
        # A described network far larger than the file must be refused before it is allocated.
        size = architecture.channels**2 * len(architecture.dilations)
        if size > sum(weight.numel() for weight in weights.values()):
            raise ValueError("too few weights")
        with torch.random.fork_rng(devices=[]):
            detector = Detector(architecture)
        detector.load_state_dict(weights)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise file_error(path, "its weights do not fit the network it names", _REMEDY) from error
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise file_error(path, "has weights that are not numbers", "Train it again")
    return detector.eval()


def cached_detector(path: str | PathLike[str] | None, device: torch.device) -> Detector:
    """`load_detector`, once for each state of the file. The result is shared: do not change it."""
    path = _located(path).resolve()
    return _load_once(path, path.stat().st_mtime_ns, device)


@lru_cache(maxsize=4)
def _load_once(path: Path, _modified_ns: int, device: torch.device) -> Detector:
    return load_detector(path).to(device)


def _located(path: str | PathLike[str] | None) -> Path:
    path = shipped_path("detector.safetensors") if path is None else Path(path)
    if not path.is_file():
        raise file_error(path, "no such file", _REMEDY)
    return path
