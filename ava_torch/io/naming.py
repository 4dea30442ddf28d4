"""Which recording a file is about, by its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from ava_torch.io.discover import Input
from ava_torch.io.kinds import MEDIA_SUFFIX, TABLE_SUFFIXES, Kind

# What files add to the name of their recording: suffixes, and a word for what they hold.
_ADDITIONS = re.compile(
    rf"({MEDIA_SUFFIX.pattern}|{'|'.join(map(re.escape, TABLE_SUFFIXES))}|\.(ava|tony)"
    r"|(^|[-_. ])(vibratos?|portament(os?|i)|labels?|annotations?(-new)?|pitch(track)?|yin|f0))+$",
    re.IGNORECASE,
)


def recording_name(item: Input) -> PurePosixPath:
    """``a/take`` for ``a/take.wav``, ``a/take_vibratos.csv`` and ``a/take.wav.ava.json``."""
    name = PurePosixPath(unicodedata.normalize("NFC", item.name))
    return name.parent / _ADDITIONS.sub("", name.name)


def names_a_recording(item: Input) -> bool:
    """Whether a file found in a folder may be a recording, or be about one.

    A label file with no events has no content to be known by, and a run's own tables have no
    recording's name.
    """
    name = PurePosixPath(item.name)
    is_labels = name.suffix.lower() in TABLE_SUFFIXES and name.suffix.lower() != ".json"
    return (item.kind != Kind.OTHER or is_labels) and bool(_ADDITIONS.sub("", name.name))


class Namesakes:
    """The one rule by which labels find their recording among many."""

    def __init__(self, names: Iterable[PurePosixPath]) -> None:
        self._alike: dict[str, list[PurePosixPath]] = defaultdict(list)
        for name in dict.fromkeys(names):
            self._alike[_loosely(name.name)].append(name)

    def of(self, name: PurePosixPath) -> list[PurePosixPath]:
        """Those spelt alike. Of several, those in its own folder, and then those spelt the same."""
        alike = self._alike.get(_loosely(name.name), [])
        if len({other.parent for other in alike}) > 1:
            alike = [o for o in alike if [*_folders(o)] == [*_folders(name)]]
        return [other for other in alike if other.name == name.name] or alike


def _folders(name: PurePosixPath) -> Iterator[str]:
    return map(_loosely, name.parent.parts)


def _loosely(name: str) -> str:
    """In any letter case, and with ``_`` for the spaces and signs that Praat will not have."""
    return re.sub(r"[^\w-]", "_", name.casefold())
