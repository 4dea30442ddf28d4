"""The XML layer files of Sonic Visualiser and Tony, whose times are counted in samples."""

from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.tables.points import Points
from ava_torch.io.text import PathLike, quoted, write_text

_PROLOGUE = '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE sonic-visualiser>\n'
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


def write_regions(path: PathLike, labels: Marks, sample_rate: int) -> None:
    """A region layer, with a row for each tier. Sonic Visualiser needs the recording's own rate."""
    marks = sorted(labels.marks, key=lambda mark: mark.start_s)
    edges = [(round(m.start_s * sample_rate), round(m.end_s * sample_rate)) for m in marks]

    def add(parent: ElementTree.Element, tag: str, **fields: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {k: str(v) for k, v in fields.items()})

    data = add(root := ElementTree.Element("sv"), "data")
    name = " and ".join(labels.tiers).capitalize()
    form = {"type": "sparse", "subtype": "region", "dimensions": 3, "dataset": 0, "resolution": 1}
    extent = {"start": 0, "end": max([0, *(end for _, end in edges)]), "sampleRate": sample_rate}
    values = {"minimum": 0, "maximum": len(labels.tiers) - 1, "valueQuantization": 0, "units": ""}
    add(data, "model", id=1, name=name, notifyOnAdd="true", **form, **extent, **values)
    points = add(data, "dataset", id=0, dimensions=3)
    for mark, (start, end) in zip(marks, edges, strict=True):
        row = labels.tiers.index(mark.tier)
        add(points, "point", frame=start, value=row, duration=end - start, label=mark.text)
    add(add(root, "display"), "layer", id=2, type="regions", name=name, model=1, verticalScale=1)
    ElementTree.indent(root)
    write_text(path, f"{_PROLOGUE}{ElementTree.tostring(root, 'unicode')}\n")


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
