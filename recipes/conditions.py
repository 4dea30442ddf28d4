"""A dry solo as it would be heard in a recital, a hall or an old recording."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

from ava_torch import track_pitch
from recipes import surroundings
from recipes.splits import SOUND_FONTS, Part
from recipes.surroundings import PIANO, Samples, chords_under, key_messages, recordings_in, rms

SAMPLE_RATE = 16000
_SHORTEST_HALL_S = 1.5


class Condition(NamedTuple):
    """Levels against the soloist's direct sound; ``None`` for none."""

    piano_db: float | None = None
    hall_db: float | None = None
    noise_db: float | None = None


CONDITIONS = {
    "Dry": Condition(),
    "Recital": Condition(piano_db=-6, hall_db=-3),
    "Piano as loud": Condition(piano_db=0),
    "Hall as loud": Condition(hall_db=0),
    "Noise 5 dB down": Condition(noise_db=-5),
}


def surroundings_for(solo: Samples, part: Part, seed: int) -> Callable[[Condition], Samples]:
    """One piano part, hall and noise from that part of the data, to mix at any levels."""
    random = np.random.default_rng(seed)
    halls, fonts = halls_of(part, SAMPLE_RATE), SOUND_FONTS[part]
    noise = random.standard_normal(len(solo))
    noise = sosfilt(butter(1, 1500, fs=SAMPLE_RATE, output="sos"), noise)

    @cache
    def piano() -> Samples:
        return piano_under(solo, SAMPLE_RATE, fonts[seed % len(fonts)], random)

    def mix(condition: Condition) -> Samples:
        sound = solo
        if condition.piano_db is not None:
            sound = sound + _at(piano(), rms(solo), condition.piano_db)
        if condition.hall_db is not None:
            sound = in_hall(sound, halls[seed % len(halls)], condition.hall_db)
        if condition.noise_db is not None:
            sound = sound + _at(noise, rms(solo), condition.noise_db)
        return sound.astype(np.float32)

    return mix


def piano_under(
    solo: Samples, sample_rate: int, font: Path, random: np.random.Generator
) -> Samples:
    """Chords that contain the solo's notes, and last as long as it does."""
    curve = track_pitch(solo, sample_rate)
    melody_midi = np.where(curve.voiced, curve.midi, np.nan)
    chords = key_messages(chords_under(melody_midi, curve.hop_s, random))
    messages = [(0.0, mido.Message("program_change", program=PIANO)), *chords]
    return np.resize(surroundings.play(messages, font, sample_rate), len(solo))


def in_hall(sound: Samples, reflections: Samples, level_db: float) -> Samples:
    return sound + _at(fftconvolve(sound, reflections)[: len(sound)], rms(sound), level_db)


def _at(sound: Samples, level: float, gain_db: float) -> Samples:
    return sound * (level * 10 ** (gain_db / 20) / rms(sound))


@cache
def halls_of(part: Part, sample_rate: int) -> list[Samples]:
    rooms = (surroundings.reflections(path, sample_rate) for path in recordings_in("rooms", part))
    return [room for room in rooms if len(room) > _SHORTEST_HALL_S * sample_rate]
