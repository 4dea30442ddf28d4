"""A score's parts and their notes as they sound: in seconds, and in the order of playing."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.records import Note
from ava_torch.score.form import Form, Passage
from ava_torch.score.written import (
    Bar,
    Direction,
    Marking,
    OtherMarking,
    PassTempo,
    Tempo,
    WrittenNote,
)

DRUM_CHANNEL = 9


class Bend(NamedTuple):
    """From ``time_s`` on, the wheel moves the pitch by ``offset_st``."""

    time_s: float
    offset_st: float


class Gain(NamedTuple):
    """From ``time_s`` on, controllers change the level by ``gain_db``."""

    time_s: float
    gain_db: float


class Tie(NamedTuple):
    """At ``time_s``, a note is tied over to the notehead ``written``."""

    time_s: float
    written: WrittenNote


@dataclass(frozen=True, kw_only=True)
class ScoreNote(Note):
    """A note of a score, on one of the times that it is played. Tied notes are one.

    ``pitch_midi`` may lie between keys. In a MIDI file it is the key, plus the tuning, plus the
    median bend.

    Attributes:
        track, channel: Where it is in a MIDI file, or would be written, counted from 0.
        tuning_st: The channel's and the master tuning at its start.
        bends: The wheel while it sounds, from its start on; empty if that stays at the centre.
        pedal_s: How long the sustain pedal holds it after ``end_s``.
        automation: If the file shapes its channel's loudness, the gain while it sounds.
        slurred, glissando: Whether the score writes such a way into it from the note before.
        markings: Those of all the noteheads that are tied into it.
        written: Its first notehead, which has its identity, its bar and its beat.
        ties: Its later noteheads.
        pass_number: 1 the first time that its place in the score is played, 2 the second time.

    Examples:
        >>> note = ava_torch.transfer.read_score("melody.musicxml").notes[0]
        >>> note.key, note.bar, note.beat
        (66, '1', 1.0)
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
    markings: frozenset[Marking] = frozenset()
    written: WrittenNote | None = field(default=None, compare=False, repr=False)
    ties: tuple[Tie, ...] = field(default=(), compare=False, repr=False)
    pass_number: int = 1

    @property
    def id(self) -> str | None:
        """The id of the written note. A note that was not read from a file has none."""
        return self.written.id if self.written else None

    @property
    def bar(self) -> str | None:
        """The bar's number, as the score gives it."""
        return self.written.bar.number if self.written else None

    @property
    def beat(self) -> float | None:
        """The beat on which the note starts, in the time signature's unit and counted from 1."""
        return self.written.beat if self.written else None

    def sounding_midi(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The pitch at these times, bends and all."""
        if not self.bends:
            return np.full(np.shape(times_s), float(self.pitch_midi))
        moves_s, offsets_st = np.array(self.bends).T
        index = np.searchsorted(moves_s[1:], times_s, side="right")
        return self.key + self.tuning_st + offsets_st[index]


@dataclass(frozen=True, kw_only=True)
class Part:
    """A part of a MusicXML score, or one channel or MPE zone of one track of a MIDI file.

    Attributes:
        track, port, channel: Counted from 0.
        program: Its General MIDI instrument, from 0.
        notes: As they are played, by start and then by pitch.
        keyboard: Whether a score writes it on several staves.
        written: Its noteheads, in the written order.

    Examples:
        >>> (part,) = ava_torch.transfer.read_score("melody.musicxml").parts
        >>> part.is_drums, part.notes[0].key
        (False, 66)
    """

    name: str
    track: int
    port: int
    channel: int
    program: int
    notes: tuple[ScoreNote, ...]
    drums: bool | None = None
    keyboard: bool = False
    written: tuple[WrittenNote, ...] = field(default=(), compare=False, repr=False)

    def program_at(self, note: ScoreNote) -> int:
        """The instrument that plays one of its notes, since a player may take up another."""
        own = note.written.playback.program if note.written else None
        return self.program if own is None else own

    @property
    def is_drums(self) -> bool:
        return self.channel == DRUM_CHANNEL if self.drums is None else self.drums


@dataclass(frozen=True, eq=False)
class Score:
    """What a MIDI or MusicXML file holds.

    Attributes:
        parts: By track and then by channel.
        file: A MIDI file's own events, so that writing it again loses none. MusicXML has none.
        bars: In the written order.
        form: The repeats, endings and jumps that are written.
        order: The passages of the written score that the parts' notes play, one after another.
        tempi: The tempo marks, in the written order. An *a tempo* is one too.
        directions: The fermatas and gradual changes of tempo, which hold for all parts.
        other_markings: What else is written, and is on no note.
        key_switches: The notes of a MIDI file that tell a sampler how to play, and do not sound.
        tempo_map: The tempi that give the notes their times, at quarter notes of the playing.
        is_realised: Whether the parts' notes already play its ornaments, accents and breaths.
        movements: Where each movement lies, or only the chosen one. The bars and the written notes
            are always those of the whole file. It is empty if the file has only one movement.
        pass_tempi: The tempo marks that count only on some passes, in the written order.

    Examples:
        >>> score = ava_torch.transfer.read_score("melody.musicxml")
        >>> len(score.parts), score.bars[0].number, score.notes[0].pitch_midi
        (1, '1', 66.0)
    """

    parts: tuple[Part, ...]
    duration_s: float
    file: object = field(default=None, repr=False)
    bars: tuple[Bar, ...] = field(default=(), repr=False)
    form: Form = field(default_factory=Form)
    order: tuple[Passage, ...] = ()
    tempi: tuple[Tempo, ...] = ()
    directions: tuple[Direction, ...] = ()
    other_markings: tuple[OtherMarking, ...] = ()
    key_switches: tuple[ScoreNote, ...] = ()
    tempo_map: tuple[Tempo, ...] = field(default=(), repr=False)
    is_realised: bool = False
    movements: tuple[Passage, ...] = ()
    pass_tempi: tuple[PassTempo, ...] = ()

    @property
    def spans(self) -> tuple[Passage, ...]:
        """Where each movement lies, even if there is only one."""
        return self.movements or (Passage(Fraction(0), self.bars[-1].end),)

    @property
    def pitched_parts(self) -> tuple[Part, ...]:
        """The parts that are not drums."""
        return tuple(part for part in self.parts if not part.is_drums)

    @property
    def notes(self) -> list[ScoreNote]:
        """The notes of all pitched parts, by start and then by pitch."""
        notes = (note for part in self.pitched_parts for note in part.notes)
        return sorted(notes, key=lambda note: (note.start_s, note.pitch_midi))
