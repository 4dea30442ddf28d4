"""The XML layer files of Sonic Visualiser and Tony, whose times are counted in samples."""

from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.tables.points import Points
from ava_torch.io.text import PathLike, quoted

_EXPORT_LAYER = "Export the one layer from Sonic Visualiser or Tony"


class _Layer(NamedTuple):
    """``dimensions`` is 1 for instants, 2 for values in time, 3 for regions and notes."""

    dimensions: str
    units: str
    marks: list[Mark]
    values: list[float]


def pitch_points(text: str, path: PathLike) -> Points:
    layer = _read_layer(text, path)
    if layer.dimensions != "2":
        raise file_error(path, "holds notes or labels", "Give the pitch track instead")
    if layer.units.lower() not in ("", "hz"):
        raise file_error(path, f"its values are in {quoted(layer.units)}", "Export them in Hz")
    return Points(path, np.array([mark.start_s for mark in layer.marks]), np.array(layer.values))


def svl_marks(text: str, path: PathLike) -> Marks:
    return Marks(_read_layer(text, path).marks, [])


def _read_layer(text: str, path: PathLike) -> _Layer:
    try:
        root = ElementTree.fromstring(text.lstrip())
        models = [model for model in root.iter("model") if model.get("type") == "sparse"]
        if len(models) != 1:
            raise file_error(path, f"holds {len(models)} layers of points", _EXPORT_LAYER)
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise file_error(path, f"is not valid XML ({error})", _EXPORT_LAYER) from None
    [model], marks, values = models, [], []
    try:
        rate = float(model.attrib["sampleRate"])
        for point in root.iter("point"):
            start, length = float(point.attrib["frame"]), float(point.get("duration", 0))
            marks.append(Mark(start / rate, (start + length) / rate, point.get("label", "")))
            values.append(float(point.get("value", 0)))
    except (KeyError, ValueError, ZeroDivisionError):
        cause = f"point {len(values) + 1} or the sample rate is not a number"
        raise file_error(path, cause, _EXPORT_LAYER) from None
    return _Layer(model.get("dimensions", ""), model.get("units", ""), marks, values)
