"""The MIDI events of a score that has none of its own, such as one that was read from MusicXML."""

from collections.abc import Iterator
from fractions import Fraction

from ava_torch.io.midi import smf
from ava_torch.io.midi.clock import tempo_event
from ava_torch.io.midi.smf import Event, MidiFile
from ava_torch.score.clock import DEFAULT_QUARTER_S, Clock
from ava_torch.score.instruments import BOWED_PROGRAMS, PIZZICATO_PROGRAM
from ava_torch.score.model import Part, Score
from ava_torch.score.realise import realised
from ava_torch.score.unfold import PlayedBar, played_bars
from ava_torch.score.written import Marking, TimeSignature

_DIVISION = 960
_UNITS = (1, 2, 4, 8, 16, 32, 64)
_CLOCKS_A_WHOLE_NOTE = 96


def sequence(score: Score) -> MidiFile:
    """A track for each part. The first also has the tempi, and the time and key signatures."""
    tempi = {0: DEFAULT_QUARTER_S} | {_tick(t.position): t.quarter_s for t in score.tempo_map}
    clock = Clock.from_changes({tick: quarter_s / _DIVISION for tick, quarter_s in tempi.items()})
    tracks: list[list[Event]] = [[] for _ in range(max(part.track for part in score.parts) + 1)]
    tracks[0] += _signatures(score)
    tracks[0] += [tempo_event(tick, quarter_s) for tick, quarter_s in tempi.items()]
    for part in realised(score).parts:
        tracks[part.track] += _part_events(part, clock)
    in_time = (tuple(sorted(track, key=lambda event: event.tick)) for track in tracks)
    return MidiFile(1, _DIVISION, tuple(in_time))


def _tick(position: Fraction) -> int:
    return round(position * _DIVISION)


def _signatures(score: Score) -> Iterator[Event]:
    """The time and key signatures. MIDI has no pickups, so a short bar gets its own signature."""
    bars = _joined_halves(list(played_bars(score)))
    time, key = None, None
    for played in bars:
        own = played.bar.time
        is_cut_off_by_the_end = played is bars[-1] and played.length < own.length
        wanted = _signature_for(own.length if is_cut_off_by_the_end else played.length, own)
        if wanted != time:
            time = wanted
            is_compound = time.unit >= 8 and time.beats > 3 and time.beats % 3 == 0
            click = _CLOCKS_A_WHOLE_NOTE * (3 if is_compound else 1) // time.unit
            data = bytes([time.beats, _UNITS.index(time.unit), click, 8])
            yield Event(_tick(played.start), smf.TIME_SIGNATURE + data)
        if played.bar.key and played.bar.key != key:
            key = played.bar.key
            data = key.fifths.to_bytes(1, signed=True) + bytes([key.minor])
            yield Event(_tick(played.start), smf.KEY_SIGNATURE + data)


def _joined_halves(bars: list[PlayedBar]) -> list[PlayedBar]:
    """Join a short bar and the upbeat that completes it, as at a repeat sign, into one bar."""
    joined: list[PlayedBar] = []
    for played in bars:
        if joined and joined[-1].length + played.length == joined[-1].bar.time.length:
            joined[-1] = joined[-1]._replace(length=joined[-1].length + played.length)
        else:
            joined.append(played)
    return joined


def _signature_for(length: Fraction, written: TimeSignature) -> TimeSignature:
    """A time signature for a bar of this length, in the longest unit that divides it.

    The unit is never longer than the written one.
    """
    units = [unit for unit in _UNITS if unit >= min(written.unit, _UNITS[-1])]
    unit = next((unit for unit in units if (length * unit / 4).denominator == 1), _UNITS[-1])
    return TimeSignature(min(max(round(length * unit / 4), 1), 255), unit)


def _part_events(part: Part, clock: Clock) -> list[Event]:
    """A part's events. Within a tick, notes end, the instrument changes, and then notes start."""
    opening = [Event(0, smf.TRACK_NAME + part.name.encode())]
    if part.port:
        opening.append(Event(0, smf.PORT + part.port.to_bytes(1)))
    ticks = clock.nearest_ticks([(note.start_s, note.end_s) for note in part.notes]).tolist()
    ends, changes, starts = [], [], []
    program = None
    for note, (start, end) in zip(part.notes, ticks, strict=True):
        wanted = part.program_at(note)
        if Marking.PIZZICATO in note.markings and wanted in BOWED_PROGRAMS:
            wanted = PIZZICATO_PROGRAM
        if wanted != program:
            data = bytes([smf.PROGRAM | part.channel, wanted])
            changes.append(Event(0 if program is None else start, data))
            program = wanted
        starts.append(Event(start, bytes([smf.NOTE_ON | part.channel, note.key, note.velocity])))
        ends.append(Event(max(end, start + 1), bytes([smf.NOTE_OFF | part.channel, note.key, 64])))
    return [*opening, *ends, *changes, *starts]
