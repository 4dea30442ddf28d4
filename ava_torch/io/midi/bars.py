"""The bars of a MIDI file, from its time signatures, and the place of each note in them."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ava_torch.io.midi import smf
from ava_torch.io.midi.clock import track_clocks
from ava_torch.io.midi.smf import MidiFile
from ava_torch.score.clock import DEFAULT_QUARTER_S, Clock
from ava_torch.score.form import Passage
from ava_torch.score.model import Part, Score
from ava_torch.score.written import Bar, KeySignature, Tempo, TimeSignature, WrittenNote

_MAX_BARS = 100_000  # Beyond these, one last bar holds the rest.
_SMPTE_DIVISION = 960


def with_bars(score: Score, file: MidiFile) -> Score:
    """The score with its bars and tempi, and with a written note for each of its notes."""
    ruler = Ruler(file)
    (end,) = ruler.positions([score.duration_s])
    bars = list(islice(_bars(file, ruler, end), _MAX_BARS))
    bars[-1] = replace(bars[-1], end=max(bars[-1].end, end))
    parts = tuple(_with_written_notes(part, bars, ruler) for part in score.parts)
    order = (Passage(Fraction(0), bars[-1].end),)
    tempi = ruler.tempi()
    return replace(score, parts=parts, bars=tuple(bars), order=order, tempi=tempi, tempo_map=tempi)


class Ruler:
    """Turns seconds into positions. A file in SMPTE time has no beats, and is counted at 120."""

    def __init__(self, file: MidiFile) -> None:
        self.track_clocks = track_clocks(file)
        self.division = file.division if file.division > 0 else _SMPTE_DIVISION
        changes = {0.0: DEFAULT_QUARTER_S / self.division}
        if file.division > 0:
            for clock in dict.fromkeys(self.track_clocks):
                changes |= zip(clock.times_s.tolist(), clock.tick_s.tolist(), strict=True)
        times_s, tick_s = np.array(sorted(changes.items())).T
        self.clock = Clock(np.append(0, np.cumsum(np.diff(times_s) / tick_s[:-1])), times_s, tick_s)

    def positions(self, times_s: ArrayLike) -> list[Fraction]:
        return [
            Fraction(tick, self.division) for tick in self.clock.nearest_ticks(times_s).tolist()
        ]

    def tempi(self) -> tuple[Tempo, ...]:
        quarters_s = (self.clock.tick_s * self.division).tolist()
        return tuple(map(Tempo, self.positions(self.clock.times_s), quarters_s))


def _bars(file: MidiFile, ruler: Ruler, end: Fraction) -> Iterator[Bar]:
    """Yield the bars up to ``end``. A new time signature starts a new bar.

    A first bar that is at most half as long as the next is a pickup.
    """
    times, keys = {Fraction(0): TimeSignature()}, {}
    for track, clock in zip(file.tracks, ruler.track_clocks, strict=True):
        for tick, data in track:
            if data.startswith((smf.TIME_SIGNATURE, smf.KEY_SIGNATURE)) and len(data) >= 4:
                (position,) = ruler.positions(clock.seconds([tick]))
                if data.startswith(smf.KEY_SIGNATURE):
                    if abs(fifths := int.from_bytes(data[2:3], signed=True)) <= 7:
                        keys[position] = KeySignature(fifths, minor=data[3] == 1)
                elif data[2] and data[3] <= 7:
                    times[position] = TimeSignature(data[2], 2 ** data[3])
    changes, key_changes = sorted(times), sorted(keys)
    start, number = Fraction(0), 1
    while True:
        passed, keys_passed = bisect_right(changes, start), bisect_right(key_changes, start)
        time, missing = times[changes[passed - 1]], Fraction(0)
        stop = min([start + time.length, *changes[passed : passed + 1]])
        if start == 0 and stop in times and 2 * stop <= times[stop].length:
            time, missing, number = times[stop], times[stop].length - stop, 0
        key = keys[key_changes[keys_passed - 1]] if keys_passed else None
        yield Bar(number=str(number), start=start, end=stop, time=time, key=key, missing=missing)
        if stop >= end:
            return
        start, number = stop, number + 1


def _with_written_notes(part: Part, bars: Sequence[Bar], ruler: Ruler) -> Part:
    starts = ruler.positions([note.start_s for note in part.notes])
    ends = ruler.positions([note.end_s for note in part.notes])
    bar_starts = [float(bar.start) for bar in bars]
    prefix = f"t{part.track + 1}-{'d' if part.is_drums else 'c'}{part.channel + 1}"
    written = tuple(
        WrittenNote(
            id=f"{prefix}-n{number}",
            bar=bars[bisect_right(bar_starts, float(start)) - 1],
            position=start,
            length=end - start,
            pitch_midi=note.pitch_midi,
            velocity=note.velocity,
            markings=note.markings,
        )
        for number, (note, start, end) in enumerate(zip(part.notes, starts, ends, strict=True), 1)
    )
    notes = (replace(note, written=own) for note, own in zip(part.notes, written, strict=True))
    return replace(part, notes=tuple(notes), written=written)
