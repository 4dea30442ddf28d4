"""Single notes with a known trill, or with a vibrato that could be taken for one.

The beats are uneven, often quicken, and may follow a held note. They are keyed on a sound font,
played on a shipped instrument, or bent into a real plain note, and then heard in a room.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import mido
import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ava_torch import PitchCurve, Span
from ava_torch.analysis.load import Loader, Waveform
from ava_torch.synthesis import harmonic_tone, load_instrument
from recipes.conditions import SAMPLE_RATE, Condition, surroundings_for
from recipes.splits import SOUND_FONTS, Part
from recipes.surroundings import Press, Samples, key_messages, load, play, recordings_in

Floats = NDArray[np.float64]
Source = Literal["sound font", "instrument", "bent note"]
SOURCES: tuple[Source, ...] = ("sound font", "instrument", "bent note")

_HOP_S, _SLOT_S, _START_S = 0.001, 3.0, 0.15
_TIMES_S = np.arange(round(_SLOT_S / _HOP_S)) * _HOP_S
# General MIDI's strings and winds, each with its lowest and highest key.
_PROGRAMS = {
    40: (55, 96),
    41: (48, 84),
    42: (36, 72),
    43: (31, 55),
    56: (55, 80),
    60: (48, 74),
    65: (50, 80),
    68: (58, 88),
    70: (36, 70),
    71: (50, 88),
    73: (60, 94),
}


class Played(NamedTuple):
    """``interval_st`` is 0 for a vibrato, and ``span`` is when the pitch goes to and fro."""

    source: Source
    span: Span
    rate_hz: float
    interval_st: float
    curve: PitchCurve


class _Gesture(NamedTuple):
    """``pitch_st`` and ``level`` have a value every millisecond. A trill has ``changes_s``."""

    span: Span
    rate_hz: float
    interval_st: float
    pitch_st: Floats
    level: Floats
    changes_s: Floats


def played_notes(part: Part, source: Source, count: int, *, trills: bool) -> Iterator[Played]:
    """Each part has its own sound font, rooms and random numbers."""
    random = np.random.default_rng([len(part), SOURCES.index(source), trills])
    gestures = [(_trill if trills else _vibrato)(random) for _ in range(count)]
    player = {"sound font": _on_font, "instrument": _on_instruments, "bent note": _on_real_notes}
    loader = Loader()
    for number, sound in enumerate(player[source](gestures, part, random)):
        room = Condition(hall_db=random.uniform(-25, 0), noise_db=random.uniform(-60, -25))
        heard = torch.from_numpy(surroundings_for(sound, part, number)(room))
        yield Played(source, *gestures[number][:3], loader.curve(Waveform(heard, SAMPLE_RATE)))


def _wander(random: np.random.Generator, step_s: float = 0.3) -> Floats:
    knots_s = np.arange(0, _SLOT_S + step_s, step_s)
    return np.interp(_TIMES_S, knots_s, random.normal(size=len(knots_s)))


def _span(random: np.random.Generator) -> Span:
    start_s = _START_S + random.choice((0, random.uniform(0.05, 0.4)))
    return Span(start_s, start_s + np.exp(random.uniform(np.log(0.55), np.log(2.1))))


def _level(end_s: float, random: np.random.Generator) -> Floats:
    gate = np.clip(np.minimum(_TIMES_S - _START_S, end_s - _TIMES_S) / 0.03, 0, 1)
    return gate * np.exp(0.15 * _wander(random))


def _trill(random: np.random.Generator) -> _Gesture:
    span, rate_hz, interval_st = _span(random), random.uniform(4.5, 10), random.choice((1, 2))
    beats = np.arange(2 * max(round(rate_hz * (span.end_s - span.start_s)), 3) + 1)
    lengths_s = 0.5 / rate_hz * (1 + random.uniform(0, 0.5) * np.exp(-beats / 3))
    lengths_s *= 1 + random.uniform(-0.25, 0.35) * (-1) ** beats
    lengths_s *= np.exp(random.uniform(0.03, 0.16) * random.normal(size=len(beats)))
    changes_s = span.start_s + lengths_s.cumsum()
    *changes_s, end_s = changes_s[changes_s < _SLOT_S - 0.3]
    beat = np.searchsorted(changes_s, _TIMES_S)
    # A finger that is quick does not always stop the string fully, or in tune.
    heights_st = interval_st + random.normal(-0.03, 0.12) + random.normal(0, 0.05, len(beats))
    rounding = random.uniform(0.002, min(0.014, 0.09 / rate_hz)) / _HOP_S
    pitch_st = gaussian_filter1d(heights_st[beat] * (beat % 2), rounding)
    pitch_st += random.uniform(0, 0.05) * (_wander(random) + 0.7 * _wander(random, 0.03))
    dips = gaussian_filter1d(np.diff(beat, prepend=0).astype(float), 8)
    level_db = random.normal(0, 2.5) * gaussian_filter1d((beat % 2).astype(float), 8)
    level_db -= random.uniform(0, 8) * dips / dips.max()
    level = _level(end_s, random) * 10 ** (level_db / 20)
    rate_hz = 0.5 / np.diff(changes_s).mean()
    span = Span(span.start_s, end_s)
    return _Gesture(span, rate_hz, interval_st, pitch_st, level, np.array(changes_s))


def _vibrato(random: np.random.Generator) -> _Gesture:
    """Only wide ones, since no other is ever in doubt."""
    span, rate_hz = _span(random), random.uniform(4, 7.8)
    extent_st = np.exp(random.uniform(np.log(0.25), np.log(1.2)))
    phase = 2 * np.pi * np.cumsum(rate_hz * np.exp(0.07 * _wander(random))) * _HOP_S
    phase += random.uniform(0, 2 * np.pi)
    wave = np.sin(phase) + random.uniform(0, 0.15) * np.sin(2 * phase + random.uniform(0, 7))
    wave *= np.clip((_TIMES_S - span.start_s) / random.uniform(0.02, 0.3), 0, 1)
    pitch_st = extent_st * np.exp(random.uniform(0.03, 0.2) * _wander(random)) * wave
    pitch_st += random.uniform(0, 0.07) * (_wander(random) + 0.5 * _wander(random, 0.03))
    level = _level(span.end_s, random) * 10 ** (random.normal(0, 2) * wave / 20)
    return _Gesture(span, rate_hz, 0, pitch_st, level, np.zeros(0))


def _on_font(gestures: list[_Gesture], part: Part, random: np.random.Generator) -> list[Samples]:
    """A trill is played on two keys, and a vibrato with the pitch wheel."""
    messages = []
    for slot_s, gesture in zip(_SLOT_S * np.arange(len(gestures)), gestures, strict=True):
        program = random.choice(list(_PROGRAMS))
        key, overlap_s = random.integers(*_PROGRAMS[program]), random.uniform(-0.012, 0.008)
        messages.append((slot_s, mido.Message("program_change", program=program)))
        edges_s = slot_s + np.array([_START_S, *gesture.changes_s, gesture.span.end_s])
        keys = key + np.arange(len(edges_s) - 1) % 2 * int(gesture.interval_st)
        velocities = random.integers(75, 100, len(keys))
        messages += key_messages(
            map(Press, edges_s, np.diff(edges_s) + overlap_s, keys, velocities)
        )
        if not gesture.interval_st:
            wheel = (4096 * gesture.pitch_st[::4]).clip(-8192, 8191).astype(int)
            bends = (mido.Message("pitchwheel", pitch=value) for value in wheel)
            messages += zip(slot_s + _TIMES_S[::4], bends, strict=True)
    sound, size = play(messages, SOUND_FONTS[part][0], SAMPLE_RATE), round(_SLOT_S * SAMPLE_RATE)
    return [sound[size * slot : size * (slot + 1)] for slot in range(len(gestures))]


def _on_instruments(
    gestures: list[_Gesture], part: Part, random: np.random.Generator
) -> Iterator[Samples]:
    for gesture in gestures:
        name = random.choice(("violin", "erhu", "plain"))
        key = random.uniform(*((33, 62) if name == "plain" else (60, 88)))
        pitch_midi, level = (
            torch.tensor(x).float() for x in (key + gesture.pitch_st, gesture.level)
        )
        instrument = load_instrument(name) or harmonic_tone
        yield instrument(pitch_midi, 0.1 * level, _HOP_S, SAMPLE_RATE).detach().numpy()


def _on_real_notes(
    gestures: list[_Gesture], part: Part, random: np.random.Generator
) -> Iterator[Samples]:
    """Cello and violin notes that were played without vibrato, at a speed that varies."""
    notes = [
        recordings_in(f"notes/{name}/none")[part == "test" :: 2] for name in ("cello", "violin")
    ]
    times_s = np.arange(round(_SLOT_S * SAMPLE_RATE)) / SAMPLE_RATE
    for number, gesture in enumerate(gestures):
        sound = load(random.choice(notes[number % 2]), SAMPLE_RATE)
        onset = np.argmax(np.abs(sound) > 0.3 * np.abs(sound).max())
        speed = np.exp2(np.interp(times_s, _TIMES_S, gesture.pitch_st) / 12) * (times_s > _START_S)
        bent = np.interp(onset + speed.cumsum(), np.arange(len(sound)), sound, right=0)
        yield (bent * np.interp(times_s, _TIMES_S, gesture.level)).astype(np.float32)
