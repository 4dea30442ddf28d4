"""The look that every picture shares, and the one way to save them.

Build and save a figure inside ``with theme():``::

    with theme():
        figure = new_figure(height_in=3)
        draw_curve(figure.subplots(), curve)
        save_figure(figure, "curve.png")
"""

import threading
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from ava_torch.core import events
from ava_torch.core.errors import UsageError
from ava_torch.io.atomic import atomic_path
from ava_torch.plot.fonts import BASE_FAMILY, families_for, legible

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
VIBRATO, PORTAMENTO = events.VIBRATO.colours.picture, events.PORTAMENTO.colours.picture
TRILL = events.TRILL.colours.picture
INK = "#22262b"
WARNING = "#b8860b"
MUTED = "#6d747d"
FAINT = "#e6e8eb"

WIDTH_IN = 7.2
"""The text width of a two-column paper, so that type prints at the size it was set."""

# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_STYLE: dict[str, Any] = {
    "axes.edgecolor": MUTED,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.5,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 8,
    "figure.titlesize": 10,
    "font.family": [BASE_FAMILY],
    "font.size": 7,
    "grid.color": FAINT,
    "grid.linewidth": 0.4,
    "legend.frameon": False,
    "lines.linewidth": 0.8,
    "savefig.dpi": 250,
    "svg.hashsalt": "ava",
    "text.color": INK,
    "text.parse_math": False,  # A file called $1$.wav is not a formula.
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {
            "color": MUTED,
            "labelcolor": INK,
            "labelsize": 6.5,
            "major.size": 2.5,
            "major.width": 0.5,
        }.items()
    },
}
_STYLE_LOCK = threading.RLock()  # matplotlib keeps its settings in one global.


@contextmanager
def theme() -> Iterator[None]:
    """Draw in the project's style, whatever the user's matplotlibrc says."""
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]):
        yield


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    """An empty figure that lays itself out."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def render_figure(figure: Figure, image_format: str) -> bytes:
    """The figure as ``png``, ``pdf`` or ``svg``, each text in a font that can draw it.

    Tick labels are set afresh while drawing, so pass a user's text through ``legible`` before it
    becomes one.
    """
    if image_format not in _METADATA:
        raise UsageError(f"cannot draw a {image_format!r} picture. Choose {', '.join(_METADATA)}.")
    for text in figure.findobj(Text):
        if not (words := text.get_text()).isascii() or not words.isprintable():
            text.set_text(legible(words))
            text.set_fontfamily(families_for(text.get_text()))
    image = BytesIO()
    figure.savefig(image, format=image_format, metadata=_METADATA[image_format])
    return image.getvalue()


def data_url(figure: Figure) -> str:
    """The figure as a data URL. As inline SVG, the ids of several figures would collide."""
    return "data:image/svg+xml;base64," + b64encode(render_figure(figure, "svg")).decode()


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write the figure in the format that the path's suffix names."""
    image = render_figure(figure, Path(path).suffix.lower().lstrip("."))
    with atomic_path(path) as partial:
        partial.write_bytes(image)
