"""From a MusicXML file, compressed or not, to its elements."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from ava_torch.core.errors import file_error
from ava_torch.io.limits import (
    MAX_DIRECTIONS,
    MAX_WRITTEN_NOTES,
    MAX_XML_ATTRIBUTES,
    MAX_XML_BYTES,
    MAX_XML_ELEMENTS,
)
from ava_torch.io.musicxml.similes import write_out_similes
from ava_torch.io.text import PathLike, guess_encoding, marked_encoding, read_head
from ava_torch.score.limits import MAX_PARTS, ScoreLimitError, check_count, check_notes

REMEDY = "Export it again from your notation program, as MusicXML or MIDI"

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")
_OTHER_ENTITY = re.compile(r"&(?!#|(amp|lt|gt|quot|apos);)")
_FAULTS = (
    ElementTree.ParseError,
    expat.ExpatError,
    EOFError,
    LookupError,
    RuntimeError,  # An archive with a password.
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_document(path: PathLike) -> Element:
    """The root of a score, with its bars inside its parts whichever way the file nests them.

    Bars with a % sign are written out. A document that is too large raises `ScoreLimitError`.
    """
    try:
        root = _parse(_text_of(_unpacked(read_head(path, MAX_XML_BYTES + 1))))
    except _FAULTS as error:
        raise file_error(path, f"is not whole MusicXML ({error})", REMEDY) from None
    if root.tag == "score-timewise":
        root = _partwise(root)
    if root.tag != "score-partwise":
        raise file_error(path, f"holds <{root.tag[:40]}>, and not a score", REMEDY)
    write_out_similes(root)
    _check_size(root)
    return root


def note_elements(root: Element) -> Iterator[tuple[str, Element]]:
    """Each ``<note>`` with the `WrittenNote.id` that it is given, which is a valid XML id."""
    for part_number, part in enumerate(root.iterfind("part"), 1):
        for bar_number, measure in enumerate(part.iterfind("measure"), 1):
            for number, note in enumerate(measure.iterfind("note"), 1):
                yield f"p{part_number}-m{bar_number}-n{number}", note


def _check_size(root: Element) -> None:
    parts = root.findall("part")
    check_count(len(parts), MAX_PARTS, "parts")
    check_notes([sum(1 for _ in part.iter("pitch")) for part in parts])
    items = sum(len(measure) for part in parts for measure in part)
    check_count(items, 2 * MAX_WRITTEN_NOTES, "notes and signs in its bars")


def _unpacked(data: bytes) -> bytes:
    check_count(len(data) / 10**6, MAX_XML_BYTES // 10**6, "MB of XML")
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        index = _parse(_text_of(_member(archive, "META-INF/container.xml")))
        return _member(archive, index.findall(".//{*}rootfile")[0].attrib["full-path"])


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    if info.file_size > MAX_XML_BYTES:
        raise ScoreLimitError(f"it unpacks to over the limit of {MAX_XML_BYTES // 10**6} MB")
    # An archive may understate a size, and only these two methods can stop at a given size.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is not compressed as the standard asks")
    with archive.open(info) as member:
        return member.read(info.file_size + 1)


def _text_of(data: bytes) -> str:
    # The parser knows no East Asian encoding itself, and some programs declare a wrong one.
    declared = _DECLARED_ENCODING.match(data)
    named = declared[1].decode() if declared else "utf-8"
    if not declared or named.lower().startswith(("utf", "ucs", "unicode")):
        named = guess_encoding(data)
    return data.decode(marked_encoding(data) or named).lstrip("\ufeff \t\r\n").rstrip("\0\x1a")


def _parse(text: str) -> Element:
    # These are counted in the text, since the tree of elements takes ten times its memory.
    check_count(text.count("<") - text.count("</"), MAX_XML_ELEMENTS, "XML elements")
    check_count(text.count("="), MAX_XML_ATTRIBUTES, "XML attributes")
    check_count(text.count("</note>"), MAX_WRITTEN_NOTES, "written notes and rests")
    check_count(text.count("<measure"), MAX_WRITTEN_NOTES, "bars in all its parts")
    check_count(text.count("</direction>") + text.count("<sound"), MAX_DIRECTIONS, "directions")
    if "<!ENTITY" in text:
        _check_entities(text)
    return ElementTree.fromstring(text)


def _check_entities(text: str) -> None:
    """Refuse XML entities that could fill the memory: by nesting, by elements or by length."""
    uses = text.count("&")

    def check(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value and (
            "<" in value or _OTHER_ENTITY.search(value) or len(value) * uses > MAX_XML_BYTES
        ):
            raise ValueError(f"its entity {name[:40]!r} could expand without limit")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = check
    parser.Parse(text, True)


def _partwise(timewise: Element) -> Element:
    root = Element("score-partwise", timewise.attrib)
    root.extend(child for child in timewise if child.tag != "measure")
    parts: dict[str | None, Element] = {}
    for measure in timewise.iterfind("measure"):
        for part in measure.iterfind("part"):
            if part.get("id") not in parts:
                parts[part.get("id")] = SubElement(root, "part", part.attrib)
            SubElement(parts[part.get("id")], "measure", measure.attrib).extend(part)
    return root
