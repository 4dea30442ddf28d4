"""Invented sounds, rooms and filters for the melody tracker's clips, all of one length."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from recipes.surroundings import Samples, rms
from recipes.train.melody_sources import Solo

SIZE = 384 * FRAME  # The first third lets the room fill, and is dropped.
BINS_HZ = fft.rfftfreq(SIZE, 1 / RATE_HZ).astype(np.float32)
_PASSBAND = np.sin(np.pi / 2 * ((5730 - BINS_HZ) / 1660).clip(0, 1)) ** 2  # The working signal's.
OCTAVES = np.log2(BINS_HZ.clip(min=30) / 30)
_LATE = round(0.03 * RATE_HZ)


def excerpt_of(sound: NDArray[np.floating], random: np.random.Generator) -> Samples:
    """From anywhere, up to three semitones higher or lower."""
    size = 16 * fft.next_fast_len(round(SIZE * 2 ** random.uniform(-0.25, 0.25) / 16))
    start = random.integers(len(sound) - size)
    excerpt = fft.irfft(fft.rfft(sound[start : start + size].astype(np.float32)), SIZE)
    return excerpt / max(rms(excerpt), 0.2)


def passband(solo: Solo, random: np.random.Generator) -> Samples:
    """The working signal's band or, at times, an old disc's."""
    is_old = random.random() < 0.15
    low_hz = random.uniform(100, 300) if is_old else random.uniform(10, 50)
    band = _PASSBAND / (1 + (low_hz / BINS_HZ.clip(min=1)) ** 4)
    if is_old and random.random() < 0.7 and not (solo.pitch_midi > 95).any():
        band /= 1 + (BINS_HZ / random.uniform(2500, 5000)) ** 8
    return band


def drone(solo: Solo, random: np.random.Generator) -> Samples:
    """A few plain tones below the solo, steady or dying away."""
    times_s = np.arange(SIZE, dtype=np.float32) / RATE_HZ
    root_midi = np.nanmedian(np.append(solo.pitch_midi, 60)) - random.integers(5, 29)
    chord = ((0, 7), (0, 4, 7), (0, 7, 12, 16), (0,))[random.integers(4)]
    slope, sound = random.uniform(0.7, 2.5), np.zeros(SIZE, np.float32)
    for hz in 440 * 2 ** ((root_midi + np.array(chord) - 69) / 12):
        for k in range(1, min(9, int(5000 / hz) + 1)):
            sound += np.sin(np.float32(2 * np.pi * k * hz) * times_s + random.random()) / k**slope
    since_s = (times_s + random.uniform(0, 3)) % 3
    sound *= np.exp(-since_s * random.uniform(0.5, 2.5) * (random.random() < 0.4))
    return sound / rms(sound)


def crackle(random: np.random.Generator) -> Samples:
    """An old disc's clicks, over a little hiss."""
    clicks = random.random(SIZE) < random.uniform(3, 80) / RATE_HZ
    return random.standard_normal(SIZE, np.float32) * np.where(clicks, 1, 0.02).astype(np.float32)


def invented_room(random: np.random.Generator) -> Samples:
    """Sparse early reflections, and a tail whose highs die sooner."""
    times_s = np.arange(SIZE // 3) / RATE_HZ
    noise, decay_s = random.standard_normal(len(times_s)), np.exp(random.uniform(-1.2, 1.2))
    density = (times_s / random.uniform(0.002, 0.08)).clip(0.02, 1) ** 2
    noise *= (random.random(len(noise)) < density) / np.sqrt(density)
    low = uniform_filter1d(noise, 5)
    fall = -6.9 * times_s / decay_s
    room = low * np.exp(fall) + (noise - low) * np.exp(fall * random.uniform(1, 2))
    return (room * (times_s > random.uniform(0.002, 0.03))).astype(np.float32)


def late_share(room: Samples) -> float:
    return float(np.square(room[_LATE:]).sum() / np.square(room).sum())


def equaliser(random: np.random.Generator, spread_db: float) -> Samples:
    gains = 10 ** (random.normal(0, spread_db * random.random(), 9) / 20)
    return np.interp(OCTAVES, np.arange(9), gains).astype(np.float32)
