"""How a performance follows a score. An analysis stores this, and it needs no score to be read.

A *position* counts quarter notes from the start of the score, straight through as it is printed.
"""

from dataclasses import dataclass
from typing import Literal

from ava_torch.core.span import Span

NoteStatus = Literal["heard", "wrong", "missed", "covered", "unmatched"]
DepartureKind = Literal[
    "excerpt",
    "repeat taken",
    "repeat skipped",
    "jump taken",
    "jump skipped",
    "cut",
    "unwritten repeat",
    "restart",
]


@dataclass(frozen=True, kw_only=True)
class MatchedNote:
    """A written note on one of the times that it is played. Tied notes are one.

    Attributes:
        id: That of its first notehead, as in `ScoreNote.id`.
        bar, beat: The bar as printed, and the beat in the time signature's unit, from 1.
        pass_number: 1 the first time that this performance plays it, 2 the second, and so on.
        written_midi: The pitch that the score asks for, as it sounds.
        position, length: In quarter notes.
        status: ``heard``; ``wrong`` if another pitch was played in its place; ``missed`` if
            neither was found; ``covered`` if the curve follows another note of its chord; or
            ``unmatched`` if it lies in a passage that does not fit.
        start_s, end_s: When it was heard, or the wrong note was, and otherwise ``None``. The
            analysis has one note with these times, or several if it was ornamented.
        tempo_bpm: The local tempo, in beats of the time signature's unit a minute.
        movement: The number of its movement, from 1, if the score has several.
        shift_st: The whole semitones by which it lies above the match's transposition, because it
            is played in a new key or in another octave.
        drift_st: How far the tuning around it lies above the match's ``tuning_st``.
        played_midi: The pitch of a wrong note as the score would write it, whatever the key and
            the tuning of the performance.

    Examples:
        >>> score = ava_torch.transfer.read_score("plain.mid")
        >>> note = follow(analyze("erhu.wav.ava.json"), score).match.notes[0]
        >>> note.bar, note.pass_number, note.status
        ('1', 1, 'heard')
    """

    id: str
    bar: str
    beat: float
    pass_number: int
    written_midi: float
    position: float
    length: float
    status: NoteStatus
    start_s: float | None = None
    end_s: float | None = None
    tempo_bpm: float | None = None
    movement: int | None = None
    shift_st: int = 0
    drift_st: float = 0.0
    played_midi: float | None = None


@dataclass(frozen=True, kw_only=True)
class PlayedPassage(Span):
    """A stretch of the score that was played straight through, and when.

    Attributes:
        start, end: Its positions.
        movement: The number of its movement, from 1, if the score has several.

    Examples:
        >>> score = ava_torch.transfer.read_score("plain.mid")
        >>> follow(analyze("erhu.wav.ava.json"), score).match.passages[0].first_bar
        '1'
    """

    start: float
    end: float
    first_bar: str
    last_bar: str
    movement: int | None = None


@dataclass(frozen=True, kw_only=True)
class UnmatchedPassage(Span):
    """A stretch of the recording that has notes and fits nothing in the score.

    Attributes:
        first_bar, last_bar: The bars that were due meanwhile. An introduction has none.

    Examples:
        >>> introduction = UnmatchedPassage(0.0, 12.5)
        >>> introduction.end_s, introduction.first_bar
        (12.5, None)
    """

    first_bar: str | None = None
    last_bar: str | None = None


@dataclass(frozen=True, kw_only=True)
class Departure:
    """A choice that the player made about what to play, such as skipping a repeat.

    Attributes:
        first_bar, last_bar: The bars that an excerpt holds, a repeat covers or a cut leaves out.
            A jump, such as a D.C., leads from the first to the last. A restart goes back to the
            first, after breaking off in the last.
        movement: The number of their movement, from 1, if the score has several.

    Examples:
        >>> repeat = Departure(kind="repeat skipped", first_bar="1", last_bar="8")
        >>> f"{repeat.kind}: bars {repeat.first_bar} to {repeat.last_bar}"
        'repeat skipped: bars 1 to 8'
    """

    kind: DepartureKind
    first_bar: str
    last_bar: str
    movement: int | None = None


@dataclass(frozen=True, kw_only=True)
class Pin:
    """A person's correction, which says that the written note ``id`` starts at ``time_s``.

    With no ``id``, the note that starts there is not in the score.

    Examples:
        >>> first = ava_torch.transfer.read_score("plain.mid").notes[0]
        >>> Pin(time_s=0.25, id=first.id)
        Pin(time_s=0.25, id='t1-c1-n1')
    """

    time_s: float
    id: str | None = None


@dataclass(frozen=True, kw_only=True)
class OctaveMend(Span):
    """Frames of the curve that were moved by ``shift_st`` into the written octave.

    Examples:
        >>> mend = OctaveMend(3.2, 3.6, shift_st=-12)
        >>> f"moved by {mend.shift_st} semitones from {mend.start_s} s"
        'moved by -12 semitones from 3.2 s'
    """

    shift_st: float


@dataclass(frozen=True, kw_only=True)
class HeardOctave(Span):
    """What the recording holds where a note was tracked in another octave than the written one.

    Attributes:
        lower_midi: The lower of the tracked and the written pitch.
        odd_share: The share of its harmonics' power that lies in those which the higher pitch
            lacks. It is near 0 if only the higher pitch sounds.

    Examples:
        >>> HeardOctave(3.2, 3.6, lower_midi=55.0, odd_share=0.7).odd_share > 0.5
        True
    """

    lower_midi: float
    odd_share: float


@dataclass(frozen=True, kw_only=True)
class Match:
    """One part of a score, as one performance plays it.

    Attributes:
        score: A digest of the part's written notes, which tells whether a score is this one.
        part: Which of the score's pitched parts it is, from 1.
        notes: The written notes of the passages, in the order played, and a chord from its bottom.
        passages: In the order played.
        departures: Which repeats were taken, and what was left out.
        transposition_st: The whole semitones by which the performance lies above the score.
        tuning_st: How far it lies above that, where A is 440 Hz. Baroque pitch is about -1.
            If the key changes or the tuning drifts, these two are of the opening.
        pins: A person's corrections, which following again obeys and keeps.
        octave_mends: What following changed in the curve. Following again first undoes it.
        drawn: The notes that the tracker passed over, and that were found in the recording at
            their written pitch and drawn into the curve.
        heard_octaves: Kept so that following again needs no recording to tell a note in another
            octave from the tracker's error.

    Examples:
        >>> score = ava_torch.transfer.read_score("plain.mid")
        >>> match = follow(analyze("erhu.wav.ava.json"), score).match
        >>> match.transposition_st, match.heard_share > 0.8
        (0, True)
    """

    score: str
    part: int = 1
    notes: tuple[MatchedNote, ...] = ()
    passages: tuple[PlayedPassage, ...] = ()
    unmatched: tuple[UnmatchedPassage, ...] = ()
    departures: tuple[Departure, ...] = ()
    transposition_st: int = 0
    tuning_st: float = 0.0
    pins: tuple[Pin, ...] = ()
    octave_mends: tuple[OctaveMend, ...] = ()
    drawn: tuple[Span, ...] = ()
    heard_octaves: tuple[HeardOctave, ...] = ()

    def in_tune_midi(self, note: MatchedNote) -> float:
        """The pitch at which a note is in tune, in the key, octave and tuning of its passage."""
        offset_st = self.transposition_st + self.tuning_st + note.shift_st + note.drift_st
        return note.written_midi + offset_st

    @property
    def heard_share(self) -> float:
        """The share of the written notes that were heard, leaving out those that chords cover."""
        audible = [note for note in self.notes if note.status != "covered"]
        return sum(note.status == "heard" for note in audible) / max(len(audible), 1)
