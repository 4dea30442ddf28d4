"""What a saved analysis says of the file that it was made from."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ava_torch.core.errors import AvaError
from ava_torch.io.kinds import ANALYSIS_SUFFIX, TABLE_SUFFIXES
from ava_torch.io.paths import FileState, real_path, state_of
from ava_torch.io.text import guess_encoding, marked_encoding, parse_json, read_head

_HEAD_BYTES = 8192  # The provenance comes first, unless a program has sorted the keys.
_NAME = re.compile(r"(.*?)(?:\.((?:part|hand)\d+))?(?:\.ava\.json)?\Z", re.DOTALL)
_PATH = re.compile(r'"(?:input|recording)"\s*:\s*("(?:[^"\\]|\\.)*")')
_DURATION = re.compile(r'"input_duration_s"\s*:\s*(\d+\.?\d*)')
_CHANNEL = re.compile(r'"input_channel"\s*:\s*(\d{1,4})')
_NO_TRACKER = re.compile(r'"tracker"\s*:\s*""')
_HAND = re.compile(r'"hand"\s*:')
_EDITED = re.compile(r'"edited"\s*:\s*true')


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What an analysis says of its input, and of any recording that was attached to it.

    Attributes:
        digests: Of those files.
        paths: Where they were. If it does not say, the file beside it that it is named after.
        part: Such as ``part2``, if its name has one.
        line: The same if it is of a hand, or of a part that was tracked in a mixture. It is empty
            for the leading line, which a soloist's result shares with the ordinary analysis.
        channel: The one that was analysed, or 0 for all. Earlier releases did not record it.
        sound: The digest of the input's samples, if it is a recording and the analysis has one.
        identities: Digests of which two analyses of one performance share at least one.
        edited: Whether it is marked as corrected. A change by hand does not show here.
    """

    digests: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    part: str = ""
    line: str = ""
    channel: int | None = None
    sound: str = ""
    duration_s: float | None = None
    identities: tuple[str, ...] = ()
    edited: bool = False

    def is_same_line(self, other: "Origin") -> bool:
        """Whether two analyses are of one line in one channel of one performance."""
        is_same_channel = None in (self.channel, other.channel) or self.channel == other.channel
        is_same_take = not set(self.identities).isdisjoint(other.identities)
        return is_same_take and is_same_channel and self.line == other.line


def origin_of(analysis: Path) -> Origin:
    """Read an analysis's origin quickly, without parsing the whole file. This never raises."""
    state = state_of(analysis)
    return _origin(state) if state.exists else Origin()


def performance_name(name: str, path: Path) -> str:
    """The name of the file at ``path``, less what an analysis adds to that of its recording.

    A soloist's result goes by the name of the recording, and a part of an ensemble keeps its own.
    """
    if not name.endswith(ANALYSIS_SUFFIX):
        return name
    name, origin = name.removesuffix(ANALYSIS_SUFFIX), origin_of(path)
    return name.removesuffix(f".{origin.part}") if origin.part and not origin.line else name


def shaping_path(analysis: Path) -> Path:
    """Where the editor keeps its shapes. It is hidden, so that commands pass over it."""
    return analysis.with_name(f".{analysis.name.removesuffix(ANALYSIS_SUFFIX)}.shaping.json")


@lru_cache(maxsize=2**16)
def _origin(state: FileState) -> Origin:
    path, text, named = state.path, "", []
    with suppress(AvaError):
        for count in (_HEAD_BYTES, state.size):
            data = read_head(path, count)
            text = data.decode(marked_encoding(data) or guess_encoding(data), "ignore")
            if '"method_sha256"' in text:
                break
        named = [
            name for quote in _PATH.findall(text) if "\0" not in (name := parse_json(quote, path))
        ]

    def digests_of(keys: str) -> tuple[str, ...]:
        return tuple(re.findall(rf'"(?:{keys})_sha256"\s*:\s*"([0-9a-f]{{64}})"', text))

    stem, part = _NAME.findall(path.name)[0]
    digests, duration = digests_of("input|recording|copy_of"), _DURATION.search(text)
    channel = _CHANNEL.search(text)
    # This is `is_leading_line`, read from the text. A table or an analysis has only one line.
    is_one_line = any(Path(name).suffix.lower() in TABLE_SUFFIXES for name in named[:1])
    is_tracked = '"tracker"' in text and not _NO_TRACKER.search(text)
    is_leading = (is_one_line or is_tracked) and not _HAND.search(text)
    return Origin(
        line="" if is_leading else part,
        channel=int(channel[1]) if channel else None,
        digests=digests,
        paths=tuple(real_path(path.parent / name) for name in named or [stem]),
        part=part,
        sound=next(iter(digests_of("input_sound")), ""),
        duration_s=float(duration[1]) if duration else None,
        identities=(*digests[:1], *digests_of("input_sound|earlier_input")),
        edited=bool(_EDITED.search(text)),
    )
