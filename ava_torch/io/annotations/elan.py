"""ELAN's annotation files."""

import logging
import re
import unicodedata
from collections import defaultdict
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.span import Span
from ava_torch.io.annotations.marks import Mark, Marks, numbered
from ava_torch.io.text import PathLike, quoted, say_passed_over

_LOG = logging.getLogger(__name__)
_AUDIO_NAME = re.compile(r"\.(wav|aif[fc]?|flac|mp3|m4a|ogg|opus)$", re.IGNORECASE)


def elan_marks(text: str, path: PathLike) -> Marks:
    """Every tier. Subdivisions with no times of their own share their parent's span equally."""
    try:
        return _marks(ElementTree.fromstring(text.lstrip()), path)
    except AvaError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        cause = f"is not a whole ELAN file ({quoted(error)})"
        raise file_error(path, cause, "Save it again from ELAN") from None


def _marks(root: Element, path: PathLike) -> Marks:
    tiers, origin_ms = root.findall("TIER"), _origin_ms(root, path)
    timed_s = {
        slot.attrib["TIME_SLOT_ID"]: (float(value) + origin_ms) / 1000
        for slot in root.iter("TIME_SLOT")
        if (value := slot.get("TIME_VALUE"))
    }
    slots_s, spans = dict(timed_s), dict[str, Span]()
    # A tier may come before its parent, so passes are repeated until one finds nothing new.
    known = -1
    while known < len(slots_s) + len(spans):
        known = len(slots_s) + len(spans)
        for tier in tiers:
            slots_s |= _slots_between(tier, slots_s)
            spans |= _aligned_spans(tier, slots_s) | _referring_spans(tier, spans)

    names, marks, untimed = numbered([tier.attrib["TIER_ID"] for tier in tiers]), [], 0
    for name, tier in zip(names, tiers, strict=True):
        for item in tier.iterfind("ANNOTATION/*"):
            if span := spans.get(item.attrib["ANNOTATION_ID"]):
                text = item.findtext("ANNOTATION_VALUE", "").strip()
                marks.append(Mark(span.start_s, span.end_s, text, name))
            else:
                untimed += 1
    say_passed_over(path, untimed, "annotation", "with no times of their own")
    guessed = slots_s.keys() - timed_s.keys()
    if divided := [n for n, tier in zip(names, tiers, strict=True) if _is_divided(tier, guessed)]:
        _LOG.warning(
            f"{path}: the subdivisions in {', '.join(map(quoted, divided))} have no times of "
            "their own, so they share their parent's span equally, as ELAN draws them."
        )
    return Marks(marks, names)


def _origin_ms(root: Element, path: PathLike) -> float:
    """How far into the recording ELAN's clock starts. Each linked file has an origin of its own.

    The recording is the linked file that the labels are named after. A sound is preferred to a
    video.
    """

    def rank(media: Element) -> tuple[int, bool]:
        name = _name_of(media)
        words = _words(Path(name).stem)
        is_namesake = _words(Path(path).stem)[: len(words)] == words
        is_audio = media.get("MIME_TYPE", "").startswith("audio") or bool(_AUDIO_NAME.search(name))
        return len(words) if is_namesake else 0, is_audio

    linked = root.findall("HEADER/MEDIA_DESCRIPTOR")
    origins_ms = {media: float(media.get("TIME_ORIGIN") or 0) for media in linked}
    if len({*origins_ms.values()}) < 2:
        return next(iter(origins_ms.values()), 0.0)
    best = max(linked, key=rank)
    rivals = [m for m in linked if rank(m) == rank(best) and origins_ms[m] != origins_ms[best]]
    if rivals:
        names = f"{quoted(_name_of(best))} and {quoted(_name_of(rivals[0]))}"
        cause = f"links {names}, which start at different times"
        raise file_error(path, cause, "Name it after the recording that its labels are for")
    _LOG.warning(f"{path}: of its linked files, its times are those of {quoted(_name_of(best))}.")
    return origins_ms[best]


def _name_of(media: Element) -> str:
    url = media.get("MEDIA_URL") or media.get("RELATIVE_MEDIA_URL", "")
    return PureWindowsPath(unquote(url)).name  # A Windows path accepts both kinds of slash.


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).casefold())


def _slots_of(item: Element) -> tuple[str, str]:
    return item.attrib["TIME_SLOT_REF1"], item.attrib["TIME_SLOT_REF2"]


def _slots_between(tier: Element, slots_s: dict[str, float]) -> dict[str, float]:
    """Evenly spaced times for the untimed slots that lie between two timed slots."""
    following = dict(map(_slots_of, tier.iter("ALIGNABLE_ANNOTATION")))
    found: dict[str, float] = {}
    for first in following.keys() & slots_s.keys():
        between, last = [], following.pop(first)
        while last not in slots_s and last in following:
            between.append(last)
            last = following.pop(last)
        if last in slots_s:
            step_s = (slots_s[last] - slots_s[first]) / (len(between) + 1)
            found |= {slot: slots_s[first] + n * step_s for n, slot in enumerate(between, 1)}
    return found


def _aligned_spans(tier: Element, slots_s: dict[str, float]) -> dict[str, Span]:
    slots = {i.attrib["ANNOTATION_ID"]: _slots_of(i) for i in tier.iter("ALIGNABLE_ANNOTATION")}
    return {
        name: Span(slots_s[start], slots_s[end])
        for name, (start, end) in slots.items()
        if start in slots_s and end in slots_s
    }


def _referring_spans(tier: Element, spans: dict[str, Span]) -> dict[str, Span]:
    """An annotation that refers to another has that one's span, or its share of it."""
    found: dict[str, Span] = {}
    for parent, children in _children_by_parent(tier).items():
        if whole := spans.get(parent):
            step_s = (whole.end_s - whole.start_s) / len(children)
            edges_s = [*(whole.start_s + n * step_s for n in range(len(children))), whole.end_s]
            found |= {
                name: Span(*edges_s[n : n + 2]) for n, name in enumerate(_order_siblings(children))
            }
    return found


def _children_by_parent(tier: Element) -> dict[str, list[Element]]:
    """The tier's referring annotations, by the annotation that they refer to."""
    families = defaultdict(list)
    for item in tier.iter("REF_ANNOTATION"):
        families[item.attrib["ANNOTATION_REF"]].append(item)
    return families


def _order_siblings(siblings: list[Element]) -> list[str]:
    """The ids of sibling annotations, in the order given by their links to the previous one.

    If those links are broken, the order in the file is used.
    """
    names = [item.attrib["ANNOTATION_ID"] for item in siblings]
    following = {i.get("PREVIOUS_ANNOTATION"): n for i, n in zip(siblings, names, strict=True)}
    chain: list[str] = []
    while name := following.pop(chain[-1] if chain else None, None):
        chain.append(name)
    return chain if len(chain) == len(names) else names


def _is_divided(tier: Element, guessed_slots: set[str]) -> bool:
    slots = (slot for item in tier.iter("ALIGNABLE_ANNOTATION") for slot in _slots_of(item))
    has_siblings = any(len(children) > 1 for children in _children_by_parent(tier).values())
    return has_siblings or not guessed_slots.isdisjoint(slots)
