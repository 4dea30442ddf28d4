"""A MIDI file as parts and notes: in seconds, at the pitch that sounds."""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.errors import file_error
from ava_torch.core.records import Note
from ava_torch.io.midi import controls as cc
from ava_torch.io.midi import smf
from ava_torch.io.midi.clock import track_clocks
from ava_torch.io.midi.port import PortState
from ava_torch.io.midi.smf import Event, MidiFile, read_midi_file

MAX_DURATION_S = 6 * 3600
_LEAST_AUTOMATION = 4
_SETTLING_S = 0.05  # A level that is meant for a note may be sent this early or late.


class Bend(NamedTuple):
    """From ``time_s`` on, the wheel moves the pitch by ``offset_st``."""

    time_s: float
    offset_st: float


class Gain(NamedTuple):
    """From ``time_s`` on, controllers change the level by ``gain_db``."""

    time_s: float
    gain_db: float


@dataclass(frozen=True, kw_only=True)
class MidiNote(Note):
    """A note whose ``pitch_midi`` is its key, plus its tuning, plus its median bend.

    Attributes:
        track, channel: Where it is in the file, counted from 0.
        tuning_st: The channel's and the master tuning at its start.
        bends: The wheel while it sounds, from its start on; empty if that stays at the centre.
        pedal_s: How long the sustain pedal holds it after ``end_s``.
        automation: If the file shapes its channel's loudness, the gain while it sounds.
        slurred, glissando: Whether the score writes such a way into it from the note before.
    """

    key: int
    velocity: int = 80
    track: int = 0
    channel: int = 0
    tuning_st: float = 0.0
    bends: tuple[Bend, ...] = ()
    pedal_s: float = 0.0
    automation: tuple[Gain, ...] = ()
    slurred: bool = False
    glissando: bool = False

    def sounding_midi(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The pitch at these times, bends and all."""
        moves_s, offsets_st = np.array(self.bends or [(0.0, 0.0)]).T
        index = np.searchsorted(moves_s[1:], times_s, side="right")
        return self.key + self.tuning_st + offsets_st[index]


@dataclass(frozen=True, kw_only=True)
class Part:
    """The notes of one channel or MPE zone of one track, by start and then by pitch.

    ``track``, ``port``, ``channel`` and ``program`` count from 0. ``keyboard`` is for a part
    that a score writes on several staves.
    """

    name: str
    track: int
    port: int
    channel: int
    program: int
    notes: tuple[MidiNote, ...]
    drums: bool | None = None
    keyboard: bool = False

    @property
    def is_drums(self) -> bool:
        return self.channel == cc.DRUM_CHANNEL if self.drums is None else self.drums


@dataclass(frozen=True, eq=False)
class Score:
    """The parts of a file, by track and then by channel, and the events they were read from."""

    parts: tuple[Part, ...]
    duration_s: float
    file: MidiFile

    @property
    def pitched_parts(self) -> tuple[Part, ...]:
        """All but the drums."""
        return tuple(part for part in self.parts if not part.is_drums)


@dataclass
class _Press:
    """A key that has gone down, and what has happened to it since."""

    track: int
    key: int
    velocity: int
    program: int
    tuning_st: float
    start_s: float
    first_bend: int
    home: int
    drums: bool
    last_bend: int | None = None
    end_s: float | None = None
    pedal_s: float = 0.0


class _Channel:
    """Follows one channel through a file, whichever tracks address it."""

    def __init__(self, port: PortState, number: int) -> None:
        self.port, self.number, self.state = port, number, port.channels[number]
        self.levels: dict[int, list[tuple[float, int]]] = defaultdict(list)
        self.bends = [Bend(0.0, 0.0)]
        self.automation: list[tuple[float, int]] = []
        self.presses: list[_Press] = []
        self.down: dict[tuple[int, int], deque[_Press]] = defaultdict(deque)
        self.pedalled: list[_Press] = []

    def receive(self, event: Event, track: int, time_s: float) -> None:
        if event.kind == smf.CONTROL and event.data[1] in (cc.BREATH, cc.VOLUME, cc.EXPRESSION):
            self.levels[event.data[1]].append((time_s, event.data[2]))
        elif event.kind == smf.PRESSURE and self.number in self.port.zones:
            self.levels[smf.PRESSURE].append((time_s, event.data[1]))
        self.follow(time_s)
        if event.kind == smf.NOTE_ON and event.data[2]:
            _, key, velocity = event.data
            tuning_st = self.state.tuning_st + self.port.fine_st + self.port.coarse_st
            home, drums = (
                self.port.zones.get(self.number, self.number),
                self.port.is_drums(self.number),
            )
            sound = (self.state.program, tuning_st, time_s, len(self.bends) - 1, home, drums)
            press = _Press(track, key, velocity, *sound)
            self.presses.append(press)
            self.down[track, key].append(press)
        elif event.kind in (smf.NOTE_ON, smf.NOTE_OFF):
            if waiting := self.down[track, event.data[1]]:
                self._release(waiting.popleft(), time_s)
        elif event.kind == smf.CONTROL and event.data[1] in (cc.ALL_SOUND_OFF, cc.ALL_NOTES_OFF):
            for waiting in self.down.values():
                while waiting:
                    self._release(waiting.popleft(), time_s)

    def follow(self, time_s: float) -> None:
        """Take note of the wheel and the pedal."""
        states = self.port.heard_by(self.number)
        if (bend_st := sum(state.bend_st for state in states)) != self.bends[-1].offset_st:
            self.bends.append(Bend(time_s, bend_st))
        while self.pedalled and not any(state.pedal for state in states):
            press = self.pedalled.pop()
            press.pedal_s = time_s - (press.end_s or 0.0)

    def _release(self, press: _Press, time_s: float) -> None:
        press.end_s, press.last_bend = time_s, len(self.bends)
        self.pedalled.append(press)
        self.follow(time_s)

    def finish(self, end_s: float) -> None:
        """End each note that was never released where its key is struck again, or with the file."""
        for waiting in self.down.values():
            for press, again in pairwise(waiting):
                press.end_s, press.last_bend = again.start_s, again.first_bend + 1
            if waiting:
                waiting[-1].end_s = end_s
        for press in self.pedalled:
            press.pedal_s = end_s - (press.end_s or 0.0)
        self.automation = max(filter(self._shapes, self.levels.values()), key=len, default=[])

    def _shapes(self, moves: list[tuple[float, int]]) -> bool:
        """Whether a controller does more than set a level, now and then, between notes."""
        if len({value for _, value in moves}) >= _LEAST_AUTOMATION:
            return True
        changes_s = [time_s for (_, old), (time_s, new) in pairwise(moves) if new != old]
        return any(
            bisect_right(changes_s, press.start_s + _SETTLING_S)
            < bisect_right(changes_s, (press.end_s or 0.0) - _SETTLING_S)
            for press in self.presses
        )

    def _gains(self, start_s: float, end_s: float) -> tuple[Gain, ...]:
        first, last = (bisect_right(self.automation, (t, 128)) for t in (start_s, end_s))
        moves = self.automation[max(first - 1, 0) : max(last, 1)]
        return tuple(Gain(t, cc.DB_PER_DECADE * math.log10(max(v, 1) / 127)) for t, v in moves)

    def note(self, press: _Press) -> MidiNote:
        start_s, end_s = press.start_s, press.end_s or 0.0
        moves = self.bends[press.first_bend : press.last_bend]
        # Of several moves at one time, the last counts.
        held = {max(t, start_s): offset for t, offset in moves if t < end_s or t <= start_s}
        bends = tuple(Bend(*move) for move in held.items()) if any(held.values()) else ()
        return MidiNote(
            start_s,
            end_s,
            press.key + press.tuning_st + _median_bend_st(bends, end_s),
            key=press.key,
            velocity=press.velocity,
            track=press.track,
            channel=self.number,
            tuning_st=press.tuning_st,
            bends=bends,
            pedal_s=press.pedal_s,
            automation=self._gains(start_s, end_s + press.pedal_s),
        )


def _median_bend_st(bends: tuple[Bend, ...], end_s: float) -> float:
    if not bends:
        return 0.0
    times_s, offsets_st = np.array(bends).T
    order = offsets_st.argsort()
    held_s = np.diff(times_s, append=end_s)[order].cumsum()
    return float(offsets_st[order][np.searchsorted(held_s, held_s[-1] / 2)])


def _track_name(track: tuple[Event, ...]) -> str:
    raw = next((e.data[2:] for e in track if e.data.startswith(smf.TRACK_NAME)), b"").strip(b"\0 ")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        pass
    # The format names no encoding. Accents stand alone among ASCII letters; CJK bytes run together.
    if any(min(pair) > 0x7F for pair in pairwise(raw)) or raw[0] in b"\x82\x83":
        for encoding in ("gb2312", "shift_jis", "gbk"):
            try:
                return raw.decode(encoding)
            except UnicodeDecodeError:
                continue
    return raw.decode("cp1252", errors="replace")


def track_port(track: tuple[Event, ...]) -> int:
    """The output that a track plays on. Each has sixteen channels of its own."""
    return next((int.from_bytes(e.data[2:3]) for e in track if e.data.startswith(smf.PORT)), 0)


def _play(file: MidiFile, times_s: list[list[float]]) -> dict[tuple[int, int], _Channel]:
    """Send every event to its channel, as a player would."""
    ports = [track_port(track) for track in file.tracks]
    order = sorted((t, track, i) for track, row in enumerate(times_s) for i, t in enumerate(row))
    states: dict[int, PortState] = defaultdict(PortState)
    channels: dict[tuple[int, int], _Channel] = {}
    for time_s, track, index in order:
        event, port = file.tracks[track][index], ports[track]
        states[port].receive(event)
        if (number := event.channel) is not None:
            if (port, number) not in channels:
                channels[port, number] = _Channel(states[port], number)
            channels[port, number].receive(event, track, time_s)
            for member in states[port].members(number):
                if (port, member) in channels:
                    channels[port, member].follow(time_s)
    return channels


def read_midi(path: str | PathLike[str]) -> Score:
    """Read a MIDI file of type 0, 1 or 2. One without any pitched note is an error.

    Args:
        path: The file.

    Returns:
        Its parts, with notes in seconds and at the pitch that sounds.

    Examples:
        >>> [note.key for note in read_midi("plain.mid").parts[0].notes[:4]]
        [66, 66, 69, 71]
    """
    return score_of(read_midi_file(path), path)


def score_of(file: MidiFile, path: str | PathLike[str]) -> Score:
    """The parts that a file's events play. ``path`` names it in errors."""
    times_s = [
        clock.seconds([event.tick for event in track]).tolist()
        for clock, track in zip(track_clocks(file), file.tracks, strict=True)
    ]
    duration_s = max((row[-1] for row in times_s if row), default=0.0)
    if duration_s > MAX_DURATION_S:
        cause = (
            f"it lasts {duration_s / 3600:.1f} hours, over the limit of {MAX_DURATION_S // 3600}"
        )
        raise file_error(path, cause, "Check its tempo, or split it into shorter pieces")

    played = defaultdict(list)
    for (port, _), channel in _play(file, times_s).items():
        channel.finish(duration_s)
        for press in channel.presses:
            played[press.track, port, press.home, press.drums].append((channel.note(press), press))
    parts = []
    for (track, port, _, drums), pairs in played.items():
        pairs.sort(key=lambda pair: (pair[0].start_s, pair[0].key))
        (first, press), notes = pairs[0], tuple(note for note, _ in pairs)
        parts.append(
            Part(
                name=_track_name(file.tracks[track]),
                track=track,
                port=port,
                channel=first.channel,
                program=press.program,
                notes=notes,
                drums=drums,
            )
        )
    score = Score(tuple(sorted(parts, key=lambda p: (p.track, p.channel))), duration_s, file)
    if not any(note.end_s > note.start_s for part in score.pitched_parts for note in part.notes):
        cause = "the score has no notes" + " but drums" * any(p.is_drums for p in parts)
        raise file_error(path, cause, "Choose a file with a melody")
    return score
