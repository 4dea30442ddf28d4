"""Invented curves with exact labels.

They supply what the labelled recordings lack: slow, tiny and operatic vibrato, and the things that
resemble vibrato or portamento and are not: trills, tremolo and plain changes of note.
"""

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.training.examples import Example

Floats = NDArray[np.float64]
_INTERVALS_ST = (1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 5, 5, 7, 9, 12)


def synthetic_examples(count: int, seed: int) -> list[Example]:
    """``count`` phrases of about four seconds each."""
    random = np.random.default_rng(seed)
    return [_Phrase(random).example() for _ in range(count)]


class _Phrase:
    """A few notes by one imaginary player, built up on a grid."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        lengths_s = np.exp(random.uniform(np.log(0.12), np.log(2.5), random.integers(3, 8)))
        self.edges_s = np.concatenate([[0], lengths_s.cumsum()])
        self.times_s = np.arange(0, self.edges_s[-1], HOP_S)
        self.pitch_midi = np.full_like(self.times_s, random.uniform(55, 75))
        self.voiced = np.ones_like(self.times_s, dtype=bool)
        self.extent_st = self.log_uniform(*((0.06, 1.5) if random.random() < 0.8 else (0.025, 2.8)))
        self.rate_hz = random.uniform(3, 4.5) if random.random() < 0.25 else random.uniform(4.5, 8)
        self.level_db = random.uniform(0, 4) * self.wander(2) * (random.random() < 0.8)
        self.vibratos: list[Span] = []
        self.portamenti: list[Span] = []

    def example(self) -> Example:
        edges_s = self.edges_s
        room_s = np.minimum(np.diff(edges_s)[:-1], np.diff(edges_s)[1:])
        taken_s = [0, *map(self.change_note, edges_s[1:-1], room_s), 0]
        for start_s, end_s in zip((edges_s + taken_s)[:-1], (edges_s - taken_s)[1:], strict=True):
            ornaments = (
                *(self.add_vibrato, self.add_trill, self.add_tremolo, self.add_tremor),
                self.add_return_slides,
            )
            choice = self.random.choice(6, p=(0.41, 0.15, 0.11, 0.13, 0.1, 0.1))
            if choice < len(ornaments) and end_s - start_s > 0.3:
                ornaments[choice](start_s, end_s)
        jitter_st = min(self.log_uniform(0.001, 0.03), self.extent_st / 8)
        drift_st = self.log_uniform(0.005, 0.06) + self.extent_st / 6
        pitch_midi = self.pitch_midi + jitter_st * self.wander(40) + drift_st * self.wander(1.5)
        energy = torch.tensor(0.1 * 10 ** (self.level_db / 20)).float()
        voiced = torch.tensor(self.voiced)
        curve = PitchCurve.from_midi(torch.tensor(pitch_midi).float(), voiced, HOP_S, 0, energy)
        return Example(curve, self.vibratos, sorted(self.portamenti, key=lambda s: s.start_s))

    def change_note(self, at_s: float, room_s: float) -> float:
        """Move to the next note, and return the time that this takes from either neighbour."""
        interval_st = self.random.choice(_INTERVALS_ST) * self.random.choice((-1, 1))
        from_edge_s = self.times_s - at_s
        kind, dip_db = self.random.random(), self.log_uniform(0.5, 14)
        self.level_db -= dip_db * np.exp(-((from_edge_s / self.log_uniform(0.02, 0.1)) ** 2))
        if kind < 0.3 and room_s > 0.2:
            half_s = min(self.log_uniform(0.065, 0.3), room_s * 0.45)
            self.portamenti.append(Span(at_s - half_s, at_s + half_s))
        elif kind < 0.5:
            half_s = min(self.log_uniform(0.005, 0.2), room_s * 0.3)
            self.voiced &= np.abs(from_edge_s) > half_s
            self.pitch_midi += interval_st * (from_edge_s > 0)
            return half_s
        else:
            half_s = self.log_uniform(0.002, 0.025)
        # Between a logistic and a straight line, and somewhat lopsided.
        progress = np.clip(0.5 + from_edge_s / (2 * half_s), 0, 1) ** self.log_uniform(0.75, 1.3)
        bend = self.random.uniform(0.7, 2.2)
        self.pitch_midi += (
            interval_st * (1 + np.tanh(bend * (2 * progress - 1)) / np.tanh(bend)) / 2
        )
        return half_s

    def add_vibrato(self, start_s: float, end_s: float) -> None:
        rate_hz = self.rate_hz * self.log_uniform(0.92, 1.08)
        start_s += (end_s - start_s) * self.random.choice((0, self.random.uniform(0, 0.5)))
        # Two wide and slow cycles are a pair of return slides.
        if (end_s - start_s) * rate_hz < (3 if self.extent_st > 0.7 and rate_hz < 4.5 else 2):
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

    def add_trill(self, start_s: float, end_s: float) -> None:
        """Two notes in turn: flat at both, and to one side of the main note."""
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
        interval_st = self.random.uniform(1.8, 5) * self.random.choice((-1, -1, 1))
        self.pitch_midi += interval_st * (1 - np.cos(np.pi * progress)) / 2
        self.portamenti += map(Span, edges_s[:-1], edges_s[1:])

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
