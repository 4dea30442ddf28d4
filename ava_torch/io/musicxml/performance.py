"""Notation as a sequencer would play it, so that all that takes a MIDI file takes a score."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace
from itertools import groupby

from ava_torch.io.midi import smf
from ava_torch.io.midi.clock import track_clocks
from ava_torch.io.midi.score import score_of
from ava_torch.io.midi.smf import Event, MidiFile
from ava_torch.io.musicxml.notation import Staves, Written, read_notation
from ava_torch.io.text import PathLike
from ava_torch.score.model import Score

_TICKS = 960
_GRACE_BEATS = 1 / 8
_STACCATO = 0.5
_VELOCITIES = {
    "ppppp": 12,
    "pppp": 18,
    "ppp": 28,
    "pp": 40,
    "p": 52,
    "mp": 66,
    "mf": 80,
    "f": 96,
    "ff": 110,
    "fff": 124,
    "ffff": 127,
    "fffff": 127,
    "fp": 52,
    "sfp": 52,
    "sfpp": 40,  # What holds after the accent.
}
_HAIRPIN = 15  # Where no mark says how far it goes.
_CHANNELS = [channel for channel in range(16) if channel != 9]


def read_musicxml(path: PathLike) -> Score:
    """A track for each part, in the score's order."""
    parts, tempi = read_notation(path)
    played = [_timed(part.notes) for part in parts]
    tracks = [_track(*item) for item in zip(range(len(parts)), parts, played, strict=True)]
    for beat, rate in tempi.items() if tracks else ():
        tempo = min(round(60e6 / max(rate, 1)), 2**24 - 1).to_bytes(3)
        tracks[0].insert(0, Event(_tick(beat), smf.TEMPO + tempo))
    file = MidiFile(1, _TICKS, tuple(tuple(sorted(t, key=lambda e: e.tick)) for t in tracks))
    score, clocks, marked = score_of(file, path), track_clocks(file), []
    for part in score.parts:
        written = {(_tick(note.beat), note.key): note for note in played[part.track]}
        ticks = clocks[part.track].nearest_ticks([note.start_s for note in part.notes]).tolist()
        pairs = ((n, written[tick, n.key]) for n, tick in zip(part.notes, ticks, strict=True))
        notes = tuple(replace(n, slurred=w.slurred, glissando=w.glissando) for n, w in pairs)
        marked.append(replace(part, notes=notes, keyboard=parts[part.track].count > 1))
    return replace(score, parts=tuple(marked))


def _tick(beat: float) -> int:
    return round(beat * _TICKS)


def _timed(notes: list[Written]) -> list[Written]:
    """Tied notes as one, and grace notes just before their beat or, at the very start, on it."""
    timed: list[Written] = []
    ending: dict[int, list[int]] = defaultdict(list)
    for tick, group in groupby(
        sorted(notes, key=lambda note: note.beat), key=lambda n: _tick(n.beat)
    ):
        beat = tick / _TICKS
        together = list(group)
        graces = [note for note in together if not note.beats]
        mains = [note for note in together if note.beats]
        before = [timed[index].beats for index in ending[tick]]
        room = min(len(graces) * _GRACE_BEATS, min(before or [n.beats for n in mains] or [1]) / 2)
        start = max(beat - room, 0)
        for order, note in enumerate(graces):
            timed.append(
                note._replace(beat=start + order * room / len(graces), beats=room / len(graces))
            )
        held = {timed[index].key: index for index in ending[tick]}
        for note in mains:
            end = beat + note.beats
            if note.tied and note.key in held:
                index = held.pop(note.key)
                timed[index] = timed[index]._replace(beats=end - timed[index].beat)
            else:
                index = len(timed)
                timed.append(note._replace(beat=start + room, beats=end - start - room))
            ending[_tick(end)].append(index)
        for index in held.values() if graces else ():
            timed[index] = timed[index]._replace(beats=start - timed[index].beat)
    return sorted(timed, key=lambda note: note.beat)


def _velocities(part: Staves, notes: list[Written]) -> list[int]:
    """By the last dynamic mark. A hairpin moves towards the next mark, if that lies its way."""
    marks = sorted((b, _VELOCITIES[m]) for b, m in part.dynamics.items() if m in _VELOCITIES)
    beats, levels = zip((-1.0, _VELOCITIES["mf"]), *marks, (float("inf"), 0), strict=True)
    velocities: list[int] = []
    level, in_force = 0.0, -1
    for (hairpin, mark), group in groupby(
        notes, lambda n: (n.hairpin, bisect_right(beats, n.beat + _GRACE_BEATS) - 1)
    ):
        run = list(group)
        level, in_force = level if mark == in_force else levels[mark], mark
        is_near = beats[mark + 1] <= run[-1].beat + run[-1].beats + 1
        towards = levels[mark + 1] - level
        change = towards if is_near and towards * hairpin > 0 else hairpin * _HAIRPIN
        velocities += [round(level + change * (i + 1) / (len(run) + 1)) for i in range(len(run))]
        level = min(max(level + change, _VELOCITIES["ppp"]), _VELOCITIES["fff"])
    return [min(max(velocity, 1), 127) for velocity in velocities]


def _track(number: int, part: Staves, notes: list[Written]) -> list[Event]:
    port, index = divmod(number, len(_CHANNELS))
    channel = _CHANNELS[index]
    opening = [
        smf.TRACK_NAME + part.name.encode(),
        bytes([smf.PROGRAM | channel, part.program & 127]),
    ]
    opening += [smf.PORT + bytes([port])] * (port > 0)
    ons, offs = [], []
    for note, velocity in zip(notes, _velocities(part, notes), strict=True):
        end = max(
            _tick(note.beat + note.beats * (_STACCATO if note.staccato else 1)),
            _tick(note.beat) + 1,
        )
        ons.append(Event(_tick(note.beat), bytes([smf.NOTE_ON | channel, note.key, velocity])))
        offs.append(Event(end, bytes([smf.NOTE_OFF | channel, note.key, 64])))
    return [*(Event(0, data) for data in opening), *offs, *ons]
