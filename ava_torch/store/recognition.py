"""Recognise the input of an analysis by its sound or its pitch, when its bytes have changed.

The file's own digest is always tried first, so a file that has not changed is never decoded here.
The readers are imported late, because finding files needs no torch.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.errors import AvaError
from ava_torch.io.kinds import Kind, kind_of
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.paths import FileState, is_file, state_of
from ava_torch.store.keeping import is_kept
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import file_digest, read_saved

_PADDING_S = 0.2  # Headers differ in whether they count what an encoder adds at the ends.


def is_made_from(analysis: Path, source: Path, digest: str | None = None) -> bool:
    """Whether ``source``, whose file digest may be given, is the performance that was analysed."""
    with suppress(AvaError):
        if (digest or file_digest(source)) in origin_of(analysis).digests:
            return True
        return has_same_content(analysis, source)
    return False


def is_of_channel(analysis: Path, source: Path, reading: ReadOptions) -> bool:
    """Whether an analysis of ``source`` is of the channel that ``reading`` chooses."""
    recorded = origin_of(analysis).channel
    if (recorded == 0 and not reading.channel) or kind_of(source, reading) != Kind.AUDIO:
        return True
    from ava_torch.io.audio.files import open_audio
    from ava_torch.io.audio.fingerprint import channel_of

    with suppress(AvaError):
        wanted = channel_of(source, reading)
        if recorded is not None:
            return recorded == wanted
        if open_audio(source).decoder.channels > 1:
            fitting = _fitting_channels(state_of(analysis), state_of(source))
            return wanted in fitting or not fitting
    return True


def has_same_content(analysis: Path, source: Path, reading: ReadOptions = DEFAULT_OPTIONS) -> bool:
    """Like `is_made_from`, but by the sound or the pitch alone.

    An unreadable source is an error.
    """
    return _has_same_content(state_of(analysis), state_of(source), reading)


class SoundIndex:
    """An index of analyses, for finding those of a recording whose bytes and path have changed.

    The recording is decoded only if its header gives the duration of one of them.
    """

    def __init__(self, analyses: Iterable[Path]) -> None:
        origins = ((path, origin_of(path)) for path in analyses)
        self._entries = sorted(
            _Entry(origin.duration_s or _curve_duration_s(state_of(path)), origin.sound, path)
            for path, origin in origins
        )

    def made_from(self, source: Path) -> list[Path]:
        if not self._entries or kind_of(source) != Kind.AUDIO:
            return []
        from ava_torch.io.audio.files import open_audio
        from ava_torch.io.audio.fingerprint import sound_digest

        with suppress(AvaError):
            duration_s = open_audio(source).duration_s or 0
            first, last = (
                bisect(self._entries, duration_s + padding_s, key=lambda entry: entry.duration_s)
                for padding_s in (-_PADDING_S, _PADDING_S)
            )
            alike = self._entries[first:last]
            digest = sound_digest(source) if any(entry.sound for entry in alike) else ""
            return [
                entry.path
                for entry in alike
                if (entry.sound == digest if entry.sound else is_made_from(entry.path, source))
            ]
        return []


class _Entry(NamedTuple):
    duration_s: float
    sound: str
    path: Path


def is_orphan(analysis: Path) -> bool:
    """Whether its input has been renamed, moved, deleted or replaced."""
    return _existing_input(analysis) is None


def by_performance(analyses: Iterable[Path]) -> list[list[Path]]:
    """Group the analyses that are of one performance.

    Equal files in two places are two takes, but a file that has moved or gained a tag is one. The
    soloist's result and the ordinary analysis are one, and two channels are two.
    """
    origins = {path: origin_of(path) for path in analyses if origin_of(path).digests}
    homes = {path: _existing_input(path) for path in origins}
    at_home: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path, origin in origins.items():
        if home := homes[path]:
            at_home[home, origin.line].append(path)
    identities = {path: {*origin.identities} for path, origin in origins.items()}
    for (home, _), paths in at_home.items():
        # Older analyses store no digest of their sound, so each is checked against the recording.
        if len({origins[path].identities[0] for path in paths}) > 1:
            for path in paths:
                if is_made_from(path, home):
                    identities[path].add(str(home))
                else:
                    homes[path] = None

    names: dict[str, str] = {}
    takes: dict[tuple[str, str, int], dict[Path | None, list[Path]]] = defaultdict(dict)
    for path in sorted(origins, key=lambda path: -len(identities[path])):
        name = next((names[key] for key in identities[path] if key in names), str(path))
        names.update(dict.fromkeys(identities[path], name))
        takes[name, origins[path].line, origins[path].channel or 0].setdefault(
            homes[path], []
        ).append(path)
    groups: list[list[Path]] = []
    for by_home in takes.values():
        moved = by_home.pop(None, [])
        first, *others = by_home.values() or [[]]
        groups += [[*first, *moved], *others]
    return groups


def _existing_input(analysis: Path) -> Path | None:
    """The path at which the analysis's input still exists, if there is one.

    A kept analysis has none, because a new take has replaced its input.
    """
    return None if is_kept(analysis) else next(filter(is_file, origin_of(analysis).paths), None)


@lru_cache(maxsize=2**12)
def _has_same_content(analysis: FileState, source: FileState, reading: ReadOptions) -> bool:
    match kind_of(source.path, reading):
        case Kind.AUDIO:
            return _has_same_sound(analysis.path, source.path)
        case Kind.PITCH_TABLE:
            return _has_same_pitch(analysis.path, source.path, reading)
    return False


def _has_same_sound(analysis: Path, recording: Path) -> bool:
    from ava_torch.io.audio.fingerprint import sound_digest

    if digest := origin_of(analysis).sound:
        return sound_digest(recording) == digest
    return bool(_fitting_channels(state_of(analysis), state_of(recording)))


@lru_cache(maxsize=2**12)
def _fitting_channels(analysis: FileState, recording: FileState) -> tuple[int, ...]:
    """The channels that an analysis may be of, judged by its curve. The mix of all is 0."""
    from ava_torch.io.audio.files import open_audio
    from ava_torch.store.curve_check import is_curve_of

    saved, stream = read_saved(analysis.path).analysis, open_audio(recording.path)
    channels = range(stream.decoder.channels + 1) if stream.decoder.channels > 1 else [0]
    return tuple(n for n in channels if is_curve_of(saved, replace(stream, channel=n or None)))


def _has_same_pitch(analysis: Path, table: Path, reading: ReadOptions) -> bool:
    from ava_torch.core.history import history_of
    from ava_torch.io.pitch_table import read_pitch_table

    saved, new = read_saved(analysis).analysis, read_pitch_table(table, reading)
    old = history_of(saved).tracked
    if old.frames != new.frames or not old.times_s.allclose(new.times_s, 0, old.hop_s / 2):
        return False
    untouched = ~old.mask_of(saved.edited_pitch)
    return bool(untouched.any()) and old.f0_hz[untouched].allclose(new.f0_hz[untouched], 1e-4)


@lru_cache(maxsize=2**14)
def _curve_duration_s(analysis: FileState) -> float:
    with suppress(AvaError):
        return read_saved(analysis.path).analysis.pitch.end_s
    return -1.0
