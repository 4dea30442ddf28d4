"""Invented phrases whose every change of note is known, played on real notes or on plain tones.

A real note is read faster or slower so that it has exactly the pitch that the phrase asks for. It
keeps its own noise and timbre, and the labels are still exact.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ava_torch.core.units import HOP_S
from recipes.surroundings import Samples, rms
from recipes.train.melody_sources import SAMPLE_RATE, Solo, hz_of

Curve = NDArray[np.float64]

_GRID_S = HOP_S / 4
_INTERVALS_ST = np.array((1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14))
_INTERVAL_SHARES = np.array((18, 24, 12, 10, 10, 2, 10, 3, 4, 2, 4, 1)) / 100
_LEAST_JUMP_ST, _LEAST_SLID_ST, _MOST_SLID_ST = 1.8, 1.0, 6.0
_OVERSAMPLING = 3
_TABLE_SIZE = 2048


class Change(NamedTuple):
    """How one note gives way to the next.

    Attributes:
        kind: ``step``, or a type of slide.
        start_s, middle_s, end_s: The middle is the jump, or half way through a continuous slide.
        out_st, in_st: The semitones slid before and after the middle.
    """

    kind: str
    start_s: float
    middle_s: float
    end_s: float
    from_midi: float
    to_midi: float
    out_st: float = 0.0
    in_st: float = 0.0


class HeldNote(NamedTuple):
    """A real note to play phrases on. ``cycles`` counts its periods at each frame."""

    samples: NDArray[np.float16]
    cycles: Curve
    pitch_midi: float


class Phrase(NamedTuple):
    solo: Solo
    changes: list[Change]


def held_notes(solos: Iterable[Solo]) -> Iterator[HeldNote]:
    """The stretches of at least 0.6 s that stay on one note, and whose pitch is known exactly."""
    for solo in solos:
        pitch_midi = np.where(solo.exact, solo.pitch_midi, -99)
        centre_midi = gaussian_filter1d(pitch_midi, 10)
        held = solo.exact & (np.abs(np.gradient(centre_midi)) < 0.02)
        edges = np.flatnonzero(np.diff(held, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            stop = min(stop, start + 400)
            sound = solo.samples[round(start * HOP_S * SAMPLE_RATE) :].astype(np.float32)
            sound = sound[: round((stop - start) * HOP_S * SAMPLE_RATE)]
            thirds = (
                [rms(third) for third in np.array_split(sound, 3)] if stop - start > 100 else []
            )
            if thirds and min(thirds) > 0.4 * max(thirds):
                sound = soxr.resample(sound / rms(sound), 1, _OVERSAMPLING, "LQ").astype(np.float16)
                speed = hz_of(pitch_midi[start:stop].astype(float)) * HOP_S
                cycles = np.append(0, np.cumsum((speed[1:] + speed[:-1]) / 2))
                yield HeldNote(sound, cycles, float(np.median(pitch_midi[start:stop])))


def invent_phrase(
    duration_s: float, sliding: float, bank: Sequence[HeldNote], random: np.random.Generator
) -> Phrase:
    """``sliding`` is the share of changes that slide. With no ``bank``, plain tones play it."""
    centre_midi = bank[random.integers(len(bank))].pitch_midi if bank else random.uniform(38, 90)
    if centre_midi > 55 and random.random() < 0.3:
        centre_midi -= random.uniform(5, 16)  # A violin slowed down makes a fair cello.
    changes = _draw_changes(duration_s, centre_midi, sliding, random)
    times_s = np.arange(0, duration_s, _GRID_S)
    pitch_midi = _centre_line(times_s, changes, random) + _ornament(times_s, changes, random)
    gain, voiced = _dynamics(times_s, changes, random)

    # A stroke is one unbroken sound. A jump ends it, and what it set ringing dies away.
    jumps = [c for c in changes if c.kind != "continuous" and _is_jump(c)]
    edges = [0, *np.searchsorted(times_s, [c.middle_s for c in jumps]), len(times_s)]
    sound = np.zeros(round((duration_s + 2) * SAMPLE_RATE), np.float32)
    brightness, ringing = random.uniform(0.4, 1.8), random.random()
    for first, stop in pairwise(edges):
        ring_s = _log_uniform(random, 0.02, 0.2) if random.random() < ringing else 0.006
        after = np.exp(-np.arange(0, 4 * ring_s, _GRID_S) / ring_s)
        attack = 1 - np.exp(
            -(times_s[: stop - first] + _GRID_S) / _log_uniform(random, 0.002, 0.03)
        )
        stroke_gain = np.append(gain[first:stop] * attack, gain[stop - 1] * after)
        stroke_midi = np.pad(pitch_midi[first:stop], (0, len(after)), "edge")
        stroke = _stroke(stroke_midi, stroke_gain, bank, brightness, random)
        sound[round(first * _GRID_S * SAMPLE_RATE) :][: len(stroke)] += stroke
    sound = sound[: round(duration_s * SAMPLE_RATE)]
    sound = through_body(sound + _bow_noise(sound, changes, random), random)
    return Phrase(labelled(sound, pitch_midi, voiced), changes)


def section(duration_s: float, random: np.random.Generator) -> Solo:
    """Several players in unison, each with a tuning and a vibrato of their own."""
    changes = _draw_changes(duration_s, random.uniform(42, 88), 0.1, random)
    times_s = np.arange(0, duration_s, _GRID_S)
    pitch_midi = _centre_line(times_s, changes, random)
    gain, voiced = _dynamics(times_s, changes, random)
    extent_st, spread_st, looseness = random.uniform((0.12, 0, 0), (0.55, 0.08, 25))
    brightness, sound = random.uniform(0.6, 1.6), 0
    for _ in range(random.integers(3, 10)):
        vibrato = np.sin(2 * np.pi * random.uniform(4.6, 6.8) * times_s + random.uniform(0, 7))
        own_midi = np.roll(pitch_midi, round(random.normal(0, looseness)))
        own_midi += extent_st * random.uniform(0.7, 1.3) * vibrato + random.normal(0, spread_st)
        sound = sound + _stroke(own_midi, gain, (), brightness, random)
    return labelled(through_body(sound, random), pitch_midi, voiced, exact=False)


def plucks(duration_s: float, random: np.random.Generator) -> Solo:
    """A line on plucked strings, whose upper harmonics die first."""
    changes = _draw_changes(duration_s, random.uniform(42, 80), 0, random)
    times_s = np.arange(0, duration_s, _GRID_S)
    pitch_midi = _centre_line(times_s, changes, random)
    if random.random() < 0.3:
        pitch_midi += _ornament(times_s, changes, random)
    onsets_s = np.array([0, *(change.middle_s for change in changes)])
    since_s = times_s - onsets_s[np.searchsorted(onsets_s, times_s, "right") - 1]
    decay_s, brightness = _log_uniform(random, 0.25, 2), random.uniform(0.6, 1.4)
    sound = sum(
        _stroke(pitch_midi, np.exp(-since_s * speed / decay_s), (), brightness + dullness, random)
        for speed, dullness in ((1, 2), (2.5, 0.7), (8, 0))
    )
    return labelled(through_body(sound, random), pitch_midi, since_s < 4 * decay_s)


def synthesiser(duration_s: float, random: np.random.Generator) -> Solo:
    """Plain tones with a perfect vibrato or none.

    The invented accompaniments sound just like this. With no such soloists, the network would take
    every plain tone for an accompaniment.
    """
    times_s = np.arange(0, duration_s, _GRID_S)
    onsets_s = np.append(0, random.uniform(0.4, 2, 14).cumsum())
    note = np.searchsorted(onsets_s, times_s, "right") - 1
    steps_st = random.choice((-7, -5, -3, -2, -1, 1, 2, 3, 4, 5), len(onsets_s))
    pitch_midi = (random.uniform(42, 88) + steps_st.cumsum())[note].clip(33, 100)
    if random.random() < 0.7:
        angle = 2 * np.pi * random.uniform(4, 7.5) * times_s
        pitch_midi += random.uniform(0.12, 0.6) * np.sin(angle)
    inside_s = np.minimum(times_s - onsets_s[note], onsets_s[note + 1] - times_s)
    rest_s = random.choice((-0.02, 0, 0, 0.03, 0.12))
    gain = ((inside_s - rest_s) / 0.02).clip(0, 1)
    return labelled(
        _stroke(pitch_midi, gain, (), random.uniform(0.7, 1.5), random), pitch_midi, gain > 0
    )


def labelled(
    sound: Samples, pitch_midi: Curve, voiced: NDArray[np.bool_], exact: bool = True
) -> Solo:
    """From curves on the fine grid of this module."""
    pitch_midi, voiced = pitch_midi[::4], voiced[::4]
    labels = (np.where(voiced, pitch_midi, np.nan).astype(np.float32), voiced.astype(np.float32))
    return Solo((sound / rms(sound)).astype(np.float16), *labels, voiced & exact, True)


def tone(cycles: Curve, top_hz: float, brightness: float, random: np.random.Generator) -> Samples:
    """A random fixed waveform, with as many harmonics of ``top_hz`` as fit under 5.4 kHz."""
    number = np.arange(1, int(np.clip(5400 / top_hz, 1, 60)) + 1)
    level_db = random.normal(0, 5 * random.random(), len(number)) - 6 * brightness * np.log2(number)
    if random.random() < 0.25:
        level_db[1::2] -= random.uniform(8, 40)  # As a clarinet's.
    spectrum = 10 ** (level_db / 20) * np.exp(2j * np.pi * random.random(len(number)))
    table = fft.irfft(np.append(0, spectrum), _TABLE_SIZE).astype(np.float32)
    return (table / rms(table))[(cycles * _TABLE_SIZE).astype(int) % _TABLE_SIZE]


def through_body(sound: Samples, random: np.random.Generator) -> Samples:
    """Resonances that stay put while the harmonics pass through them."""
    size = fft.next_fast_len(len(sound), real=True)
    octaves = np.log2(fft.rfftfreq(size, 1 / SAMPLE_RATE).clip(min=30) / 30)
    level_db = sum(
        np.interp(octaves, np.linspace(0, 8, knots), random.normal(0, random.uniform(0, 5), knots))
        for knots in (10, 70)
    )
    gains = (10 ** (level_db / 20)).astype(np.float32)
    return fft.irfft(fft.rfft(sound, size) * gains, size)[: len(sound)]


def _draw_changes(
    duration_s: float, centre_midi: float, sliding: float, random: np.random.Generator
) -> list[Change]:
    changes: list[Change] = []
    time_s, pitch_midi, usual_s = 0.0, centre_midi, _log_uniform(random, 0.15, 0.7)
    while True:
        interval_st = random.choice(_INTERVALS_ST, p=_INTERVAL_SHARES) + random.normal(0, 0.1)
        is_up = random.random() < 0.5 - (pitch_midi - centre_midi) / 16 or pitch_midi < 42
        is_up &= pitch_midi < 92
        time_s += 0.07 + usual_s * _log_uniform(random, 0.4, 2.2)
        to_midi = pitch_midi + (interval_st if is_up else -interval_st)
        change = _draw_change(time_s, pitch_midi, to_midi, random.random() < sliding, random)
        if change.end_s > duration_s - 0.1:
            return changes or [Change("step", 0.05, 0.05, 0.05, pitch_midi, to_midi)]
        changes.append(change)
        time_s, pitch_midi = change.end_s, to_midi


def _draw_change(
    start_s: float, from_midi: float, to_midi: float, slides: bool, random: np.random.Generator
) -> Change:
    interval_st = abs(to_midi - from_midi)
    room_st = interval_st - _LEAST_JUMP_ST
    kinds = ["continuous"]
    if room_st > _LEAST_SLID_ST:
        kinds += ["B", "L"]
    if room_st > 2 * _LEAST_SLID_ST:
        kinds.append("BL")
    kind = str(random.choice(kinds)) if slides else "step"
    out_st = in_st = out_s = in_s = 0.0
    if kind == "continuous":
        out_st = in_st = interval_st / 2
        length_s = _log_uniform(random, 0.075 + 0.004 * interval_st, 0.42)
        out_s, in_s = length_s * np.array((share := random.uniform(0.35, 0.65), 1 - share))
    elif kind == "step":
        # Even a finger that drops on the string takes a moment, and a voice takes longer.
        out_s = in_s = random.uniform(0.002, 0.022) if random.random() < 0.35 else 0
    else:
        most_st = min(room_st / len(kind), _MOST_SLID_ST)
        if "B" in kind:
            out_st, out_s = (
                random.uniform(_LEAST_SLID_ST, most_st),
                _log_uniform(random, 0.06, 0.25),
            )
        if "L" in kind:
            in_st, in_s = random.uniform(_LEAST_SLID_ST, most_st), _log_uniform(random, 0.06, 0.25)
    times_s = (start_s, start_s + out_s, start_s + out_s + in_s)
    return Change(kind, *times_s, from_midi, to_midi, out_st, in_st)


def _is_jump(change: Change) -> bool:
    return change.kind != "step" or change.end_s == change.start_s


def _centre_line(times_s: Curve, changes: Sequence[Change], random: np.random.Generator) -> Curve:
    pitch_midi = np.full_like(times_s, changes[0].from_midi)
    for change in changes:
        interval_st = change.to_midi - change.from_midi
        leaving = ((times_s - change.start_s) / (change.middle_s - change.start_s + 1e-9)).clip(
            0, 1
        )
        arriving = ((change.end_s - times_s) / (change.end_s - change.middle_s + 1e-9)).clip(0, 1)
        is_whole = change.kind in ("step", "continuous")
        out_st, in_st = (abs(interval_st) / 2,) * 2 if is_whole else (change.out_st, change.in_st)
        out_st *= _eased(leaving, not is_whole and random.random() < 0.35, random)
        in_st *= _eased(arriving, not is_whole and random.random() < 0.35, random)
        moved_st = np.where(times_s < change.middle_s, out_st, abs(interval_st) - in_st)
        pitch_midi += np.sign(interval_st) * moved_st
    return pitch_midi


def _eased(progress: Curve, slows_again: bool, random: np.random.Generator) -> Curve:
    """From 0 at the note to 1 at the middle of the change."""
    if slows_again:
        return (1 - np.cos(np.pi * progress)) / 2
    return progress ** random.uniform(1, 2.4)


def _ornament(times_s: Curve, changes: Sequence[Change], random: np.random.Generator) -> Curve:
    """Vibrato, drift, and the small error with which a note starts. None of it is a slide."""

    def wander(step_s: float) -> Curve:
        knots_s = np.arange(0, times_s[-1] + 2 * step_s, step_s)
        return np.interp(times_s, knots_s, random.standard_normal(len(knots_s)))

    onsets_s = np.array([0, *(change.end_s for change in changes)])
    note = np.searchsorted(onsets_s, times_s, "right") - 1
    since_s = times_s - onsets_s[note]
    usual_st = _log_uniform(random, 0.08, 1.1) if random.random() < 0.7 else 0
    extent_st = usual_st * random.uniform(0.5, 1.2, len(onsets_s))
    extent_st[random.random(len(onsets_s)) < 0.2] = 0
    growth = (since_s / _log_uniform(random, 0.01, 0.5) + random.random()).clip(max=1)
    rate_hz = random.uniform(4.2, 7.4) + 0.3 * wander(0.5)
    vibrato = np.sin(2 * np.pi * np.cumsum(rate_hz) * _GRID_S + random.uniform(0, 7))
    motion_st = gaussian_filter1d(extent_st[note] * growth, 12) * vibrato
    unsteadiness = random.random() if random.random() < 0.8 else 0
    missed_st = random.normal(0, 0.3, len(onsets_s))[note]
    missed_st *= np.exp(-since_s / random.uniform(0.015, 0.07))
    missed_st[np.array([False, *(change.kind != "step" for change in changes)])[note]] = 0
    return motion_st + unsteadiness * (missed_st + 0.08 * wander(0.25) + 0.025 * wander(0.025))


def _dynamics(
    times_s: Curve, changes: Sequence[Change], random: np.random.Generator
) -> tuple[Curve, NDArray[np.bool_]]:
    """The gain, which dips at steps as well as in slides, and where the line sounds."""
    knots_s = np.arange(0, times_s[-1] + 1, 0.45)
    level_db = np.interp(times_s, knots_s, random.normal(0, random.uniform(0, 4.5), len(knots_s)))
    voiced = np.ones(len(times_s), bool)
    detaching = random.uniform(0, 0.7) if random.random() < 0.5 else 0
    for change in changes:
        width_s = (change.end_s - change.start_s) / 2 + random.uniform(0.01, 0.07)
        distance = (times_s - (change.start_s + change.end_s) / 2) / width_s
        level_db -= random.triangular(-1, 3, 16) * np.exp(-(distance**4))
        if change.kind == "step" and random.random() < detaching:
            gap_s = random.uniform(0.02, 0.13)
            voiced &= (times_s < change.middle_s - gap_s) | (times_s >= change.middle_s)
    return 10 ** (level_db / 20) * gaussian_filter1d(voiced.astype(float), 3), voiced


def _stroke(
    pitch_midi: Curve,
    gain: Curve,
    bank: Sequence[HeldNote],
    brightness: float,
    random: np.random.Generator,
) -> Samples:
    places = np.arange(0, len(gain) - 1, 1 / (_GRID_S * SAMPLE_RATE))
    grid = np.arange(len(gain))
    cycles = np.cumsum(np.interp(places, grid, hz_of(pitch_midi))) / SAMPLE_RATE
    gain = np.interp(places, grid, gain).astype(np.float32)
    if not bank:
        return gain * tone(cycles, hz_of(pitch_midi.max()), brightness, random)
    # A note that is read much faster than it was played would alias.
    rise_st = pitch_midi.max() - np.array([note.pitch_midi for note in bank])
    note = bank[np.argmin(np.abs(rise_st + 1) + random.uniform(0, 4, len(bank)))]
    frames = np.interp(cycles % int(note.cycles[-1]), note.cycles, np.arange(len(note.cycles)))
    places = frames * (HOP_S * SAMPLE_RATE * _OVERSAMPLING)
    return gain * np.interp(places, np.arange(len(note.samples)), note.samples).astype(np.float32)


def _bow_noise(sound: Samples, changes: Sequence[Change], random: np.random.Generator) -> Samples:
    """A steady hiss, and a burst at some changes of note."""
    level = np.full(len(sound), 10 ** random.uniform(-3.5, -1.3), np.float32)
    for change in changes:
        if random.random() < 0.5:
            burst = np.hanning(random.integers(300, 2000)) * 10 ** random.uniform(-1.8, -0.5)
            start = max(round(change.middle_s * SAMPLE_RATE) - len(burst) // 3, 0)
            level[start : start + len(burst)] += burst[: len(level) - start]
    noise = gaussian_filter1d(
        random.standard_normal(len(sound), np.float32), random.uniform(0.5, 3)
    )
    return level * noise * (rms(sound) / rms(noise))


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
