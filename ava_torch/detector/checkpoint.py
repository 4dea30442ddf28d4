"""Detectors as files."""

import json
from dataclasses import asdict
from functools import lru_cache
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor

from ava_torch.core.errors import file_error
from ava_torch.core.shipped import shipped_path
from ava_torch.detector.network import Architecture, Detector
from ava_torch.io.paths import is_file
from ava_torch.io.weights import WeightsFormat

FORMAT = WeightsFormat("detector", 2, "Give a .safetensors file written by `ava train`")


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
    FORMAT.write(path, detector, architecture=json.dumps(asdict(detector.architecture)))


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
    return FORMAT.read(_existing_path(path), _build_from_metadata)


def _build_from_metadata(metadata: dict[str, str], weights: dict[str, Tensor]) -> Detector:
    fields = json.loads(metadata["architecture"])
    architecture = Architecture(**{**fields, "dilations": tuple(fields["dilations"])})
    # Refuse a network that is far larger than its file, before its memory is allocated.
    size = architecture.channels**2 * len(architecture.dilations)
    if size > sum(weight.numel() for weight in weights.values()):
        raise ValueError("too few weights")
    return Detector(architecture)


def cached_detector(path: str | PathLike[str] | None, device: torch.device) -> Detector:
    """A cached `load_detector`, which reloads a changed file.

    Callers must not change the result.
    """
    path = _existing_path(path).resolve()
    return _load_once(path, path.stat().st_mtime_ns, device)


@lru_cache(maxsize=4)
def _load_once(path: Path, _modified_ns: int, device: torch.device) -> Detector:
    return load_detector(path).to(device)


def _existing_path(path: str | PathLike[str] | None) -> Path:
    path = shipped_path("detector.safetensors") if path is None else Path(path)
    if not is_file(path):
        raise file_error(path, "no such file", FORMAT.remedy)
    return path
