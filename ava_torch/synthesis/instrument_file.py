"""Instruments as files, and by name."""

from pathlib import Path

from ava_torch.core.errors import UsageError
from ava_torch.core.shipped import shipped_path
from ava_torch.io.options import INSTRUMENT_NAMES
from ava_torch.io.paths import is_file
from ava_torch.io.text import PathLike
from ava_torch.io.weights import WeightsFormat
from ava_torch.synthesis.instrument import Instrument

_FORMAT = WeightsFormat("instrument", 1, "Give a file written by `ava instrument`")


def save_instrument(instrument: Instrument, path: PathLike) -> None:
    """Write an instrument's weights.

    Args:
        instrument: On any device.
        path: The file, by custom ``NAME.instrument.safetensors``, which is replaced atomically.

    Examples:
        >>> save_instrument(Instrument(room=True), "hall.instrument.safetensors")
        >>> load_instrument("hall.instrument.safetensors").room.shape
        torch.Size([2])
    """
    _FORMAT.write(path, instrument)


def load_instrument(name_or_path: PathLike) -> Instrument | None:
    """Open an instrument. Nothing is unpickled.

    Args:
        name_or_path: ``erhu``, ``violin``, ``plain``, or a file from `save_instrument`.

    Returns:
        The instrument, on the CPU and with its weights frozen. ``plain`` gives ``None``, which
        stands for the built-in `Timbre` wherever an instrument is taken.

    Examples:
        >>> erhu = load_instrument("erhu")
        >>> erhu(torch.full((100,), 69.0), torch.full((100,), 0.1), 0.01, 16000).shape
        torch.Size([16000])
    """
    if name_or_path == "plain":
        return None
    if name_or_path in INSTRUMENT_NAMES:
        name_or_path = shipped_path(f"{name_or_path}.instrument.safetensors")
    elif not is_file(name_or_path):
        raise UsageError(
            f"unknown instrument {str(name_or_path)!r}: it is neither a file nor a shipped one. "
            f"Choose {', '.join(INSTRUMENT_NAMES)}, or a file from `ava instrument`."
        )
    instrument = _FORMAT.read(Path(name_or_path), lambda _, weights: Instrument("room" in weights))
    return instrument.requires_grad_(False)
