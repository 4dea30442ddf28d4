"""What stands on the page, before any repeat is taken.

A *position* counts quarter notes from the start of the score, straight through as it is printed.
"""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple


class Marking(StrEnum):
    """What a score says about how to play a note. Each value is the name that messages use.

    ``TIE``, ``SLUR`` and ``GLISSANDO`` are on the note that they lead to. ``BREATH`` is on the note
    before the breath. Words such as *pizz.* and *rit.* are on every note for which they hold.
    ``ORNAMENT_NOTE`` is on no written note: it marks the quick notes that play an ornament.

    Examples:
        >>> Marking("senza vib.") is Marking.SENZA_VIBRATO
        True
    """

    TIE = "tie"
    SLUR = "slur"
    GLISSANDO = "glissando"
    GRACE = "grace note"
    STACCATO = "staccato"
    TENUTO = "tenuto"
    ACCENT = "accent"
    MARCATO = "marcato"
    BREATH = "breath mark"
    FERMATA = "fermata"
    TRILL = "trill"
    UPPER_MORDENT = "upper mordent"
    LOWER_MORDENT = "lower mordent"
    TURN = "turn"
    INVERTED_TURN = "inverted turn"
    DELAYED_TURN = "delayed turn"
    DELAYED_INVERTED_TURN = "delayed inverted turn"
    ORNAMENT_NOTE = "note of an ornament"
    TREMOLO = "tremolo"
    TWO_NOTE_TREMOLO = "tremolo between two notes"
    ARPEGGIO = "arpeggio"
    HARMONIC = "harmonic"
    PIZZICATO = "pizz."
    SENZA_VIBRATO = "senza vib."
    POCO_VIBRATO = "poco vib."
    CON_VIBRATO = "con vib."
    MOLTO_VIBRATO = "molto vib."
    RITARDANDO = "rit."
    ACCELERANDO = "accel."


ORNAMENTS = frozenset(
    {
        Marking.TRILL,
        Marking.UPPER_MORDENT,
        Marking.LOWER_MORDENT,
        Marking.TURN,
        Marking.INVERTED_TURN,
        Marking.DELAYED_TURN,
        Marking.DELAYED_INVERTED_TURN,
    }
)
"""The ornaments, which add the note above or the note below."""

VIBRATOS = frozenset(
    {Marking.SENZA_VIBRATO, Marking.POCO_VIBRATO, Marking.CON_VIBRATO, Marking.MOLTO_VIBRATO}
)
"""A note has at most one of these."""


class TimeSignature(NamedTuple):
    """6/8 is six ``beats`` of the ``unit`` 8."""

    beats: int = 4
    unit: int = 4

    @property
    def length(self) -> Fraction:
        """The length of a full bar, in quarter notes."""
        return Fraction(4 * self.beats, self.unit)


class KeySignature(NamedTuple):
    """At concert pitch. ``fifths`` counts the sharps, or the flats if it is negative."""

    fifths: int
    minor: bool = False


@dataclass(frozen=True, kw_only=True)
class Bar:
    """A written bar. Positions and lengths are in quarter notes.

    Attributes:
        number: As the score gives it, which need not be a numeral.
        start, end: Its positions in the written score.
        missing: What a pickup, or the second half of a divided bar, lacks at its beginning.
        movement: The number of its movement, from 1, if the score has several.

    Examples:
        >>> bar = ava_torch.transfer.read_score("melody.musicxml").bars[1]
        >>> bar.number, bar.beat_at(bar.start + 1)
        ('2', 2.0)
    """

    number: str
    start: Fraction
    end: Fraction
    time: TimeSignature
    key: KeySignature | None = None
    missing: Fraction = Fraction(0)
    movement: int | None = None

    @property
    def label(self) -> str:
        """What messages put after the word "bar", such as ``5`` or ``5 of movement 2``."""
        return f"{self.number} of movement {self.movement}" if self.movement else self.number

    def beat_at(self, position: Fraction) -> float:
        """In the time signature's unit, from 1. A pickup of one beat in 4/4 is on beat 4."""
        return float(1 + (position - self.start + self.missing) * self.time.unit / 4)


@dataclass(frozen=True, kw_only=True)
class Playback:
    """How a file asks for a note to be played, beyond what is printed. Times are in quarter notes.

    Attributes:
        velocity: Its own, in place of the dynamics in force.
        program: Its instrument, if that is not the one with which its part begins.
        only_on: The passes on which it is played, if not on all.
        tie_in_on, tie_out_on: The same for the tie to it, and for the tie from it.
        attack, release: How much later than written it starts and ends, as in swing.
        steals_previous, steals_following: The share of its neighbour that a grace note takes.
        adds: The time that a grace note adds to the bar.
    """

    velocity: int | None = None
    program: int | None = None
    is_hidden: bool = False
    only_on: frozenset[int] = frozenset()
    tie_in_on: frozenset[int] = frozenset()
    tie_out_on: frozenset[int] = frozenset()
    attack: Fraction = Fraction(0)
    release: Fraction = Fraction(0)
    steals_previous: Fraction = Fraction(0)
    steals_following: Fraction = Fraction(0)
    adds: Fraction = Fraction(0)


AS_PRINTED = Playback()


@dataclass(frozen=True, kw_only=True)
class WrittenNote:
    """One notehead, however many times it is played.

    Attributes:
        id: Unique in its score, and the same each time that the file is read.
        position, length: In quarter notes. A grace note has no length.
        pitch_midi: The pitch that sounds, which may lie between two keys.
        velocity: From the dynamics in force.
        grace_order: Among the grace notes before one note, from 0. Those of a chord share it.
        neighbours_st: How far above and below it the other notes of its ornament lie.
        starts_above: Whether its trill begins on the upper note.
        is_long_mordent: Whether its mordent beats twice.
        tremolo_strokes: The number of strokes through its stem; 0 if the tremolo is unmeasured.
        playback: What else the file says about playing it.

    Examples:
        >>> note = ava_torch.transfer.read_score("melody.musicxml").parts[0].written[0]
        >>> note.id, note.position
        ('p1-m1-n1', Fraction(0, 1))
    """

    id: str
    bar: Bar
    position: Fraction
    length: Fraction
    pitch_midi: float
    velocity: int = 80
    markings: frozenset[Marking] = frozenset()
    staff: int = 1
    voice: str = "1"
    grace_order: int = 0
    neighbours_st: tuple[float, float] | None = None
    starts_above: bool = False
    is_long_mordent: bool = False
    tremolo_strokes: int = 0
    playback: Playback = AS_PRINTED

    @property
    def beat(self) -> float:
        return self.bar.beat_at(self.position)


class Tempo(NamedTuple):
    """From ``position`` on, a quarter note lasts ``quarter_s``."""

    position: Fraction
    quarter_s: float


class PassTempo(NamedTuple):
    """A tempo mark that counts only on some passes."""

    position: Fraction
    quarter_s: float
    only_on: frozenset[int]


class Direction(NamedTuple):
    """A fermata, a rit. or an accel., and the positions between which it holds.

    Attributes:
        stretch: How many times as long a beat is under the fermata, or at the end of the change.
    """

    marking: Marking
    start: Fraction
    end: Fraction
    stretch: float


class OtherMarking(NamedTuple):
    """A sign or some words for which there is no `Marking`, and the first bar that has them."""

    name: str
    bar: str
