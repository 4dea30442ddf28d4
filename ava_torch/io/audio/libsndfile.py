"""Decode WAV, AIFF, FLAC, Ogg and their kin with libsndfile."""

import mmap
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import soundfile

from ava_torch.io.audio.decoder import (
    BLOCK_SAMPLES,
    Decoder,
    Samples,
    changes_format,
    cut_short,
    damaged,
)
from ava_torch.io.text import PathLike

_UNKNOWN_LENGTH = 2**62
_OGG_START = b"OggS\0\2"
_SHORT_CHUNK = re.compile(
    r"^\s*(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE
)
# What programs that write to a pipe put in place of a size that they cannot yet know.
_OPEN_ENDED_BYTES = 0x7F000000


class _UnseekableSoundFile(soundfile.SoundFile):
    """A sound file that never seeks.

    Otherwise soundfile seeks after each read, which fails if the file stores no length.
    """

    def seekable(self) -> bool:
        return False


@contextmanager
def _open(path: PathLike, link: range | None) -> Iterator[_UnseekableSoundFile]:
    """Open a file, or one link of a chained Ogg file, without giving soundfile its name.

    soundfile would guess the format from the suffix, and fail on a name that is not Unicode.
    """
    with Path(path).open("rb") as raw:
        if link:
            raw.seek(link.start)
        with _UnseekableSoundFile(
            BytesIO(raw.read(len(link))) if link else os.dup(raw.fileno())
        ) as file:
            yield file


def probe(path: PathLike) -> Decoder | None:
    """A decoder for the file, or ``None`` if libsndfile finds no samples in it."""
    links = [_probe_link(path, link) for link in _ogg_stream_ranges(path)]
    found = [decoder for decoder in links if decoder]
    if len(found) < len(links):
        return None
    if len({decoder[:2] for decoder in found}) > 1:
        raise changes_format(path)
    lengths = [decoder.length or 0 for decoder in found]
    return found[0]._replace(
        length=sum(lengths) if all(lengths) else None,
        blocks=lambda: chain.from_iterable(decoder.blocks() for decoder in found),
    )


def _ogg_stream_ranges(path: PathLike) -> Sequence[range | None]:
    """The bytes of each stream of a chained Ogg file, of which libsndfile reads only the first."""
    with Path(path).open("rb") as raw:
        if raw.read(len(_OGG_START)) != _OGG_START:
            return [None]
        with mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as data:
            edges = [match.start() for match in re.finditer(_OGG_START, data)] + [len(data)]
    return [range(*pair) for pair in pairwise(edges)] if len(edges) > 2 else [None]


def _probe_link(path: PathLike, link: range | None) -> Decoder | None:
    try:
        with _open(path, link) as file:
            rate, channels, subtype = file.samplerate, file.channels, file.subtype
            length, log = file.frames, file.extra_info
    except soundfile.LibsndfileError:
        return None
    if _is_truncated(log):
        raise cut_short(path)
    if length == 0:
        return None
    known = length if length < _UNKNOWN_LENGTH else None
    return Decoder(rate, channels, subtype, known, lambda: _blocks(Path(path), link, known))


def _is_truncated(log: str) -> bool:
    """Whether the log says that the file is cut short. libsndfile raises no error for that."""
    sizes = _SHORT_CHUNK.search(log)
    return sizes is not None and int(sizes[2]) + 8 < int(sizes[1]) < _OPEN_ENDED_BYTES


def _blocks(path: Path, link: range | None, promised: int | None) -> Iterator[Samples]:
    length = 0
    try:
        with _open(path, link) as file:
            # NumPy converts 16-bit samples twice as fast as libsndfile does.
            dtype, scale = ("int16", 2**-15) if file.subtype == "PCM_16" else ("float32", 1)
            # Reading past the stored length would take a tag at the end of a FLAC for damage.
            while len(block := file.read(min(BLOCK_SAMPLES, file.frames - length), dtype, True)):
                length += len(block)
                samples = np.ascontiguousarray(block.T, np.float32)
                yield samples if scale == 1 else np.multiply(samples, scale, out=samples)
            if promised is not None and length < promised - file.samplerate // 20:
                raise cut_short(path)
    except soundfile.LibsndfileError as error:
        raise damaged(path, error.error_string) from error
