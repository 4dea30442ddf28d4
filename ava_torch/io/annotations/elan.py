"""ELAN's annotation files."""

from xml.etree import ElementTree

from ava_torch.core.errors import file_error
from ava_torch.io.annotations.marks import Mark, Marks, numbered
from ava_torch.io.text import PathLike, quoted, say_passed_over


def elan_marks(text: str, path: PathLike) -> Marks:
    """Every tier. An annotation that refers to another has that one's times."""
    try:
        return _marks(ElementTree.fromstring(text.lstrip()), path)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        cause = f"is not a whole ELAN file ({quoted(error)})"
        raise file_error(path, cause, "Save it again from ELAN") from None


def _marks(root: ElementTree.Element, path: PathLike) -> Marks:
    # ELAN's clock may start part of the way into the recording.
    media = root.find("HEADER/MEDIA_DESCRIPTOR")
    origin_ms = 0.0 if media is None else float(media.get("TIME_ORIGIN", 0))
    slots_s = {
        slot.attrib["TIME_SLOT_ID"]: (float(value) + origin_ms) / 1000
        for slot in root.iter("TIME_SLOT")
        if (value := slot.get("TIME_VALUE"))
    }
    by_id = {item.attrib["ANNOTATION_ID"]: item for item in root.iterfind("TIER/ANNOTATION/*")}
    tiers = root.findall("TIER")
    names, marks, untimed = numbered([tier.attrib["TIER_ID"] for tier in tiers]), [], 0
    for name, tier in zip(names, tiers, strict=True):
        for item in tier.iterfind("ANNOTATION/*"):
            timed = item
            for _ in tiers:  # No chain of references is longer, unless it is a circle.
                timed = by_id[parent] if (parent := timed.get("ANNOTATION_REF")) else timed
            start_s, end_s = (slots_s.get(timed.attrib[f"TIME_SLOT_REF{n}"]) for n in (1, 2))
            if start_s is None or end_s is None:
                untimed += 1
            else:
                marks.append(
                    Mark(start_s, end_s, item.findtext("ANNOTATION_VALUE", "").strip(), name)
                )
    say_passed_over(path, untimed, "annotation", "with no times of their own")
    return Marks(marks, names)
