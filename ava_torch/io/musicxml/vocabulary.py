"""Which of MusicXML 4's elements and attributes change what sounds, and which of those we play.

Every element that may stand in a ``<measure>`` is in one of three tables. One that is in none,
because it is newer than MusicXML 4 or misspelt, is named to the user as not played.
"""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ava_torch.io.text import quoted

# These tell a reader or a player something, but change no pitch, time, loudness or sound. The pitch
# under an octave sign, a clef or a scordatura is given as it sounds.
_SILENT = """
    print link bookmark grouping listening listen footnote level lyric beam stem notehead-text
    tuplet non-arpeggiate up-bow down-bow thumb-position fingering pluck heel toe hole arrow
    rehearsal bracket octave-shift harp-pedals eyeglasses image principal-voice staff-divide
    part-symbol instruments for-part multiple-rest line clef-octave-change midi-device midi-channel
    midi-name instrument-name solo ensemble virtual-instrument ipa
"""
# The reader takes all that it needs from these, whatever they hold.
_READ_WHOLE = """
    pitch rest chord cue duration tie instrument voice type dot accidental time-modification staff
    grace backup forward divisions key time staves staff-details diatonic chromatic octave-change
    measure-repeat slash slur glissando slide fermata arpeggiate accidental-mark dynamics tremolo
    harmonic snap-pizzicato fret string accent strong-accent staccato tenuto detached-legato
    staccatissimo spiccato breath-mark caesura words symbol segno coda dashes metronome offset swing
    midi-program instrument-sound bar-style ending repeat
"""
# These are played too, but what they hold, their attributes or their text may not be.
_READ = """
    measure note notations ornaments technical articulations notehead tied attributes clef sign
    transpose measure-style direction direction-type wedge sound play instrument-change
    midi-instrument barline trill-mark shake wavy-line mordent inverted-mordent turn inverted-turn
    vertical-turn inverted-vertical-turn delayed-turn delayed-inverted-turn
"""
# Whether these are played depends on the instrument or on the notes, so `notes` names them.
_NAMED_ELSEWHERE = "stopped beat-repeat"
_PASSED_OVER = frozenset(f"{_SILENT} {_READ_WHOLE} {_NAMED_ELSEWHERE}".split())
_ENTERED = frozenset(_READ.split())

_NAMED_BY_TAG = """
    schleifer haydn other-ornament other-articulation other-notation other-technical other-direction
    other-play scoop plop doit falloff stress unstress soft-accent bend hammer-on pull-off tap
    open-string double-tongue triple-tongue fingernails handbell brass-bend flip smear half-muted
    harmon-mute golpe pedal damp damp-all scordatura percussion accordion-registration figured-bass
    mute semi-pitched directive
"""
_UNPLAYED = {tag: tag.replace("-", " ") for tag in _NAMED_BY_TAG.split()} | {
    "unpitched": "unpitched notes",
    "midi-unpitched": "unpitched notes",
    "harmony": "chord symbols",
    "string-mute": "mute",
    "open": "mute",
    "double": "doubling at the octave",
    "midi-bank": "change of MIDI bank",
    "volume": "change of volume",
    "pan": "panning",
    "elevation": "panning",
}

_SPEED = "the given speed of an ornament"
# An attribute, or an attribute with one value. The values "no" and "none" ask for nothing.
_UNPLAYED_ATTRIBUTES = {
    "end-dynamics": "the dynamics of a note's release",
    "damper-pedal": "pedal",
    "soft-pedal": "soft pedal",
    "sostenuto-pedal": "sostenuto pedal",
    "pan": "panning",
    "elevation": "panning",
    "niente": "niente",
    "non-controlling": "barlines that differ between parts",
    "type=let-ring": "let ring",
    "start-note=below": "an ornament that starts from below",
    "trill-step=unison": "a trill on one pitch",
    "two-note-turn": "the turn that ends a trill",
    "approach": "the way into a mordent",
    "departure": "the way out of a mordent",
    **dict.fromkeys(("accelerate", "beats", "second-beat", "last-beat"), _SPEED),
}
_UNPLAYED_TEXTS = {
    ("notehead", "x"): "crossed notehead",
    ("notehead", "cross"): "crossed notehead",
    ("notehead", "circle-x"): "crossed notehead",
    ("notehead", "cluster"): "cluster",
    ("sign", "percussion"): "percussion clef",
}


def unplayed_in(measure: Element) -> Iterator[str]:
    """The name of each thing in a bar that would change the sound, and is not played."""
    waiting = [measure]
    while waiting:
        element = waiting.pop()
        if element.tag == "other-direction" and not (element.text or element.get("smufl")):
            continue  # Some programs write an empty one to hold a <sound>.
        if element.tag in _UNPLAYED:
            yield _UNPLAYED[element.tag]
        elif element.tag not in _ENTERED:
            yield quoted(f"<{element.tag}>")
        else:
            for name, value in element.items():
                known = _UNPLAYED_ATTRIBUTES.get(name) or _UNPLAYED_ATTRIBUTES.get(
                    f"{name}={value}"
                )
                if known and value not in ("no", "none"):
                    yield known
            if text := _UNPLAYED_TEXTS.get((element.tag, (element.text or "").strip())):
                yield text
            waiting += [child for child in reversed(element) if child.tag not in _PASSED_OVER]
