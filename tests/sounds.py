"""Sounds whose right analysis is known, and what tests ask of an analysis."""

import numpy as np
from scipy.signal import fftconvolve

from ava_torch import analyze

RATE = 22050
TIMES_S = np.arange(3 * RATE) / RATE
ROLLOFF = 1 / np.arange(1, 9)


def swing(extent_st=0.5, rate_hz=5.5, times_s=TIMES_S):
    return extent_st * np.sin(2 * np.pi * rate_hz * times_s)


def tone(midi, start_s=0.5, end_s=2.5, harmonics=ROLLOFF, times_s=TIMES_S):
    f0_hz = 440 * 2 ** ((midi + 0 * times_s - 69) / 12)
    phase = 2 * np.pi * f0_hz.cumsum() / RATE
    partials = [a * np.sin(k * phase) * (k * f0_hz < RATE / 2) for k, a in enumerate(harmonics, 1)]
    return 0.1 * sum(partials) * (np.minimum(times_s - start_s, end_s - times_s) / 0.02).clip(0, 1)


def under(line, other, level_db):
    return line + other * 10 ** (level_db / 20) * line.std() / other.std()


def in_hall(sound, seed=0, level_db=0):
    """A decay of 1.8 s, at a level against the direct sound."""
    times_s = TIMES_S[: 2 * RATE]
    tail = np.random.default_rng(seed).normal(size=len(times_s)) * np.exp(-6.9 * times_s / 1.8)
    tail *= times_s > 0.015
    tail *= 10 ** (level_db / 20) / np.linalg.norm(tail)
    return sound + fftconvolve(sound, tail)[: len(sound)]


def heard(sound, **settings):
    return analyze(sound.astype(np.float32), sample_rate=RATE, **settings)


def keys(analysis):
    return [round(note.pitch_midi) for note in analysis.notes]


def codes(analysis):
    return {warning.code for warning in analysis.warnings}
