"""Performers as safetensors files."""

import json
from pathlib import Path

from ava_torch.core.shipped import shipped_path
from ava_torch.io.text import PathLike
from ava_torch.io.weights import WeightsFormat
from ava_torch.performer.network import Performer

PERFORMER_FORMAT = WeightsFormat("performer", 1, "Give a file that `save_performer` wrote")


def save_performer(performer: Performer, path: PathLike) -> None:
    """Write a performer.

    Args:
        performer: What to write.
        path: The ``.safetensors`` file, which is replaced atomically.

    Examples:
        >>> save_performer(Performer(["Li"]), "li.safetensors")
        >>> load_performer("li.safetensors").players
        ('anyone', 'Li')
    """
    PERFORMER_FORMAT.write(path, performer, players=json.dumps(performer.players))


def load_performer(path: PathLike | None = None) -> Performer:
    """Open a performer.

    Args:
        path: A file from `save_performer`. By default it is the shipped one.

    Returns:
        The performer, in evaluation mode.

    Examples:
        >>> "erhu" in load_performer().players
        True
    """
    file = shipped_path("performer.safetensors") if path is None else Path(path)
    return PERFORMER_FORMAT.read(file, lambda about, _: Performer(json.loads(about["players"])))
