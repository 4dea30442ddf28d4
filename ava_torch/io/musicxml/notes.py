"""The written notes of one part, with their markings."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import Item, NotationError, PartBar, whole_number_in
from ava_torch.io.musicxml.pitches import (
    is_pitched,
    is_touched,
    neighbours_st,
    spelling_of,
    with_harmonics,
)
from ava_torch.io.musicxml.playback import playback_of, starts_a_tie, with_ties_ended
from ava_torch.score.instruments import BOWED_PROGRAMS, PIZZICATO_PROGRAM, STRING_PROGRAMS
from ava_torch.score.written import AS_PRINTED, ORNAMENTS, Bar, Marking, Playback, WrittenNote

_MARKINGS = {
    "staccato": Marking.STACCATO,
    "staccatissimo": Marking.STACCATO,
    "spiccato": Marking.STACCATO,
    "tenuto": Marking.TENUTO,
    "detached-legato": Marking.TENUTO,
    "accent": Marking.ACCENT,
    "strong-accent": Marking.MARCATO,
    "breath-mark": Marking.BREATH,
    "caesura": Marking.BREATH,
    "fermata": Marking.FERMATA,
    "arpeggiate": Marking.ARPEGGIO,
    "snap-pizzicato": Marking.PIZZICATO,
}
# An ornament applies to its own notehead, whereas the markings above apply to a whole chord.
_ORNAMENTS = {
    "trill-mark": Marking.TRILL,
    "shake": Marking.TRILL,
    "inverted-mordent": Marking.UPPER_MORDENT,
    "mordent": Marking.LOWER_MORDENT,
    "turn": Marking.TURN,
    "vertical-turn": Marking.TURN,
    "inverted-turn": Marking.INVERTED_TURN,
    "inverted-vertical-turn": Marking.INVERTED_TURN,
    "delayed-turn": Marking.DELAYED_TURN,
    "delayed-inverted-turn": Marking.DELAYED_INVERTED_TURN,
}
_LINES = {"slur": Marking.SLUR, "glissando": Marking.GLISSANDO, "slide": Marking.GLISSANDO}
_MOST_IN_A_CHORD = 128
_PLAYBACK_ATTRIBUTES = {"attack", "dynamics", "print-object", "release", "time-only"}


@dataclass
class _Chord:
    """The ``<note>`` elements on one stem, and the notes of them that sound.

    Attributes:
        wave: What a wavy line over it asks for.
        program: Its instrument, if the file says which it is.
    """

    items: list[Item]
    position: Fraction
    staff: int
    voice: str
    grace_order: int
    wave: Marking | None = None
    program: int | None = None
    notes: list[WrittenNote] = field(default_factory=list)
    markings: set[Marking] = field(default_factory=set)

    def signs(self) -> Iterator[Element]:
        for item in self.items:
            for notations in item.element.iterfind("notations"):
                yield from notations.iter()


def notes_of(
    measures: Sequence[PartBar],
    bars: Sequence[Bar],
    ids: Mapping[Element, str],
    programs: Mapping[Element, int | None],
    first_program: int,
) -> tuple[list[WrittenNote], list[tuple[str, Bar]]]:
    """The notes in the written order, and the signs on them for which there is no `Marking`."""
    chords, others = [], []
    waves: dict[str, Marking] = {}
    for measure, bar in zip(measures, bars, strict=False):
        altered: dict[int, dict[int, float]] = defaultdict(dict)
        for chord in sorted(_chords(measure, bar), key=lambda chord: chord.position):
            chord.wave, chord.program = _wave_over(chord, waves), programs[chord.items[0].element]
            try:
                chord.notes = list(
                    _sounding_notes(chord, bar, ids, first_program, altered[chord.staff])
                )
            except NotationError as error:
                raise NotationError(f"in bar {bar.label}, {error}") from None
            chord.markings = set(_chord_markings(chord))
            others += [(name, bar) for name in _other_signs(chord)]
            chords.append(chord)
    others += [("a sign that repeats a beat", bars[i]) for i in _empty_beat_repeats(measures)]
    unended = _mark_slurs_and_glissandi(chords)
    others += [("a glissando with no end", note.bar) for own in unended for note in own.notes]
    notes = [
        replace(note, markings=note.markings | chord.markings) if chord.markings else note
        for chord in chords
        for note in chord.notes
    ]
    starts = {ids[note] for note in programs if starts_a_tie(note)}
    return with_ties_ended(notes, starts), others


def _chords(measure: PartBar, bar: Bar) -> list[_Chord]:
    chords: list[_Chord] = []
    graces: Counter[tuple[str, Fraction]] = Counter()
    for item in (item for item in measure.items if item.element.tag == "note"):
        if chords and item.element.find("chord") is not None:
            chords[-1].items.append(item)
            if len(chords[-1].items) > _MOST_IN_A_CHORD:
                raise NotationError(f"in bar {bar.number}, a chord has more notes than MIDI has")
            continue
        staff = whole_number_in(item.element.findtext("staff"), 1)
        voice = item.element.findtext("voice", "1").strip()
        position = min(bar.start + item.offset, bar.end)
        chords.append(_Chord([item], position, staff, voice, graces[voice, position]))
        graces[voice, position] += 1
    return chords


def _wave_over(chord: _Chord, waves: dict[str, Marking]) -> Marking | None:
    """The marking that a wavy line gives this chord, if any.

    ``waves`` holds the wavy line that is open in each voice, and is updated here.

    Such a line is a trill, unless its symbol is one for vibrato. A rest ends it.
    """
    lines = [sign for sign in chord.signs() if sign.tag == "wavy-line"]
    for start in (line for line in lines if line.get("type") == "start"):
        is_vibrato = "Vibrato" in start.get("smufl", "") or "Sawtooth" in start.get("smufl", "")
        waves[chord.voice] = Marking.CON_VIBRATO if is_vibrato else Marking.TRILL
    wave = waves.get(chord.voice)
    if (lines and lines[-1].get("type") == "stop") or not is_pitched(chord.items[0].element):
        waves.pop(chord.voice, None)
    return wave if chord.items[0].length else None


def _sounding_notes(
    chord: _Chord,
    bar: Bar,
    ids: Mapping[Element, str],
    first_program: int,
    altered: dict[int, float],
) -> Iterator[WrittenNote]:
    """The sounding notes of a chord. Its accidentals are added to ``altered``, those of the bar."""
    # Cue notes show another player's music, and do not sound.
    items = {
        item.element: item
        for item in chord.items
        if is_pitched(item.element)
        and item.element.find("cue") is None
        and not _is_slash(item, chord)
    }
    program = chord.program or 0
    spellings = {element: spelling_of(element, program) for element in items}
    altered |= {spelling.degree: spelling.alter_st for spelling in spellings.values()}
    attributes, first = chord.items[0].attributes, chord.items[0]
    shift_st = attributes.transposition_st(chord.staff)
    written = {element: spelling.midi + shift_st for element, spelling in spellings.items()}
    # On a piano or a flute, a diamond means something else.
    has_harmonics = chord.program in (None, *STRING_PROGRAMS) or any(
        sign.tag == "harmonic" for sign in chord.signs()
    )
    sounding = with_harmonics(written, program) if has_harmonics else written
    has_trill = any(Marking.TRILL in _own_markings(element) for element in sounding)
    for element, pitch_midi in sounding.items():
        length = items[element].length or first.length
        markings = set(_own_markings(element))
        is_trilled = not has_trill and pitch_midi == max(sounding.values())
        if chord.wave and (is_trilled or chord.wave != Marking.TRILL):
            markings.add(chord.wave)
        signs = element.findall("notations/ornaments/*")
        neighbours = None
        if not markings.isdisjoint(ORNAMENTS):
            fifths = attributes.written_key.fifths if attributes.written_key else 0
            neighbours = neighbours_st(element, spellings[element], fifths, altered)
        if pitch_midi != written[element] or element.find("notations/*/harmonic") is not None:
            markings.add(Marking.HARMONIC)
        if not length:
            markings.add(Marking.GRACE)
        elif chord.position == bar.end:
            continue  # Rounded tuplets have already filled the bar, so this note does not fit.
        tremolos = (sign for sign in chord.signs() if sign.tag == "tremolo")
        yield WrittenNote(
            id=ids[element],
            bar=bar,
            position=chord.position,
            length=length,
            pitch_midi=float(min(max(pitch_midi, 0), 127)),
            markings=frozenset(markings),
            staff=chord.staff,
            voice=chord.voice,
            grace_order=0 if length else chord.grace_order,
            neighbours_st=neighbours,
            starts_above=any(sign.get("start-note") == "upper" for sign in signs),
            is_long_mordent=any("mordent" in s.tag and s.get("long") == "yes" for s in signs),
            tremolo_strokes=next((whole_number_in(sign.text, 3) for sign in tremolos), 0),
            playback=_playback(items[element], None if program == first_program else program),
        )


def _playback(item: Item, program: int | None) -> Playback:
    note = item.element
    says_more = not _PLAYBACK_ATTRIBUTES.isdisjoint(note.keys()) or any(
        child.tag in ("grace", "tie") for child in note
    )
    if not says_more and program is None:
        return AS_PRINTED
    return replace(playback_of(item), program=program, is_hidden=note.get("print-object") == "no")


def _is_slash(item: Item, chord: _Chord) -> bool:
    """Whether a note is a slash, which gives a beat or a rhythm and leaves the pitch open."""
    is_drawn = item.element.findtext("notehead", "").strip() == "slash"
    return is_drawn or item.attributes.is_slashed(chord.staff, chord.voice)


def _empty_beat_repeats(measures: Sequence[PartBar]) -> Iterator[int]:
    """The bars in which a sign repeats a beat, and the file may not give the notes under it."""
    is_open = False
    for index, bar in enumerate(measure.element for measure in measures):
        kinds = [sign.get("type") for sign in bar.iterfind("attributes/measure-style/beat-repeat")]
        if (is_open and not kinds) or "start" in kinds:
            has_gap = any(bar.find(path) is not None for path in ("note/rest", "forward"))
            if has_gap or bar.find("note") is None:
                yield index
        is_open = kinds[-1] == "start" if kinds else is_open


def _own_markings(note: Element) -> Iterator[Marking]:
    ties = note.findall("tie") or note.findall("notations/tied")
    if any(tie.get("type") in ("stop", "continue") for tie in ties):
        yield Marking.TIE
    for sign in note.iterfind("notations/ornaments/*"):
        if sign.tag in _ORNAMENTS:
            yield _ORNAMENTS[sign.tag]


def _chord_markings(chord: _Chord) -> Iterator[Marking]:
    is_plucked = any(item.element.get("pizzicato") == "yes" for item in chord.items)
    if is_plucked or chord.program == PIZZICATO_PROGRAM:
        yield Marking.PIZZICATO
    for sign in chord.signs():
        if sign.tag in _MARKINGS:
            yield _MARKINGS[sign.tag]
        elif sign.tag == "tremolo":
            has_two_notes = sign.get("type") in ("start", "stop")
            yield Marking.TWO_NOTE_TREMOLO if has_two_notes else Marking.TREMOLO
        elif sign.tag == "stopped" and chord.program in BOWED_PROGRAMS:
            yield Marking.PIZZICATO  # The cross asks for the left hand to pluck.


def _other_signs(chord: _Chord) -> Iterator[str]:
    """The signs that are not played here, though they are on other instruments or notes."""
    if chord.program not in BOWED_PROGRAMS and any(s.tag == "stopped" for s in chord.signs()):
        yield "stopped"
    is_harmonic = any(Marking.HARMONIC in note.markings for note in chord.notes)
    for item in chord.items:
        note = item.element
        if _is_slash(item, chord):
            yield "slashes"
        elif note.find("cue") is not None and note.find("pitch") is not None:
            yield "cue notes"
        elif chord.notes and not is_harmonic and is_touched(note):
            yield "diamond notehead"


def _mark_slurs_and_glissandi(chords: Sequence[_Chord]) -> list[_Chord]:
    """Mark each chord that a slur or a glissando leads to. Return the starts of unended slides."""
    voices: dict[str, list[int]] = defaultdict(list)
    for index, chord in enumerate(chords):
        voices[chord.voice].append(index)
    begun: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for index, chord in enumerate(chords):
        lines = [sign for sign in chord.signs() if sign.tag in _LINES]
        # A line may end on the note on which the next of the same number begins.
        for line in sorted(lines, key=lambda line: line.get("type") != "stop"):
            starts = begun[line.tag, line.get("number", "1")]
            if line.get("type") == "start":
                starts[chord.voice] = index
            elif line.get("type") == "stop" and starts:
                voice = chord.voice if chord.voice in starts else next(reversed(starts))
                own, first = voices[voice], starts.pop(voice)
                between = own[bisect_right(own, first) : bisect_left(own, index)]
                for reached in [*between, index] if line.tag == "slur" else [index]:
                    chords[reached].markings.add(_LINES[line.tag])
    return [
        chords[i] for (tag, _), starts in begun.items() if tag != "slur" for i in starts.values()
    ]
