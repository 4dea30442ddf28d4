"""Readers and writers, a folder for each family of formats.

Names load on first use, since the command line needs some of the modules before it needs torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ava_torch.io.analysis import read_analysis, write_analysis
    from ava_torch.io.annotations.labels import read_labels
    from ava_torch.io.audio.files import Audio, read_audio, write_audio
    from ava_torch.io.export import export_analysis
    from ava_torch.io.pitch_table import read_pitch_table, write_pitch_table

__all__ = [
    "Audio",
    "export_analysis",
    "read_analysis",
    "read_audio",
    "read_labels",
    "read_pitch_table",
    "write_analysis",
    "write_audio",
    "write_pitch_table",
]

_NAMES_BY_MODULE = {
    "analysis": ("read_analysis", "write_analysis"),
    "audio.files": ("Audio", "read_audio", "write_audio"),
    "export": ("export_analysis",),
    "annotations.labels": ("read_labels",),
    "pitch_table": ("read_pitch_table", "write_pitch_table"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
