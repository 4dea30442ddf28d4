"""Read a MIDI file into a `Score`, by playing its events as a synthesiser would."""

import logging
import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.io.limits import MAX_HELD_CHANGES
from ava_torch.io.midi import controls as cc
from ava_torch.io.midi import smf
from ava_torch.io.midi.bars import with_bars
from ava_torch.io.midi.clock import track_clocks
from ava_torch.io.midi.limits import check_events
from ava_torch.io.midi.port import PortState
from ava_torch.io.midi.smf import Event, MidiFile, read_midi_file
from ava_torch.io.midi.switches import switch_keys
from ava_torch.score.instruments import PIZZICATO_PROGRAM
from ava_torch.score.limits import ScoreLimitError, check_count, check_duration, check_lengths
from ava_torch.score.model import Bend, Gain, Part, Score, ScoreNote
from ava_torch.score.written import Marking

_LOG = logging.getLogger(__name__)
_LEAST_AUTOMATION = 4
_SETTLING_S = 0.05  # A level that is meant for a note may be sent this early or late.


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
            program = self.port.program_of(self.number)
            sound = (program, tuning_st, time_s, len(self.bends) - 1, home, drums)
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
        """Record any change of the pitch wheel, and end the pedalled notes if the pedal is up."""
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

    def finish(self, end_s: float, master: "_Channel | None") -> None:
        """End each note that was never released where its key is struck again, or with the file.

        A member of an MPE zone that has no dynamics of its own inherits those of its ``master``.
        """
        for waiting in self.down.values():
            for press, again in pairwise(waiting):
                press.end_s, press.last_bend = again.start_s, again.first_bend + 1
            if waiting:
                waiting[-1].end_s = end_s
        for press in self.pedalled:
            press.pedal_s = end_s - (press.end_s or 0.0)
        for levels in (self.levels, master.levels if master else {}):
            shaping = filter(self._shapes_dynamics, levels.values())
            self.automation = self.automation or max(shaping, key=len, default=[])

    def _shapes_dynamics(self, moves: list[tuple[float, int]]) -> bool:
        """Whether a controller shapes the dynamics, and does not just set a level."""
        if len({value for _, value in moves}) >= _LEAST_AUTOMATION:
            return True
        changes_s = [time_s for (_, old), (time_s, new) in pairwise(moves) if new != old]
        return any(
            bisect_right(changes_s, press.start_s + _SETTLING_S)
            < bisect_right(changes_s, (press.end_s or 0.0) - _SETTLING_S)
            for press in self.presses
        )

    def count_held_changes(self) -> int:
        """How many bends and gains its notes will hold."""
        bends = sum((p.last_bend or len(self.bends)) - p.first_bend for p in self.presses)
        return bends + sum(len(self._levels_under(press)) for press in self.presses)

    def _levels_under(self, press: _Press) -> range:
        """The indices of the automation that holds while a note sounds."""
        edges_s = press.start_s, (press.end_s or 0.0) + press.pedal_s
        first, last = (bisect_right(self.automation, (time_s, 128)) for time_s in edges_s)
        return range(max(first - 1, 0), min(max(last, 1), len(self.automation)))

    def _gains(self, press: _Press) -> tuple[Gain, ...]:
        moves = (self.automation[index] for index in self._levels_under(press))
        return tuple(Gain(t, cc.DB_PER_DECADE * math.log10(max(v, 1) / 127)) for t, v in moves)

    def note(self, press: _Press) -> ScoreNote:
        start_s, end_s = press.start_s, press.end_s or 0.0
        moves = self.bends[press.first_bend : press.last_bend]
        # Of several moves at one time, the last counts.
        held = {max(t, start_s): offset for t, offset in moves if t < end_s or t <= start_s}
        bends = tuple(Bend(*move) for move in held.items()) if any(held.values()) else ()
        return ScoreNote(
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
            automation=self._gains(press),
            markings=frozenset([Marking.PIZZICATO] if press.program == PIZZICATO_PROGRAM else []),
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
    # MIDI names no encoding. An accented Latin letter is a single high byte among ASCII letters,
    # whereas Chinese and Japanese text has several high bytes in a row.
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
    file = read_midi_file(path)
    with _within_limits(path):
        check_events(file)
    score = score_of(file, path)
    if score.key_switches:
        keys_named = ", ".join(map(str, sorted({note.key for note in score.key_switches})))
        _LOG.warning(f"{path}: took these keys as a sampler's key switches: {keys_named}.")
    return score


def score_of(file: MidiFile, path: str | PathLike[str]) -> Score:
    """The parts that a file's events play. ``path`` names it in errors."""
    with _within_limits(path):
        return _played(file, path)


@contextmanager
def _within_limits(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ScoreLimitError as error:
        raise file_error(
            path, str(error), "Check its tempo, or split it into shorter pieces"
        ) from None


def _played(file: MidiFile, path: str | PathLike[str]) -> Score:
    times_s = [
        clock.seconds([event.tick for event in track]).tolist()
        for clock, track in zip(track_clocks(file), file.tracks, strict=True)
    ]
    duration_s = max((row[-1] for row in times_s if row), default=0.0)
    check_duration(duration_s)
    channels = _play(file, times_s)
    for (port, number), channel in channels.items():
        channel.finish(duration_s, channels.get((port, channel.port.zones.get(number, number))))
    presses = (press for channel in channels.values() for press in channel.presses)
    check_lengths([(press.end_s or 0.0) - press.start_s for press in presses if not press.drums])
    held = sum(channel.count_held_changes() for channel in channels.values())
    check_count(held, MAX_HELD_CHANGES, "bends and changes of level under its notes")
    homes = defaultdict(list)
    for (port, _), channel in channels.items():
        for press in channel.presses:
            homes[port, press.home, press.drums].append((channel.note(press), press.program))
    parts, switches = [], []
    for (port, _, drums), played in homes.items():
        played.sort(key=lambda pair: (pair[0].start_s, pair[0].key))
        keys = set() if drums else switch_keys([note for note, _ in played], played[-1][1])
        tracks = defaultdict(list)
        programs: dict[int, int] = {}
        for note, program in played:
            if note.key in keys:
                switches.append(note)
            else:
                tracks[note.track].append(note)
                programs.setdefault(note.track, program)
        parts += [
            Part(
                name=_track_name(file.tracks[track]),
                track=track,
                port=port,
                channel=notes[0].channel,
                program=programs[track],
                notes=tuple(notes),
                drums=drums,
            )
            for track, notes in tracks.items()
        ]
    parts.sort(key=lambda part: (part.track, part.channel))
    score = Score(tuple(parts), duration_s, file, key_switches=tuple(switches))
    if not any(note.end_s > note.start_s for part in score.pitched_parts for note in part.notes):
        cause = "the score has no notes"
        if any(part.is_drums for part in parts):
            cause += " but drums"
        raise file_error(path, cause, "Choose a file with a melody")
    return with_bars(score, file)
