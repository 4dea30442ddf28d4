"""What an analysis holds. Times are on the input's clock; what cannot be measured is ``None``."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

from ava_torch.core.errors import UsageError
from ava_torch.core.match import Match
from ava_torch.core.span import Span

if TYPE_CHECKING:
    from ava_torch.core.curve import PitchCorrection, PitchCurve

SlideType = Literal["continuous", "B", "L", "BL"]
SLIDE_TYPES: tuple[SlideType, ...] = get_args(SlideType)
PARTIAL_TYPES = SLIDE_TYPES[1:]
Gesture = Literal["between", "into", "out_of", "returning"]
GESTURE_WORDS: dict[Gesture, str] = {
    "between": "between two notes",
    "into": "into a note",
    "out_of": "out of a note",
    "returning": "away and back",
}


@dataclass(frozen=True)
class Note(Span):
    """A note and its centre pitch, which is not rounded to a semitone.

    Examples:
        >>> note = Note(start_s=1.0, end_s=1.5, pitch_midi=69.2)
        >>> f"{100 * (note.pitch_midi - 69):.0f} cents above A4"
        '20 cents above A4'
    """

    pitch_midi: float


@dataclass(frozen=True, kw_only=True)
class Region(Span):
    """Where a vibrato, a portamento or a trill is, as detected or labelled.

    Attributes:
        confidence: The belief in the event and in its pitch, from 0 to 1, if a detector gave one.
        edited: Whether a person drew, moved or confirmed it.

    Examples:
        >>> Region(0.5, 1.4, edited=True)
        Region(start_s=0.5, end_s=1.4, confidence=None, edited=True)
    """

    confidence: float | None = None
    edited: bool = False


@dataclass(frozen=True, kw_only=True)
class Vibrato(Region):
    """A measured vibrato. Every extent is half the distance from peak to trough.

    Attributes:
        rate_hz, extent_st: Means over the half cycles between peaks and troughs.
        fdm_rate_hz, fdm_extent_st: The same from the frame-wise FDM.
        sinusoid_similarity: Correlation with the best sinusoid, from 0 to 1.
        envelope_st: The extent at evenly spaced times from start to end.
        envelope_humps: The number of maxima of the envelope.
        width_cents, spectral_rate_hz, stability_s: Smith and Bocko's width, rate and stability.
        amplitude_db: Its depth in loudness, if the curve came from audio.
        delay_s: How long after the start of its note it begins.
        start_rate_hz, end_rate_hz, start_extent_st, end_extent_st: How it grows: the two ends of
            a straight line through the rates of its half cycles, and of one through their extents.
            A vibrato of under three cycles has none.

    Examples:
        >>> curve = PitchCurve(440 + 10 * torch.sin(torch.arange(200) * torch.pi * 0.06), 0.005)
        >>> regions = Regions(vibratos=(Region(0, 1),))
        >>> (vibrato,) = ava_torch.analysis.measure(curve, regions).vibratos
        >>> f"{vibrato.rate_hz:.1f} Hz, {vibrato.extent_st:.1f} semitones"
        '6.0 Hz, 0.4 semitones'
    """

    rate_hz: float | None = None
    extent_st: float | None = None
    sinusoid_similarity: float | None = None
    envelope_humps: int | None = None
    width_cents: float | None = None
    stability_s: float | None = None
    spectral_rate_hz: float | None = None
    fdm_rate_hz: float | None = None
    fdm_extent_st: float | None = None
    envelope_st: tuple[float, ...] = ()
    amplitude_db: float | None = None
    delay_s: float | None = None
    start_rate_hz: float | None = None
    end_rate_hz: float | None = None
    start_extent_st: float | None = None
    end_extent_st: float | None = None


@dataclass(frozen=True, kw_only=True)
class Portamento(Region):
    """A measured slide: the fit of ``L + (U - L) / (1 + A exp(-G (t - M))) ** (1 / B)``.

    ``L`` and ``U`` are the lower and the higher of ``from_midi`` and ``to_midi``. ``A`` is 1, as it
    is the same degree of freedom as ``M``.

    A partial slide covers only part of the interval, and jumps the rest. Its ``duration_s`` is the
    time spent sliding, and its slope, asymmetry and inflection are those of the sliding part.

    To have a slide measured as a type that you know, give ``Portamento(start_s, end_s,
    slide_type="B")`` to `measure` as its region.

    Attributes:
        from_midi, to_midi: The pitches that it joins: two notes, or where the sound starts, stops
            or turns back.
        sliding_s: The time from 10% to 90% of the distance that is slid, divided by 0.8, so that a
            straight glide gets its own length. It means the same for every type.
        gesture: Whether it goes ``between`` two notes, ``into`` a note (a scoop) or ``out_of`` one
            (a fall). The slide away from a note and the slide back to it are both ``returning``.
        slope: ``G``, per second; negative for a slide down.
        duration_s: How long the fitted curve moves faster than 0.861 semitones a second.
        interval_st: ``U - L``.
        inflection_time: Where in that duration the curve is steepest, from 0 to 1.
        inflection_pitch: Its pitch there, from 0 at ``L`` to 1 at ``U``.
        rmse_st: The error of the fit.
        midpoint_s: ``M``, on the input's clock.
        asymmetry: ``B``; 1 is the symmetric curve.
        slide_type: A ``continuous`` slide covers the whole interval. ``B`` slides out of the first
            note and then jumps, ``L`` jumps and then slides into the second, and ``BL`` does both.
        slid_st: The semitones that are slid, which is the interval less the jump.
        jump_s, jump_from_midi, jump_to_midi: When a partial slide jumps, and between which pitches.
        type_stated: Whether the type was chosen by a person or heard in the sound, and not read
            from the pitch curve. Such a type is kept when the slide is measured again.

    Examples:
        >>> times_s = torch.arange(200) / 200
        >>> curve = PitchCurve(440 + 220 * torch.sigmoid(30 * (times_s - 0.5)), hop_s=0.005)
        >>> regions = Regions(portamenti=(Region(0.3, 0.7),))
        >>> (slide,) = ava_torch.analysis.measure(curve, regions).portamenti
        >>> slide.slide_type, round(slide.from_midi), round(slide.to_midi)
        ('continuous', 69, 76)
    """

    from_midi: float | None = None
    to_midi: float | None = None
    slope: float | None = None
    duration_s: float | None = None
    interval_st: float | None = None
    inflection_time: float | None = None
    inflection_pitch: float | None = None
    rmse_st: float | None = None
    midpoint_s: float | None = None
    asymmetry: float | None = None
    slide_type: SlideType | None = None
    slid_st: float | None = None
    jump_s: float | None = None
    jump_from_midi: float | None = None
    jump_to_midi: float | None = None
    type_stated: bool = False
    sliding_s: float | None = None
    gesture: Gesture | None = None

    def __post_init__(self) -> None:
        if self.slide_type not in (None, *SLIDE_TYPES):
            choices = ", ".join(SLIDE_TYPES)
            raise UsageError(f"unknown slide type {self.slide_type!r}. Choose from {choices}.")
        # Measures without a type, as older files hold them, are those of a continuous slide.
        if self.slide_type is None and self.interval_st is not None:
            object.__setattr__(self, "slide_type", "continuous")
            object.__setattr__(self, "slid_st", self.interval_st)


@dataclass(frozen=True, kw_only=True)
class Trill(Region):
    """A measured trill. Its note has the lower of its two pitches.

    Attributes:
        rate_hz: Full cycles a second, each of which has both notes.
        lower_midi, upper_midi: The two pitches, as they are played.
        interval_st: The distance between them.

    Examples:
        >>> pitch_midi = 72 + 2 * (torch.arange(200) // 10 % 2).float()
        >>> curve = PitchCurve.from_midi(pitch_midi, pitch_midi > 0, hop_s=0.008)
        >>> (trill,) = ava_torch.analyze(curve).trills
        >>> round(trill.rate_hz, 2), round(trill.lower_midi), round(trill.upper_midi)
        (6.25, 72, 74)
    """

    rate_hz: float | None = None
    lower_midi: float | None = None
    upper_midi: float | None = None
    interval_st: float | None = None


def stated_type(region: Span) -> SlideType | None:
    """The slide type that a region must keep when it is measured, if it has one.

    A type that an earlier measurement read from the curve is not kept.
    """
    if isinstance(region, Portamento) and (region.type_stated or region.slid_st is None):
        return region.slide_type
    return None


def slide_type_of(leaves: bool, arrives: bool) -> SlideType:
    """A slide's type, from whether it slides as it ``leaves`` and ``arrives`` around a jump."""
    if leaves:
        return "BL" if arrives else "B"
    return "L" if arrives else "continuous"


@dataclass(frozen=True, kw_only=True)
class AnalysisWarning(Span):
    """A passage in which the results should not be trusted without a look.

    Attributes:
        code: ``accompaniment``, ``reverberation``, ``two_lines``, ``section``, ``speech``,
            ``pitch_range``, ``unpitched``, ``not_one_line`` or ``wow``.
        message: What is wrong, and what to do about it.

    Examples:
        >>> warning = AnalysisWarning(10, 25, code="speech", message="someone is speaking")
        >>> f"{warning.start_s} to {warning.end_s} s: {warning.message}"
        '10 to 25 s: someone is speaking'
    """

    code: str
    message: str


@dataclass(frozen=True)
class Regions:
    """The vibratos, portamenti and trills of one recording, before they are measured.

    Examples:
        >>> regions = Regions(vibratos=(Region(0.5, 1.4), Region(2.0, 3.1)))
        >>> len(regions.vibratos), len(regions.portamenti)
        (2, 0)
    """

    vibratos: tuple[Region, ...] = ()
    portamenti: tuple[Region, ...] = ()
    trills: tuple[Region, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Cut(Region):
    """A detected event that was cut at its notes, or dropped. It is kept so that it can return.

    Attributes:
        kind: The name of its kind.
        pieces: The events that were left of it.
        slide_type: The type that was heard, if it is a slide.
    """

    kind: str
    pieces: tuple[Span, ...] = ()
    slide_type: SlideType | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """Everything found in one recording or pitch table. Events are in order of time.

    Attributes:
        pitch: The curve with all its corrections.
        source: The name of the input.
        settings: How it was analysed, as plain JSON values.
        edited: Whether a person has corrected it.
        dismissed: Detections that a person deleted, which a new run must not bring back.
        tracker: What gave the curve: ``pyin``, ``melody`` or ``pyin+melody``; empty if not known.
        accompaniment_db: The usual level of other instruments against the line, by ``melody``.
        provenance: What identifies the input and the run, so that finished work can be skipped.
        sample_rate: The recording's, in Hz, if it is known.
        reviewed: For each kind, the passages in which a person found no other events.
        edited_pitch, edited_notes: The passages whose pitch, and the notes whose times, a person
            set. They outlast new tracking and detection.
        match: Which written note each of its notes is, if it was followed onto a score.
        tracked_pitch, corrections: The curve as it was tracked, and each change that was made to
            it. The first is ``None`` if no change is recorded.
        cuts: What the notes and the score changed in the detected events, in order.
        earlier_match: A match that corrections have outdated. Following again obeys its pins.

    Examples:
        >>> analysis = ava_torch.io.read_analysis("erhu.wav.ava.json")
        >>> analysis.source, len(analysis.vibratos) > 3
        ('erhu.wav', True)
    """

    pitch: PitchCurve
    source: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    vibratos: tuple[Vibrato, ...] = ()
    portamenti: tuple[Portamento, ...] = ()
    trills: tuple[Trill, ...] = ()
    edited: bool = False
    dismissed: Regions = Regions()
    provenance: dict[str, Any] = field(default_factory=dict)
    tracker: str = ""
    accompaniment_db: float | None = None
    warnings: tuple[AnalysisWarning, ...] = ()
    sample_rate: float | None = None
    reviewed: Regions = Regions()
    edited_pitch: tuple[Span, ...] = ()
    edited_notes: tuple[Span, ...] = ()
    match: Match | None = None
    tracked_pitch: PitchCurve | None = None
    corrections: tuple[PitchCorrection, ...] = ()
    cuts: tuple[Cut, ...] = ()
    earlier_match: Match | None = None

    def with_pitch_of(self, tracked: Analysis) -> Analysis:
        """A copy with the pitch curve of ``tracked``, and with that tracker's name and warnings."""
        return replace(
            self,
            pitch=tracked.pitch,
            tracked_pitch=tracked.tracked_pitch,
            corrections=tracked.corrections,
            tracker=tracked.tracker,
            accompaniment_db=tracked.accompaniment_db,
            warnings=tracked.warnings,
            sample_rate=tracked.sample_rate,
            match=self.match and replace(self.match, octave_mends=(), drawn=()),
        )


def is_leading_line(analysis: Analysis) -> bool:
    """Whether the curve is the line that stands out, and not a hand's or a part's in a mixture."""
    settings = analysis.settings
    return "hand" not in settings and ("part" not in settings or bool(analysis.tracker))
