"""Invented curves with exact labels.

They supply what the labelled recordings lack: slow, tiny and very wide vibrato, and slides that
jump part of the way. They also hold what resembles vibrato or portamento and is neither: trills,
tremolo, a record's wow and plain changes of note.
"""

from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.training.examples import Example

Floats = NDArray[np.float64]
_INTERVALS_ST = (1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 5, 5, 7, 9, 12)
_SHIFTS_ST = (3, 4, 4, 5, 5, 5, 7, 7, 7, 8, 9, 10, 12, 12, 14)
_SHORT_NOTES_SHARE = 0.1
# The label of a partial slide reaches this far past its jump, so that it holds both notes.
_PAST_JUMP_S = 0.025


def synthetic_examples(count: int, seed: int) -> list[Example]:
    """``count`` phrases of about four seconds each."""
    random = np.random.default_rng(seed)
    return [
        _short_notes(random) if random.random() < _SHORT_NOTES_SHARE else _melody(random)
        for _ in range(count)
    ]


def _melody(random: np.random.Generator) -> Example:
    """Notes of any length, joined and ornamented in every way."""
    lengths_s = np.exp(random.uniform(np.log(0.12), np.log(2.5), random.integers(3, 8)))
    phrase = _Phrase(random, lengths_s, random.uniform(50, 75))
    edges_s, room_s = phrase.edges_s, np.minimum(lengths_s[:-1], lengths_s[1:])
    taken_s = [0, *map(phrase.change_note, edges_s[1:-1], room_s), 0]
    ornaments = (
        *(phrase.add_vibrato, phrase.add_trill, phrase.add_tremolo, phrase.add_tremor),
        *(phrase.add_return_slides, phrase.add_slow_bend),
    )
    for start_s, end_s in zip((edges_s + taken_s)[:-1], (edges_s - taken_s)[1:], strict=True):
        choice = random.choice(7, p=(0.41, 0.13, 0.09, 0.12, 0.08, 0.06, 0.11))
        if choice < len(ornaments) and end_s - start_s > 0.3:
            ornaments[choice](start_s, end_s)
    if random.random() < 0.12:
        phrase.add_wow()
    return phrase.example()


def _short_notes(random: np.random.Generator) -> Example:
    """Low, detached notes that are all vibrato, as a cellist plays them *molto vibrato*."""
    phrase = _Phrase(random, random.uniform(0.6, 1.1, 5), random.uniform(39, 55))
    phrase.extent_st, phrase.rate_hz = phrase.log_uniform(0.35, 1.25), random.uniform(3.3, 6.5)
    for start_s, next_s in pairwise(phrase.edges_s):
        end_s = next_s - random.uniform(0.08, 0.2)
        phrase.voiced &= (phrase.times_s < end_s) | (phrase.times_s >= next_s)
        phrase.add_vibrato_throughout(start_s, end_s)
    return phrase.example()


class _Phrase:
    """A few notes by one imaginary player, built up on a grid."""

    def __init__(self, random: np.random.Generator, lengths_s: Floats, first_midi: float) -> None:
        self.random = random
        self.edges_s = np.concatenate([[0], lengths_s.cumsum()])
        self.times_s = np.arange(0, self.edges_s[-1], HOP_S)
        self.pitch_midi = np.full_like(self.times_s, first_midi)
        self.voiced = np.ones_like(self.times_s, dtype=bool)
        self.extent_st = self.log_uniform(*((0.06, 1.5) if random.random() < 0.8 else (0.02, 2.8)))
        self.rate_hz = random.uniform(3, 4.5) if random.random() < 0.25 else random.uniform(4.5, 8)
        self.level_db = random.uniform(0, 4) * self.wander(2)
        if random.random() >= 0.8:
            self.level_db[:] = 0
        self.vibratos: list[Span] = []
        self.portamenti: list[Span] = []

    def example(self) -> Example:
        jitter_st = min(self.log_uniform(0.001, 0.03), self.extent_st / 8)
        drift_st = self.log_uniform(0.005, 0.06) + self.extent_st / 6
        pitch_midi = self.pitch_midi + jitter_st * self.wander(40) + drift_st * self.wander(1.5)
        energy = torch.tensor(0.1 * 10 ** (self.level_db / 20)).float()
        voiced = torch.tensor(self.voiced)
        curve = PitchCurve.from_midi(torch.tensor(pitch_midi).float(), voiced, HOP_S, 0, energy)
        return Example(curve, self.vibratos, sorted(self.portamenti, key=lambda s: s.start_s))

    def change_note(self, at_s: float, room_s: float) -> float:
        """Move to the next note, and return the time that this takes from either neighbour."""
        direction = self.random.choice((-1, 1))
        interval_st = direction * self.random.choice(_INTERVALS_ST)
        from_edge_s = self.times_s - at_s
        kind, dip_db = self.random.random(), self.log_uniform(0.5, 14)
        self.level_db -= dip_db * np.exp(-((from_edge_s / self.log_uniform(0.02, 0.1)) ** 2))
        if kind < 0.2 and room_s > 0.25:
            return self.slide_partly(at_s, room_s, direction)
        if kind < 0.42 and room_s > 0.2:
            half_s = min(self.log_uniform(0.05, 0.3), room_s * 0.45)
            self.portamenti.append(Span(at_s - half_s, at_s + half_s))
        elif kind < 0.58:
            half_s = min(self.log_uniform(0.005, 0.2), room_s * 0.3)
            self.voiced &= np.abs(from_edge_s) > half_s
            self.pitch_midi += interval_st * (from_edge_s > 0)
            return half_s
        else:
            half_s = self.log_uniform(0.002, 0.025)
        self.pitch_midi += interval_st * self.glide(at_s - half_s, at_s + half_s)
        return half_s

    def slide_partly(self, at_s: float, room_s: float, direction: int) -> float:
        """A jump at ``at_s``, with a slide before it (B), after it (L), or both."""
        interval_st = self.random.choice(_SHIFTS_ST)
        slides = self.random.choice(("B", "L", "BL") if interval_st > 4 else ("B", "L"))
        widest_st = min(6, (interval_st - 1.4) / len(slides))
        jump_st, start_s, end_s = interval_st, at_s - _PAST_JUMP_S, at_s + _PAST_JUMP_S
        for slide in slides:
            slid_st = self.random.uniform(1.2, widest_st)
            length_s = min(self.log_uniform(0.08, 0.3), room_s * 0.45)
            # The finger may be at full speed at the jump, which then cuts its movement short.
            cut_s = length_s * self.random.uniform(0, 1)
            if self.random.random() >= 0.6:
                cut_s = 0.0
            if slide == "B":
                start_s = at_s - length_s
                way = self.glide(start_s, at_s + cut_s)
                way = np.minimum(way / np.interp(at_s, self.times_s, way), 1)
            else:
                end_s = at_s + length_s
                way = self.glide(at_s - cut_s, end_s)
                way = 1 - np.minimum((1 - way) / np.interp(at_s, self.times_s, 1 - way), 1)
            self.pitch_midi += direction * slid_st * way
            jump_st -= slid_st
        blur_s = self.log_uniform(0.001, 0.012)
        self.pitch_midi += direction * jump_st * self.glide(at_s - blur_s, at_s + blur_s)
        if self.random.random() < 0.25:
            self.voiced &= np.abs(self.times_s - at_s) > self.random.uniform(0.003, 0.018)
        self.portamenti.append(Span(start_s, end_s))
        return max(at_s - start_s, end_s - at_s)

    def add_vibrato(self, start_s: float, end_s: float) -> None:
        rate_hz = self.rate_hz * self.log_uniform(0.92, 1.08)
        start_s += (end_s - start_s) * self.random.choice((0, self.random.uniform(0, 0.5)))
        # Two very wide and slow cycles are a pair of return slides.
        if (end_s - start_s) * rate_hz < (3 if self.extent_st > 1.1 and rate_hz < 4.5 else 2):
            return
        phase = self.phase(rate_hz, start_s, unsteadiness=0.07)
        wave = np.sin(phase) + self.random.uniform(0, 0.15) * np.sin(2 * phase + self.angle())
        if self.extent_st < 0.7 and self.random.random() < 0.35:
            # Pressing the string, as on the erhu, only raises the pitch, and in peaks.
            wave = 2 * ((1 - np.cos(phase)) / 2) ** self.random.uniform(0.8, 1.8) - 0.3
        inside_s = np.minimum(self.times_s - start_s, end_s - self.times_s)
        envelope = np.clip(inside_s / self.log_uniform(0.02, 0.12), 0, 1)
        self.pitch_midi += self.extent_st * envelope * np.exp(0.22 * self.wander(2.5)) * wave
        self.level_db += self.log_uniform(0.05, 4) * envelope * np.sin(phase + self.angle())
        self.vibratos.append(Span(start_s, end_s))

    def add_vibrato_throughout(self, start_s: float, end_s: float) -> None:
        """Add a vibrato that is under way before the note starts, and has a few uneven cycles."""
        phase = self.phase(self.rate_hz, start_s, unsteadiness=0.1) + self.angle()
        if (end_s - start_s) * self.rate_hz < 1.8:
            return
        wave = np.sin(phase) + self.random.uniform(0, 0.25) * np.sin(2 * phase + self.angle())
        inside = (self.times_s >= start_s) & (self.times_s < end_s)
        self.pitch_midi += self.extent_st * np.exp(0.25 * self.wander(4)) * wave * inside
        self.level_db += self.log_uniform(0.3, 5) * np.sin(phase + self.angle()) * inside
        self.vibratos.append(Span(start_s, end_s))

    def add_trill(self, start_s: float, end_s: float) -> None:
        """Add a trill, which rests on both notes and lies to one side of the main note."""
        rate_hz = self.random.uniform(4.5, 10)
        start_s += (end_s - start_s) * self.random.uniform(0, 0.3)
        phase = self.phase(rate_hz, start_s, unsteadiness=0.06)
        cycles = np.floor(np.interp(end_s, self.times_s, phase) / (2 * np.pi))
        interval_st = self.random.choice((1, 2, 2, 3))
        # A rounded trill of a semitone could not be told from a vibrato.
        sharpness = self.log_uniform(4 if interval_st == 1 else 2, 8)
        wave = np.tanh(sharpness * (self.random.uniform(-0.35, 0.25) - np.cos(phase)))
        wave = (wave - wave.min()) / np.ptp(wave) * (phase > 0) * (phase < 2 * np.pi * cycles)
        self.pitch_midi += interval_st * self.log_uniform(0.9, 1.15) * wave
        # Each change of finger or key lets the sound drop for a moment.
        self.level_db += self.random.normal(0, 2) * wave - self.log_uniform(1, 20) * wave * (
            1 - wave
        )

    def add_tremolo(self, start_s: float, end_s: float) -> None:
        """Each turn of the bow disturbs the pitch for a moment, by a different amount."""
        phase = self.phase(self.random.uniform(8, 15), start_s, unsteadiness=0.12)
        turns = ((1 + np.cos(phase)) / 2) ** self.log_uniform(1.5, 5)
        unevenness = 1 + self.random.uniform(0, 0.6) * np.cos(phase / 2)
        wave = 0.2 * self.wander(45) - turns * unevenness * np.exp(0.3 * self.wander(12))
        inside = (self.times_s > start_s) & (self.times_s < end_s)
        self.pitch_midi += self.log_uniform(0.06, 0.5) * wave * inside
        self.level_db -= self.log_uniform(2, 14) * turns * inside

    def add_tremor(self, start_s: float, end_s: float) -> None:
        """The slight, uneven wobble of a note that is meant to be straight."""
        phase = self.phase(self.random.uniform(4, 9), start_s, unsteadiness=0.2)
        inside = (self.times_s > start_s) & (self.times_s < end_s)
        wave = np.sin(phase) * np.exp(0.4 * self.wander(4))
        self.pitch_midi += self.log_uniform(0.008, 0.028) * wave * inside

    def add_return_slides(self, start_s: float, end_s: float) -> None:
        """To another note and back, once or twice, as in the erhu's huihuayin and dianzhi."""
        legs = self.random.choice((2, 4, 4))
        legs_s = self.log_uniform(0.11, 0.24) * self.random.uniform(0.8, 1.25, legs)
        if (spare_s := end_s - start_s - legs_s.sum()) < 0:
            return
        edges_s = start_s + spare_s * self.random.random() + np.append(0, legs_s.cumsum())
        progress = np.interp(self.times_s, edges_s, np.arange(legs + 1))
        interval_st = self.random.uniform(1.8 if legs == 2 else 2.5, 5) * self.random.choice(
            (-1, -1, 1)
        )
        self.pitch_midi += interval_st * (1 - np.cos(np.pi * progress)) / 2
        self.portamenti += map(Span, edges_s[:-1], edges_s[1:])

    def add_slow_bend(self, start_s: float, end_s: float) -> None:
        """A slow slide of a small interval, from which another finger returns to the note."""
        length_s = self.log_uniform(0.3, 0.9)
        if (spare_s := end_s - start_s - length_s - 0.15) < 0:
            return
        start_s += spare_s * self.random.random()
        turn_s = start_s + length_s
        back = self.glide(turn_s, turn_s + self.log_uniform(0.015, 0.06))
        away = self.glide(start_s, turn_s + self.random.uniform(0, 0.5) * length_s)
        interval_st = self.random.uniform(1.1, 3) * self.random.choice((-1, 1))
        self.pitch_midi += interval_st * away * (1 - back)
        self.portamenti.append(Span(start_s, turn_s))

    def add_wow(self) -> None:
        phase = 2 * np.pi * self.log_uniform(0.5, 1.8) * self.times_s + self.angle()
        self.pitch_midi += self.log_uniform(0.04, 0.3) * np.sin(phase)

    def glide(self, start_s: float, end_s: float) -> Floats:
        """From 0 to 1: between a logistic and a straight line, and somewhat lopsided."""
        progress = np.clip((self.times_s - start_s) / (end_s - start_s), 0, 1)
        progress, bend = progress ** self.log_uniform(0.75, 1.3), self.random.uniform(0.7, 2.2)
        return (1 + np.tanh(bend * (2 * progress - 1)) / np.tanh(bend)) / 2

    def phase(self, rate_hz: float, start_s: float, unsteadiness: float) -> Floats:
        """The phase of an oscillation, zero at ``start_s``."""
        cycles = np.cumsum(rate_hz * np.exp(unsteadiness * self.wander(3))) * HOP_S
        return 2 * np.pi * (cycles - np.interp(start_s, self.times_s, cycles))

    def wander(self, knots_per_s: float) -> Floats:
        """Smooth noise of about unit size."""
        knot, fraction = np.divmod(self.times_s * knots_per_s + self.random.random(), 1)
        values = self.random.standard_normal(int(knot[-1]) + 2)
        before, after = values[knot.astype(int)], values[knot.astype(int) + 1]
        return before + (after - before) * np.sin(fraction * np.pi / 2) ** 2

    def log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def angle(self) -> float:
        return self.random.uniform(0, 2 * np.pi)
