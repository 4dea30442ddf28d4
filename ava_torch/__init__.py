"""Find, measure, learn and transfer vibrato and portamento.

Names load on first use, so that importing the package, and ``ava --help``, do not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ava_torch.core.version import __version__ as __version__

if TYPE_CHECKING:
    from ava_torch.analysis import analyze
    from ava_torch.analysis.sources import Sources
    from ava_torch.core.curve import PitchCorrection, PitchCurve
    from ava_torch.core.errors import AvaError
    from ava_torch.core.records import (
        Analysis,
        AnalysisWarning,
        Note,
        Portamento,
        Region,
        Regions,
        Trill,
        Vibrato,
    )
    from ava_torch.core.settings import Settings
    from ava_torch.core.span import Span
    from ava_torch.io.options import ReadOptions
    from ava_torch.pitch import track_pitch

__all__ = [
    "Analysis",
    "AnalysisWarning",
    "AvaError",
    "Note",
    "PitchCorrection",
    "PitchCurve",
    "Portamento",
    "ReadOptions",
    "Region",
    "Regions",
    "Settings",
    "Sources",
    "Span",
    "Trill",
    "Vibrato",
    "analyze",
    "track_pitch",
]

_PACKAGES = (
    *("analysis", "corpus", "detector", "ensemble", "evaluation", "following", "io", "ops"),
    *("pitch", "plot", "portamento", "separation", "synthesis", "training", "transfer", "trill"),
    "vibrato",
)
_HOMES = {
    "AvaError": "core.errors",
    "PitchCorrection": "core.curve",
    "PitchCurve": "core.curve",
    "ReadOptions": "io.options",
    "Settings": "core.settings",
    "Span": "core.span",
    "Sources": "analysis.sources",
    "analyze": "analysis",
    "track_pitch": "pitch",
}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'core.records')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
