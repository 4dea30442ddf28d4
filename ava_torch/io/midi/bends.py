"""A note that follows a pitch curve, and the MIDI messages that play it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ava_torch.io.midi import controls as cc
from ava_torch.io.midi import smf
from ava_torch.io.midi.channels import RELEASE_S, UNHEARD_ST
from ava_torch.io.midi.smf import Event, MidiFile
from ava_torch.score.clock import Clock
from ava_torch.score.model import Score, ScoreNote

_LEVEL_STRIDE = 2  # Loudness needs fewer messages than pitch does.


@dataclass(frozen=True, eq=False)
class BentNote:
    """One attack, bent through all the notes that slides join to it.

    Attributes:
        notes: As written. The first gives the key and the velocity.
        pitch_midi: The sounding pitch at the middle of equal steps from start to end.
        level_db: The dynamics at the same steps, on top of the velocity; at most 0.

    Examples:
        >>> bent = play_score(read_score("plain.mid"), load_style("erhu"))[0]
        >>> bent.notes[0].key, bent.start_s < bent.end_s
        (66, True)
    """

    notes: tuple[ScoreNote, ...]
    pitch_midi: NDArray[np.float64]
    level_db: NDArray[np.float64] | None = None

    @property
    def start_s(self) -> float:
        return self.notes[0].start_s

    @property
    def end_s(self) -> float:
        return self.notes[-1].end_s

    @property
    def step_s(self) -> float:
        return (self.end_s - self.start_s) / len(self.pitch_midi)

    @property
    def bends_st(self) -> NDArray[np.float64]:
        return self.pitch_midi - self.notes[0].key - self.notes[0].tuning_st

    def pitch_at(self, times_s: NDArray[np.floating]) -> NDArray[np.float64]:
        """The pitch at any times; outside the bent note, that of its nearer end."""
        return np.interp(times_s, self.middles_s, self.pitch_midi)

    @property
    def middles_s(self) -> NDArray[np.float64]:
        return self.start_s + (np.arange(len(self.pitch_midi)) + 0.5) * self.step_s


def blank_score(program: int) -> Score:
    """A score of one empty track with a tick of a millisecond, to write bent notes into."""
    tempo = Event(0, smf.TEMPO + (500_000).to_bytes(3))
    return Score((), 0.0, MidiFile(1, 500, ((tempo, Event(0, bytes([smf.PROGRAM, program]))),)))


def bent_note_events(
    bent: BentNote, channel: int, clock: Clock, range_st: int, next_s: float
) -> list[Event]:
    """A bent note's messages. Its bends stop at ``next_s``, when another takes the channel."""
    note = bent.notes[0]
    start, end = clock.nearest_ticks([bent.start_s, bent.end_s]).tolist()
    bends = _bends(bent, clock, min(next_s, bent.end_s), range_st)
    events = [Event(tick, _wheel(channel, value)) for tick, value in bends]
    events.insert(1, Event(start, bytes([smf.NOTE_ON | channel, note.key, note.velocity])))
    events.append(Event(end, bytes([smf.NOTE_OFF | channel, note.key, 64])))
    # Centring the wheel at once would make the note's release jump back to the unbent pitch.
    ring_s = bent.notes[-1].pedal_s
    if abs(bent.bends_st[-1]) > UNHEARD_ST:
        ring_s += RELEASE_S
    silent = clock.nearest_ticks(bent.end_s + ring_s)
    if bends[-1][1] and clock.seconds(silent + 1) < next_s:
        events.append(Event(int(silent), _wheel(channel, 0)))
    return events


def level_events(
    bent: BentNote, prefix: bytes, full: int, clock: Clock, next_s: float
) -> list[Event]:
    """A note's dynamics as messages that start with ``prefix``. The value ``full`` is 0 dB."""
    level_db = np.zeros(1) if bent.level_db is None else bent.level_db[::_LEVEL_STRIDE]
    times_s = bent.start_s + _LEVEL_STRIDE * bent.step_s * np.arange(len(level_db))
    values = np.rint(full * 10 ** (level_db / cc.DB_PER_DECADE)).clip(1, 127).astype(int)
    keep = np.append(True, (np.diff(values) != 0) & (times_s[1:] < next_s))
    moves = dict(
        zip(clock.nearest_ticks(times_s[keep]).tolist(), values[keep].tolist(), strict=True)
    )
    return [Event(tick, prefix + bytes([value])) for tick, value in moves.items()]


def _bends(bent: BentNote, clock: Clock, until_s: float, range_st: int) -> list[tuple[int, int]]:
    """The tick and value of the bent note's first bend, and of each that changes it."""
    times_s = bent.start_s + bent.step_s * np.arange(len(bent.pitch_midi))
    ticks = np.unique(clock.nearest_ticks(times_s))
    ticks = ticks[: max(int(np.searchsorted(ticks, clock.nearest_ticks(until_s))), 1)]
    # A bend holds until the next one, so it takes the pitch at the middle of that time.
    edges_s = np.append(clock.seconds(ticks), until_s)
    key_midi = bent.notes[0].key + bent.notes[0].tuning_st
    bends_st = bent.pitch_at((edges_s[:-1] + edges_s[1:]) / 2) - key_midi
    values = np.rint(bends_st / range_st * cc.BEND_CENTRE).clip(-8192, 8191).astype(int)
    changes = np.append(True, np.diff(values) != 0)
    return list(zip(ticks[changes].tolist(), values[changes].tolist(), strict=True))


def _wheel(channel: int, value: int) -> bytes:
    high, low = divmod(value + cc.BEND_CENTRE, 128)
    return bytes([smf.BEND | channel, low, high])


def set_parameter(channel: int, number: tuple[int, int], value: int) -> list[bytes]:
    """Select a registered parameter, set it, and select none again."""
    controls = (
        cc.RPN,
        cc.RPN_FINE,
        cc.DATA_ENTRY,
        cc.DATA_ENTRY_FINE,
        cc.RPN,
        cc.RPN_FINE,
    )
    values = (*number, value, 0, *cc.NO_PARAMETER)
    return [bytes([smf.CONTROL | channel, *pair]) for pair in zip(controls, values, strict=True)]
