"""Standard MIDI files as timed events, which keep their bytes.

Events are not decoded here, so those that we do not understand survive a rewrite. Faults that MIDI
players tolerate, such as running status after a system message, are tolerated here too.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import NamedTuple

from ava_torch.core.errors import file_error
from ava_torch.io.atomic import atomic_path
from ava_torch.io.limits import MAX_MIDI_EVENTS, MAX_MIDI_TRACKS
from ava_torch.io.text import read_head
from ava_torch.score.limits import ScoreLimitError, check_count

MAX_BYTES = 16 * 2**20

NOTE_OFF, NOTE_ON, KEY_PRESSURE, CONTROL, PROGRAM, PRESSURE, BEND = range(0x80, 0xF0, 0x10)
SYSEX, ESCAPE, META = 0xF0, 0xF7, 0xFF
TRACK_NAME, PORT, END_OF_TRACK, TEMPO = b"\xff\x03", b"\xff\x21", b"\xff\x2f", b"\xff\x51"
TIME_SIGNATURE, KEY_SIGNATURE = b"\xff\x58", b"\xff\x59"

_CUT_SHORT = "the MIDI file is cut short"
_SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}


class Event(NamedTuple):
    """A message, from its status byte on and without any length field, at an absolute tick."""

    tick: int
    data: bytes

    @property
    def kind(self) -> int:
        """The status without its channel."""
        return self.data[0] if self.data[0] >= SYSEX else self.data[0] & 0xF0

    @property
    def channel(self) -> int | None:
        return None if self.data[0] >= SYSEX else self.data[0] & 0x0F


@dataclass(frozen=True)
class MidiFile:
    """The tracks of a file, each in order of time.

    Attributes:
        format: 0 or 1 if the tracks play together, 2 if one after another.
        division: Ticks a beat or, if negative, the header's SMPTE code.
    """

    format: int
    division: int
    tracks: tuple[tuple[Event, ...], ...]


class _MalformedError(Exception):
    """The bytes are not valid MIDI. The caller, which knows the file's name, reports it."""


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        taken = self.data[self.at : self.at + count]
        if len(taken) < count:
            raise _MalformedError(_CUT_SHORT)
        self.at += count
        return taken


def _number_at(chunk: bytes, at: int) -> tuple[int, int]:
    """A variable-length quantity, and the index after it."""
    value = 0
    for index in range(at, at + 4):
        value = value << 7 | chunk[index] & 0x7F
        if chunk[index] < 0x80:
            return value, index + 1
    raise _MalformedError("the MIDI file is damaged (a number of over four bytes)")


def _parse_track(chunk: bytes) -> Iterator[Event]:
    """A track's events. There may be millions, so the usual ones are read without a call.

    A track that is cut short raises `IndexError`.
    """
    at, tick, running, size = 0, 0, b"", len(chunk)
    while at < size:
        delta, at = (chunk[at], at + 1) if chunk[at] < 0x80 else _number_at(chunk, at)
        tick += delta
        status = chunk[at]
        if status < SYSEX:
            if status >= NOTE_OFF:
                running, at = chunk[at : at + 1], at + 1
            head, length = running, 1 if running and PROGRAM <= running[0] < BEND else 2
        elif status in (META, SYSEX, ESCAPE):
            head = chunk[at : at + (2 if status == META else 1)]
            length, at = _number_at(chunk, at + len(head))
        # Skip clocks and other real-time messages, which do not belong in a file.
        else:
            at += 1 + _SYSTEM_DATA_BYTES.get(status, 0)
            continue
        body, at = chunk[at : at + length], at + length
        if at > size:
            raise IndexError
        if status < SYSEX and not (head and body.isascii()):
            raise _MalformedError(f"the MIDI file is damaged (a message {(head + body).hex(' ')})")
        yield Event(tick, head + body)
        if head == END_OF_TRACK:
            break


def _parse(data: bytes) -> MidiFile:
    if data[:4] == b"RIFF" and data[8:16] == b"RMIDdata":
        data = data[20:]
    if data[:4] != b"MThd":
        raise _MalformedError("this is not a MIDI file" if data else "the file is empty")
    cursor = _Cursor(data)
    _, size, format_, count, division = struct.unpack(">4sIHHh", cursor.take(14))
    if size < 6 or format_ > 2 or division == 0 or (division < 0 and division & 0xFF == 0):
        raise _MalformedError("the MIDI file's header is damaged")
    cursor.take(size - 6)
    check_count(count, MAX_MIDI_TRACKS, "tracks")
    tracks: list[tuple[Event, ...]] = []
    events = 0
    while len(tracks) < count:
        name, size = struct.unpack(">4sI", cursor.take(8))
        chunk = cursor.take(size)
        if name == b"MTrk":
            tracks.append(tuple(islice(_parse_track(chunk), MAX_MIDI_EVENTS - events + 1)))
            check_count(events := events + len(tracks[-1]), MAX_MIDI_EVENTS, "MIDI events")
    return MidiFile(format_, division, tuple(tracks))


def read_midi_file(path: str | PathLike[str]) -> MidiFile:
    """Read the events of a standard MIDI file, bare or in a RIFF wrapper."""
    data = read_head(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        cause = f"it is over the limit of {MAX_BYTES >> 20} MB for a MIDI file"
        raise file_error(path, cause, "Split it into shorter pieces")
    try:
        return _parse(data)
    except (_MalformedError, IndexError) as error:
        cause = _CUT_SHORT if isinstance(error, IndexError) else str(error)
        raise file_error(path, cause, "Export it again as a standard MIDI file") from None
    except ScoreLimitError as error:
        raise file_error(path, str(error), "Split it into smaller files") from None


def _number_bytes(value: int) -> bytes:
    groups = [value & 0x7F]
    while value := value >> 7:
        groups.append(value & 0x7F | 0x80)
    return bytes(reversed(groups))


def _track_bytes(track: tuple[Event, ...]) -> bytes:
    events = [event for event in track if not event.data.startswith(END_OF_TRACK)]
    events.append(Event(track[-1].tick if track else 0, END_OF_TRACK))
    body, previous = bytearray(), 0
    for tick, data in events:
        if data[0] >= SYSEX:
            head = 2 if data[0] == META else 1
            data = data[:head] + _number_bytes(len(data) - head) + data[head:]
        body += _number_bytes(tick - previous) + data
        previous = tick
    return struct.pack(">4sI", b"MTrk", len(body)) + body


def write_midi_file(path: str | PathLike[str], file: MidiFile) -> None:
    """Write the events in the order given, which matters within a tick."""
    format_ = file.format or int(len(file.tracks) > 1)  # Strict readers allow type 0 one track.
    header = struct.pack(">4sIHHh", b"MThd", 6, format_, len(file.tracks), file.division)
    with atomic_path(path) as partial:
        partial.write_bytes(header + b"".join(map(_track_bytes, file.tracks)))
