"""What plays with the soloist in a training clip. Each sound is about as loud as a solo."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import median_filter

from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from recipes.surroundings import Press, Samples, chords_under, figuration, rms
from recipes.train.melody_sounds import SIZE
from recipes.train.melody_sources import KEYS, Solo, hz_of
from recipes.train.phrases import tone

_FRAME_S = FRAME / RATE_HZ
_TIMES_S = np.arange(SIZE // FRAME) * _FRAME_S


def chords(
    solo: Solo, bank: NDArray[np.float16], struck: bool, shift_st: int, random: np.random.Generator
) -> Samples:
    """On one keyboard's ``(key, samples)``, in tune with the solo or nearly.

    ``shift_st`` transposes the samples, which gives the keyboard another timbre.
    """
    tuning_st = _tuning_st(solo) + shift_st + random.normal(0, 0.08)
    size = 16 * fft.next_fast_len(round(SIZE * 2 ** (tuning_st / 12) / 16))
    melody_midi = solo.pitch_midi - tuning_st
    presses = chords_under(melody_midi, _FRAME_S, random)
    if struck and random.random() < 0.55:
        presses = presses[:: random.choice((1, 1, 3, 99))]
        usual = round(np.nanmedian(np.append(melody_midi, 60)))
        low = usual - random.choice((2, 5, 7, 12)) if random.random() < 0.5 else None
        presses += figuration(SIZE / RATE_HZ, low or random.integers(55, 78), random)
    if struck and random.random() < 0.15:
        presses += _doubling(melody_midi + random.choice((-12, 0, 0, 12)), size / SIZE, random)
    sound = np.zeros(size + bank.shape[1], np.float32)
    release = np.exp(-np.arange(2000, dtype=np.float32) / 400)
    for press in presses:
        if (start := int(press.start_s * RATE_HZ)) < size:
            note = bank[np.clip(press.key - KEYS[0], 0, len(KEYS) - 1)]
            note = note[: int(press.length_s * RATE_HZ) + len(release)].astype(np.float32)
            note[-len(release) :] *= release
            sound[start : start + len(note)] += note * (press.velocity / 80) ** 2
    sound = fft.irfft(fft.rfft(sound[:size]), SIZE)
    return sound / rms(sound)


def drums(kit: NDArray[np.float16], random: np.random.Generator) -> Samples:
    """A few drums of one ``(key, samples)`` kit, each on some of the beats."""
    beat = round(RATE_HZ * random.uniform(0.11, 0.35))
    starts = np.arange(random.integers(beat), SIZE, beat)
    sound = np.zeros(SIZE + kit.shape[1], np.float32)
    for drum in (1, 3, 7, *random.integers(len(kit), size=random.integers(4))):
        stroke = kit[drum].astype(np.float32) * random.uniform(0.2, 1)
        for start in starts[random.random(len(starts)) < random.uniform(0.1, 0.7)]:
            sound[start : start + len(stroke)] += stroke * random.uniform(0.5, 1)
    return sound[:SIZE] / rms(sound[:SIZE])


def parts(solo: Solo, random: np.random.Generator) -> Samples:
    """Three to five players who hold chords under the solo, most of them with vibrato."""
    tuning_st = _tuning_st(solo)
    usual_midi = np.nanmedian(np.append(solo.pitch_midi, 60)) - tuning_st
    edges = np.sort(random.integers(len(_TIMES_S), size=random.integers(5)))
    chord = np.searchsorted(edges, np.arange(len(_TIMES_S)), "right")
    sound = np.zeros(SIZE, np.float32)
    for _ in range(random.integers(3, 6)):
        keys = usual_midi - random.uniform(-3, 22) + random.uniform(-2.5, 2.5, len(edges) + 1)
        part_midi = keys.round().clip(30, 100)[chord] + tuning_st
        sound += random.uniform(0.7, 1) * _voice(part_midi, np.ones(len(chord)), 0.9, random)
    return sound / rms(sound)


def parallel_voice(solo: Solo, kind: str, random: np.random.Generator) -> Samples:
    """A second line that doubles the solo: ``octave``, ``harmony`` or ``open-string``."""
    known = np.isfinite(solo.pitch_midi)
    if known.sum() < 10:
        return np.zeros(SIZE, np.float32)
    tuning_st = _tuning_st(solo)
    centre_midi = median_filter(np.interp(_TIMES_S, _TIMES_S[known], solo.pitch_midi[known]), 17)
    notes_midi = (centre_midi - tuning_st).round() + tuning_st
    # Without vibrato, a line with an octave below it is one tone with weak odd harmonics.
    vibrates = np.nanmedian(np.abs(solo.pitch_midi - centre_midi)) > 0.06
    intervals_st, vibrating = {
        "octave": ((-12, -12, -12, 12) if vibrates else (12,), 0.2),
        "harmony": ((-9, -7, -5, -4, -3, 3, 3, 4, 4, 7, 9), 0.8),
        "open-string": ((-9, -8, -7, -7, -7, -5, -4, -3), 0),
    }[kind]
    interval_st = random.choice(intervals_st) + random.normal(0, 0.05)
    gate = np.convolve(solo.voiced != 0, np.ones(3) / 3, "same")
    sound = _voice((notes_midi + interval_st).clip(24, 105), gate, vibrating, random)
    return sound / rms(sound[np.repeat(known, FRAME)])


def _voice(
    pitch_midi: NDArray[np.floating],
    gain: NDArray[np.floating],
    vibrating: float,
    random: np.random.Generator,
) -> Samples:
    """A plain tone along a curve of frames. ``vibrating`` is the chance that it has vibrato."""
    if random.random() < vibrating:
        angle = 2 * np.pi * random.uniform(4.5, 7) * _TIMES_S + random.uniform(0, 7)
        pitch_midi = pitch_midi + random.uniform(0.1, 0.6) * np.sin(angle)
    frames, places = np.arange(len(gain)), np.arange(SIZE) / FRAME
    cycles = np.cumsum(np.interp(places, frames, hz_of(pitch_midi))) / RATE_HZ
    sound = tone(cycles, hz_of(pitch_midi.max()), random.uniform(0.6, 1.8), random)
    return sound * np.interp(places, frames, gain).astype(np.float32)


def _doubling(
    melody_midi: NDArray[np.floating], stretch: float, random: np.random.Generator
) -> list[Press]:
    """The solo's own notes, as a pianist's right hand would double them."""
    keys = median_filter(np.nan_to_num(melody_midi), 15).round().astype(int)
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return [
        Press(start * _FRAME_S * stretch, frames * _FRAME_S, keys[start], random.integers(70, 110))
        for start, frames in zip(starts, np.diff(starts, append=len(keys)), strict=True)
        if keys[start] > KEYS[0] and frames > 8
    ]


def _tuning_st(solo: Solo) -> float:
    known = solo.pitch_midi[np.isfinite(solo.pitch_midi)]
    return float(np.angle(np.exp(2j * np.pi * known).sum()) / (2 * np.pi))
