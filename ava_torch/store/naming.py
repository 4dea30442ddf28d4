"""Which recording a file is about, by its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from ava_torch.core.events import EVENT_KINDS
from ava_torch.io.kinds import MEDIA_SUFFIX, TABLE_SUFFIXES, Kind
from ava_torch.io.text import read_head
from ava_torch.store.discover import Input

_KINDS = "|".join(f"{kind.name}s?|{kind.plural}" for kind in EVENT_KINDS.values())
# What files add to the name of their recording: suffixes, and a word for what they hold.
_ADDITIONS = re.compile(
    rf"({MEDIA_SUFFIX.pattern}|{'|'.join(map(re.escape, TABLE_SUFFIXES))}|\.(ava|tony)"
    rf"|(^|[-_. ])({_KINDS}|labels?|annotations?(-new)?|pitch(track)?|yin|f0))+$",
    re.IGNORECASE,
)


def recording_name(item: Input) -> PurePosixPath:
    """``a/take`` for ``a/take.wav``, ``a/take_vibratos.csv`` and ``a/take.wav.ava.json``."""
    name = PurePosixPath(unicodedata.normalize("NFC", item.name))
    return name.parent / _ADDITIONS.sub("", name.name)


def names_a_recording(item: Input) -> bool:
    """Whether a file found in a folder may be a recording, or be about one.

    An empty label file cannot be recognised by its content, so its suffix counts. A run's own
    tables, such as ``vibratos.csv``, are left out because they name no recording.
    """
    name = PurePosixPath(item.name)
    # A recording may well be called "notes", so the table of notes is known by its first columns.
    if name.name == "notes.csv" and b"source,part," in read_head(item.path, 16):
        return False
    is_labels = name.suffix.lower() in TABLE_SUFFIXES and name.suffix.lower() != ".json"
    return (item.kind != Kind.OTHER or is_labels) and bool(_ADDITIONS.sub("", name.name))


class Namesakes:
    """Finds the recordings whose names match that of a label file."""

    def __init__(self, names: Iterable[PurePosixPath]) -> None:
        self._alike: dict[str, list[PurePosixPath]] = defaultdict(list)
        for name in dict.fromkeys(names):
            self._alike[_normalise_name(name.name)].append(name)

    def of(self, name: PurePosixPath) -> list[PurePosixPath]:
        """The names that match. If several do, the same folder and then the same spelling win."""
        alike = self._alike.get(_normalise_name(name.name), [])
        if len({other.parent for other in alike}) > 1:
            alike = [o for o in alike if [*_folders(o)] == [*_folders(name)]]
        return [other for other in alike if other.name == name.name] or alike


def _folders(name: PurePosixPath) -> Iterator[str]:
    return map(_normalise_name, name.parent.parts)


def _normalise_name(name: str) -> str:
    """The name in lower case, with ``_`` for spaces and signs, as Praat rewrites it."""
    return re.sub(r"[^\w-]", "_", name.casefold())
