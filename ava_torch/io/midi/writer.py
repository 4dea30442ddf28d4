"""Write a score again with some of its notes played along pitch curves."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import NamedTuple

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.io.midi import controls as cc
from ava_torch.io.midi import smf
from ava_torch.io.midi.bends import BentNote, bent_note_events, level_events, set_parameter
from ava_torch.io.midi.channels import NoChannelError, Request, allocate
from ava_torch.io.midi.clock import track_clocks
from ava_torch.io.midi.port import ZONE_MEMBERS, PortState
from ava_torch.io.midi.score import track_port
from ava_torch.io.midi.sequence import sequence
from ava_torch.io.midi.smf import Event, MidiFile, write_midi_file
from ava_torch.io.midi.zones import free_zone, is_for_zone, master_events
from ava_torch.score.model import DRUM_CHANNEL, Score

_LOG = logging.getLogger(__name__)
# The smallest bend range that suffices is used, as many synthesisers stop at 12 or 24.
_RANGES_ST = (2, 12, 24, 48, 96)
_LONGEST_TICK_S = 0.012
# The modulation wheel and the portamento switches would add the synthesiser's own expression.
_CONFLICTING_CONTROLS = (1, 33, 65, 84)
# The order within a tick: a channel is cleared, then set up, then played.
_NOTE_OFFS, _KEPT, _NEW = range(3)


class _TrackEvent(NamedTuple):
    track: int
    order: int
    event: Event
    is_switch: bool = False


def write_strokes(
    path: str | PathLike[str],
    score: Score,
    strokes: Sequence[BentNote],
    *,
    mpe: bool = False,
    program: int | None = None,
) -> int:
    """Write ``score`` with the bent notes in place of the parts that their notes come from.

    Args:
        path: The MIDI file, which is replaced atomically.
        score: From `read_score`.
        strokes: From `play_score`.
        mpe: Declare an MPE zone, and give every note a member channel in turn.
        program: The instrument for the bent notes, from 0, in place of the file's.

    Returns:
        How many bent notes had to share a channel with a note that still sounded.

    Examples:
        >>> score = read_midi("plain.mid")
        >>> write_strokes("played.mid", score, play_score(score, load_style("erhu")), mpe=True)
        0
    """
    if isinstance(score.file, MidiFile):
        file = _with_fine_ticks(score.file)
    else:
        file = _with_fine_ticks(sequence(score))
        strokes = [*strokes, *_bend_quarter_tones(score, strokes)]
    switches = {(note.track, note.channel, note.key) for note in score.key_switches}
    by_port = defaultdict(list)
    ports = [track_port(track) for track in file.tracks]
    for bent in sorted(strokes, key=lambda bent: (bent.start_s, bent.end_s)):
        by_port[ports[bent.notes[0].track]].append(bent)
    placed = [
        _TrackEvent(number, _KEPT, event)
        for number, track in enumerate(file.tracks)
        for event in track
        if event.channel is None or ports[number] not in by_port
    ]
    shared = 0
    for port, played in by_port.items():
        tracks = [number for number in range(len(ports)) if ports[number] == port]
        try:
            writer = _PortWriter(file, tracks, played, switches, mpe, program)
        except NoChannelError:
            cause = "the notes need a channel of their own to be bent, and none is free"
            raise file_error(path, cause, "Choose every track that shares their channel") from None
        placed += [*writer.controls(), *writer.notes()]
        shared += writer.shared()
    rewritten: list[list[Event]] = [[] for _ in file.tracks]
    for one in sorted(placed, key=lambda p: (p.event.tick, p.order)):
        rewritten[one.track].append(one.event)
    write_midi_file(path, replace(file, tracks=tuple(map(tuple, rewritten))))
    _say_if_ports_collide(path, rewritten, ports)
    return shared


def _say_if_ports_collide(
    path: str | PathLike[str], tracks: Sequence[Sequence[Event]], ports: Sequence[int]
) -> None:
    used = {
        (port, event.channel)
        for port, track in zip(ports, tracks, strict=True)
        for event in track
        if event.kind == smf.NOTE_ON
    }
    if len(used) > len({channel for _, channel in used}):
        _LOG.warning(
            f"{path}: the parts need more than the 16 channels of one MIDI port, so they are on "
            f"{len({port for port, _ in used})} ports. A player that has only one, such as "
            "FluidSynth, gives some parts the wrong instrument or leaves them silent. Give each "
            "track its own instrument in a DAW, or write a .wav file."
        )


def _bend_quarter_tones(score: Score, strokes: Sequence[BentNote]) -> Iterator[BentNote]:
    """Bent notes for the unchanged parts that have quarter tones, which only a bend can play."""
    played = {note.track for bent in strokes for note in bent.notes}
    for part in score.pitched_parts:
        if part.track not in played and any(note.pitch_midi != note.key for note in part.notes):
            yield from (BentNote((note,), np.array([note.pitch_midi])) for note in part.notes)


def _with_fine_ticks(file: MidiFile) -> MidiFile:
    """The same music with more ticks to the beat, if its own are too coarse to draw a vibrato."""
    tick_s = max(float(np.median(clock.tick_s)) for clock in track_clocks(file))
    if file.division < 0 or tick_s <= _LONGEST_TICK_S:
        return file
    factor = min(math.ceil(2 * tick_s / _LONGEST_TICK_S), 0x7FFF // file.division)
    tracks = tuple(tuple(Event(e.tick * factor, e.data) for e in track) for track in file.tracks)
    return MidiFile(file.format, file.division * factor, tracks)


class _PortWriter:
    """Shares out the sixteen channels of one port, and yields their events."""

    def __init__(
        self,
        file: MidiFile,
        tracks: list[int],
        bent_notes: list[BentNote],
        switches: set[tuple[int, int, int]],
        mpe: bool,
        program: int | None,
    ) -> None:
        self.clocks, self.mpe, self.program = track_clocks(file), mpe, program
        widest_st = max(np.abs(bent.bends_st).max() for bent in bent_notes)
        ranges_st = [r for r in _RANGES_ST if r > widest_st and (r >= cc.MPE_RANGE_ST or not mpe)]
        self.range_st = min(ranges_st, default=_RANGES_ST[-1])

        replaced = {(note.track, note.channel) for bent in bent_notes for note in bent.notes}
        self.events: dict[int, list[_TrackEvent]] = defaultdict(list)
        for track in tracks:
            for event in file.tracks[track]:
                if event.channel is None:
                    continue
                is_note = event.kind in (smf.NOTE_ON, smf.NOTE_OFF)
                is_switch = is_note and (track, event.channel, event.data[1]) in switches
                if is_switch or not (is_note and (track, event.channel) in replaced):
                    self.events[event.channel].append(_TrackEvent(track, _KEPT, event, is_switch))
        taken = {
            channel
            for channel, row in self.events.items()
            if any(p.event.kind == smf.NOTE_ON and not p.is_switch for p in row)
        }
        homes = sorted({channel for _, channel in replaced})
        zones = self._take_over_zones(homes, taken)
        self.master: int | None
        self.master, members = free_zone(taken, zones.values()) if mpe else (None, range(16))
        # If the master channel plays notes, treat it as an ordinary channel. Inside a zone, channel
        # 10 is an ordinary channel too, and not the drums.
        taken |= {*zones.values()}.difference(homes) | {DRUM_CHANNEL}.difference(zones)
        taken |= set(range(16)).difference(members)
        self.shaped = any(bent.level_db is not None for bent in bent_notes)
        # Under MPE our dynamics are sent as channel pressure, so the file's own pressure messages,
        # which meant something else, are dropped.
        automated = {bent.notes[0].channel for bent in bent_notes if bent.notes[0].automation}
        self.pressed = {*homes} - automated if mpe and self.shaped else set()
        self.owned = [home for home in homes if home not in taken]
        self.setups = {home: list(self._setup(home)) for home in homes}
        self.expression = {
            home: [
                (e.tick, e.data[2])
                for _, _, e, _ in setup
                if e.data[:2] == bytes([smf.CONTROL | home, cc.EXPRESSION])
            ]
            for home, setup in self.setups.items()
        }
        spare = [channel for channel in members if channel not in (*taken, *homes)]
        spare.sort(key=lambda channel: channel in self.events)
        allocation = allocate(
            [_request(bent) for bent in bent_notes],
            {
                h: frozenset(_on_channel(p, 0).event for p in setup)
                for h, setup in self.setups.items()
            },
            self.owned,
            spare,
            rotate=mpe,
        )
        self.copies = allocation.copies | {home: home for home in self.owned}
        self.bent_notes: dict[int, list[BentNote]] = defaultdict(list)
        for bent, channel in zip(bent_notes, allocation.channels, strict=True):
            self.bent_notes[channel].append(bent)

    def _take_over_zones(self, homes: list[int], taken: set[int]) -> dict[int, int]:
        """Prepare the homes that lie in the file's own MPE zones, and return the master of each.

        Their notes already include the master's bends. Each home gets a copy of the master's
        program, pedal and volume, in case its notes move out of the zone.
        """
        port = PortState()
        for master in ZONE_MEMBERS:
            for placed in self.events.get(master, ()):
                port.receive(placed.event)
        for master in ZONE_MEMBERS:
            if members := [member for member in port.members(master) if member in homes]:
                told = self.events[master]
                inherited = [p for p in told if is_for_zone(p.event) or p.is_switch]
                for member in members:
                    self.events[member][:0] = [_on_channel(placed, member) for placed in inherited]
                if taken.isdisjoint((master, *port.members(master))):
                    self.events[master] = [p for p in told if p.event.kind != smf.BEND]
        return {home: port.zones[home] for home in homes if home in port.zones}

    def _setup(self, home: int) -> Iterator[_TrackEvent]:
        """A channel's events, without its notes and without anything that would alter their pitch.

        Key switches are kept, so that every channel which takes over its notes gets them too.
        """
        state = cc.ChannelState()
        for placed in sorted(self.events.get(home, ()), key=lambda p: p.event.tick):
            event = placed.event
            state.receive(event)
            control = event.data[1] if event.kind == smf.CONTROL else None
            is_entry = control in (cc.DATA_ENTRY, cc.DATA_ENTRY_FINE)
            is_bank = control in (cc.BANK, cc.BANK_FINE)
            if placed.is_switch or not (
                event.kind in (smf.NOTE_ON, smf.NOTE_OFF, smf.BEND)
                or control in _CONFLICTING_CONTROLS
                or (event.kind == smf.PRESSURE and home in self.pressed)
                or (is_entry and state.selected in (cc.BEND_RANGE, cc.MPE_ZONE))
                or (self.program is not None and (event.kind == smf.PROGRAM or is_bank))
            ):
                yield placed

    def controls(self) -> Iterator[_TrackEvent]:
        """Every event but the bent notes: the untouched channels, and the set-up of the others."""
        if self.master is not None:
            # The zone is declared before any track addresses one of its members.
            tracks = [bent.notes[0].track for row in self.bent_notes.values() for bent in row]
            track = min(tracks + [p.track for setup in self.setups.values() for p in setup])
            zone = set_parameter(
                self.master, cc.MPE_ZONE, max(abs(c - self.master) for c in self.bent_notes)
            )
            yield from (_TrackEvent(track, _NOTE_OFFS, Event(0, data)) for data in zone)
            yield from self._master_setup(self.master, track)
        for channel, events in self.events.items():
            if channel != self.master and channel not in self.copies:
                yield from events
        for channel, home in self.copies.items():
            yield from (_on_channel(placed, channel) for placed in self.setups[home])

    def _master_setup(self, master: int, track: int) -> Iterator[_TrackEvent]:
        """The zone's program, pedal and volume, which are those of its first part."""
        # Drop the master's own bends, which would move every member, and its own program, which was
        # not meant for the bent notes.
        yield from (placed for placed in self._setup(master) if not is_for_zone(placed.event))
        setups = [
            [_on_channel(placed, master) for placed in setup] for setup in self.setups.values()
        ]
        wanted = master_events([[placed.event for placed in setup] for setup in setups])
        yield from (placed for placed in setups[0] if placed.event in wanted)
        if self.program is not None:
            yield _TrackEvent(track, _KEPT, Event(0, bytes([smf.PROGRAM | master, self.program])))

    def notes(self) -> Iterator[_TrackEvent]:
        for channel, bent_notes in self.bent_notes.items():
            first = bent_notes[0]
            track = first.notes[0].track
            tick = int(self.clocks[track].nearest_ticks(first.start_s))
            opening = set_parameter(channel, cc.BEND_RANGE, self.range_st)
            if self.program is not None:
                opening.append(bytes([smf.PROGRAM | channel, self.program]))
            yield from (_TrackEvent(track, _NEW, Event(tick, data)) for data in opening)
            starts_s = [bent.start_s for bent in bent_notes[1:]]
            for bent, next_s in zip(bent_notes, [*starts_s, math.inf], strict=True):
                track = bent.notes[0].track
                events = bent_note_events(bent, channel, self.clocks[track], self.range_st, next_s)
                for event in self._levels(bent, channel, next_s):
                    yield _TrackEvent(track, _NEW, event)
                for event in events:
                    ends = event.kind == smf.NOTE_OFF and event.tick > events[0].tick
                    yield _TrackEvent(track, _NOTE_OFFS if ends else _NEW, event)

    def _levels(self, bent: BentNote, channel: int, next_s: float) -> list[Event]:
        note, clock = bent.notes[0], self.clocks[bent.notes[0].track]
        if not self.shaped or note.automation:
            return []
        if self.mpe:
            return level_events(bent, bytes([smf.PRESSURE | channel]), 127, clock, next_s)
        # If the file sets the expression level once, the dynamics are scaled to that level.
        start = clock.nearest_ticks(bent.start_s)
        settings = [value for tick, value in self.expression[note.channel] if tick <= start]
        prefix = bytes([smf.CONTROL | channel, cc.EXPRESSION])
        return level_events(bent, prefix, settings[-1] if settings else 127, clock, next_s)

    def shared(self) -> int:
        return sum(
            later.start_s < earlier.end_s + earlier.notes[-1].pedal_s
            for bent_notes in self.bent_notes.values()
            for earlier, later in pairwise(bent_notes)
        )


def _request(bent: BentNote) -> Request:
    end_s = bent.end_s + bent.notes[-1].pedal_s
    return Request(bent.notes[0].channel, bent.start_s, end_s, *bent.bends_st[[0, -1]])


def _on_channel(placed: _TrackEvent, channel: int) -> _TrackEvent:
    tick, data = placed.event
    return placed._replace(event=Event(tick, bytes([data[0] & 0xF0 | channel]) + data[1:]))
