"""Short phrases whose notes, slides and vibratos are known exactly, and their sound.

The pitch is drawn here with NumPy, and the true measures are read from that drawing by their
definitions, so nothing in them comes from the code that they test.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch import Note, Portamento, Vibrato
from ava_torch.synthesis import harmonic_tone, load_instrument
from recipes.conditions import SAMPLE_RATE
from recipes.surroundings import Samples

Floats = NDArray[np.float64]
Vibrating = Literal["none", "on the notes", "throughout"]

PHRASE_S = 3.0
"""Each phrase takes this long, with its rests. Its slide is in the middle."""
KINDS = ("straight", "logistic", "B", "L", "BL", "scoop", "fall", "returning")

_GESTURES = {"scoop": "into", "fall": "out_of", "returning": "returning"}
_HOP_S, _HALF_S = 0.001, 1.15
_TIMES_S = np.arange(round(PHRASE_S / _HOP_S)) * _HOP_S
_MIDDLE_S = PHRASE_S / 2
_LEVEL, _ATTACK_S, _VIBRATO_FADE_S = 0.1, 0.02, 0.04
_MOVING_ST_PER_S = 0.861


class Phrase(NamedTuple):
    """What is played, on the phrase's own clock. The curves have a value every millisecond."""

    kind: str
    notes: list[Note]
    vibratos: list[Vibrato]
    portamenti: list[Portamento]
    pitch_midi: Floats
    level: Floats


def draw_phrase(
    kind: str,
    random: np.random.Generator,
    *,
    vibrato: Vibrating,
    pitches_midi: tuple[float, float] = (57, 86),
) -> Phrase:
    """One of the `KINDS` of slide with its notes, at a random pitch, interval and length."""
    sizes_st = {"B": (5, 7, 9), "L": (5, 7, 9), "BL": (7, 9, 10)}.get(kind, (2, 3, 4))
    sizes_st += (1, 5, 7, 9, 12) if kind in ("straight", "logistic") else ()
    size_st = random.choice(sizes_st)
    lowest_midi = random.uniform(pitches_midi[0], pitches_midi[1] - size_st)
    from_midi, to_midi = random.permutation([lowest_midi, lowest_midi + size_st]).tolist()
    longest_s = {"straight": 0.5, "logistic": 0.3}.get(kind, 0.25)
    length_s = random.uniform(0.1 if kind in ("B", "L", "logistic") else 0.15, longest_s)

    if kind in ("B", "L", "BL"):
        slide, pitch_midi = _partial_slide(kind, from_midi, to_midi, length_s, random)
    elif kind == "logistic":
        slide, pitch_midi = _logistic_slide(from_midi, to_midi, length_s, random)
    else:
        slide, pitch_midi = _straight_slide(from_midi, to_midi, _MIDDLE_S - length_s / 2, length_s)
    slides, start_s, end_s = [slide], _MIDDLE_S - _HALF_S, _MIDDLE_S + _HALF_S
    notes = [Note(start_s, _MIDDLE_S, from_midi), Note(_MIDDLE_S, end_s, to_midi)]
    held_s = [(start_s + 0.1, slide.start_s), (slide.end_s, end_s - 0.1)]
    if kind == "scoop":
        notes, held_s = [Note(slide.start_s, end_s, to_midi)], held_s[1:]
    elif kind == "fall":
        notes, held_s = [Note(start_s, slide.end_s, from_midi)], held_s[:1]
    elif kind == "returning":
        back, back_midi = _straight_slide(to_midi, from_midi, slide.end_s, length_s)
        slides, pitch_midi = [slide, back], pitch_midi + back_midi - to_midi
        notes, held_s[1] = [Note(start_s, end_s, from_midi)], (back.end_s, end_s - 0.1)

    level = _LEVEL * _gate(notes[0].start_s, notes[-1].end_s, _ATTACK_S)
    throughout_s = [(held_s[0][0], held_s[-1][1])]
    vibrating_s = {"none": [], "on the notes": held_s, "throughout": throughout_s}[vibrato]
    vibratos = [_draw_vibrato(*edges_s, notes, random) for edges_s in vibrating_s]
    slides = [replace(own, gesture=_GESTURES.get(kind, "between")) for own in slides]
    for own in vibratos:
        wave = np.sin(2 * np.pi * (own.rate_hz * _TIMES_S + random.random()))
        wave *= _gate(own.start_s, own.end_s, _VIBRATO_FADE_S)
        pitch_midi = pitch_midi + own.extent_st * wave
        level = level * 10 ** (own.amplitude_db * wave / 20)
    return Phrase(kind, notes, vibratos, slides, pitch_midi, level)


def play(phrases: Sequence[Phrase], instrument_name: str) -> Samples:
    """The phrases one after another, on a shipped instrument or on the plain timbre."""
    pitch_midi = torch.tensor(np.concatenate([phrase.pitch_midi for phrase in phrases])).float()
    level = torch.tensor(np.concatenate([phrase.level for phrase in phrases])).float()
    instrument = load_instrument(instrument_name) or harmonic_tone
    return instrument(pitch_midi, level, _HOP_S, SAMPLE_RATE).numpy()


def _gate(start_s: float, end_s: float, fade_s: float) -> Floats:
    return np.clip(np.minimum(_TIMES_S - start_s, end_s - _TIMES_S) / fade_s, 0, 1)


def _ramp(start_s: float, length_s: float) -> Floats:
    return np.clip((_TIMES_S - start_s) / length_s, 0, 1)


def _sliding_s(slid: Floats) -> float:
    """From 10% to 90% of a distance that never shrinks, over 0.8."""
    share = (slid - slid[0]) / (slid[-1] - slid[0])
    return _HOP_S * np.sum((share > 0.1) & (share < 0.9)) / 0.8


def _slide(
    start_s: float, end_s: float, from_midi: float, to_midi: float, **fields: object
) -> Portamento:
    size_st = abs(to_midi - from_midi)
    fields = {"slide_type": "continuous", "slid_st": size_st} | fields
    return Portamento(
        start_s, end_s, from_midi=from_midi, to_midi=to_midi, interval_st=size_st, **fields
    )


def _straight_slide(
    from_midi: float, to_midi: float, start_s: float, length_s: float
) -> tuple[Portamento, Floats]:
    slide = _slide(start_s, start_s + length_s, from_midi, to_midi, sliding_s=length_s)
    return slide, from_midi + (to_midi - from_midi) * _ramp(start_s, length_s)


def _logistic_slide(
    from_midi: float, to_midi: float, length_s: float, random: np.random.Generator
) -> tuple[Portamento, Floats]:
    """The thesis's own curve, which is the only one for which all its measures are defined."""
    slope, asymmetry = np.copysign(5.5 / length_s, to_midi - from_midi), 2 ** random.uniform(-1, 1)
    midpoint_s = _MIDDLE_S + np.log(2**asymmetry - 1) / slope
    height = np.exp(-np.logaddexp(0, -slope * (_TIMES_S - midpoint_s)) / asymmetry)
    pitch_midi = min(from_midi, to_midi) + abs(to_midi - from_midi) * height
    speed = np.abs(np.gradient(pitch_midi, _HOP_S))
    moving_s, steepest = _TIMES_S[speed > _MOVING_ST_PER_S], speed.argmax()
    visible_s = _TIMES_S[(height > 0.025) & (height < 0.975)]
    slide = _slide(
        *(visible_s[0], visible_s[-1], from_midi, to_midi),
        sliding_s=_sliding_s(height),
        slope=slope,
        asymmetry=asymmetry,
        midpoint_s=midpoint_s,
        duration_s=np.ptp(moving_s),
        inflection_time=(_TIMES_S[steepest] - moving_s[0]) / np.ptp(moving_s),
        inflection_pitch=height[steepest],
    )
    return slide, pitch_midi


def _partial_slide(
    slide_type: str, from_midi: float, to_midi: float, length_s: float, random: np.random.Generator
) -> tuple[Portamento, Floats]:
    """Each side that slides is a straight line or half a cosine, and the jump is instant."""
    sides = np.array([slide_type != "L", slide_type != "B"]) / len(slide_type)
    slid_st = random.uniform(1.5 * len(slide_type), abs(to_midi - from_midi) - 3)
    leaving_st, arriving_st = np.sign(to_midi - from_midi) * slid_st * sides
    leaving_s, arriving_s = (length_s * sides).clip(min=_HOP_S)
    ramps = np.stack((_ramp(_MIDDLE_S - leaving_s, leaving_s), _ramp(_MIDDLE_S, arriving_s)))
    ramps = ramps if random.random() < 0.5 else (1 - np.cos(np.pi * ramps)) / 2
    sliding_st = leaving_st * ramps[0] + arriving_st * ramps[1]
    jump_from_midi, jump_to_midi = from_midi + leaving_st, to_midi - arriving_st
    slide = _slide(
        *(_MIDDLE_S - leaving_s, _MIDDLE_S + arriving_s, from_midi, to_midi),
        slide_type=slide_type,
        slid_st=slid_st,
        sliding_s=_sliding_s(sliding_st),
        jump_s=_MIDDLE_S,
        jump_from_midi=jump_from_midi,
        jump_to_midi=jump_to_midi,
    )
    return slide, from_midi + sliding_st + (jump_to_midi - jump_from_midi) * (_TIMES_S >= _MIDDLE_S)


def _draw_vibrato(
    start_s: float, end_s: float, notes: Sequence[Note], random: np.random.Generator
) -> Vibrato:
    """An even sinusoid, for which each of the three rates and widths has a closed form."""
    rate_hz, extent_st = random.uniform(4.5, 7.5), random.uniform(0.1, 0.6)
    return Vibrato(
        start_s,
        end_s,
        rate_hz=rate_hz,
        fdm_rate_hz=rate_hz,
        spectral_rate_hz=rate_hz,
        extent_st=extent_st,
        fdm_extent_st=extent_st,
        width_cents=100 * np.sqrt(2) * extent_st,
        envelope_st=(extent_st,),
        envelope_humps=1,
        sinusoid_similarity=1.0,
        stability_s=1.66 * min(0.75 * (end_s - start_s), 1),
        delay_s=min(start_s - note.start_s for note in notes if note.start_s <= start_s),
        start_rate_hz=rate_hz,
        end_rate_hz=rate_hz,
        start_extent_st=extent_st,
        end_extent_st=extent_st,
        amplitude_db=random.uniform(0.5, 2.5),
    )
