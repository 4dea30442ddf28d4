"""Six made-up performances of *Mo Li Hua*, to try a comparison on.

Every slide and vibrato is written down here, so what a comparison ought to find is known. The later
the year, the fewer the slides and the wider the vibrato.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from ava_torch.core.records import SlideType
from ava_torch.core.span import Span
from ava_torch.demo.melody import PHRASE_BEATS, jasmine_notes
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.model import ScoreNote
from ava_torch.synthesis.controls import PlayedNote, Transition, build_expression, one_vibrato
from ava_torch.synthesis.expression import render
from ava_torch.transfer.score import step_middles_s

_LEAD_S = 0.3
_VIBRATO_DELAY_S = 0.08
_DRIFT_ST = 0.03
_TRANSITIONS = {
    "continuous": Transition(speed=32),
    "B": Transition(speed=26, leaving_share=0.55),
    "L": Transition(speed=26, arriving_share=0.42),
}


@dataclass(frozen=True, kw_only=True)
class DemoPlayer:
    """How one of them plays.

    Attributes:
        rubato: The share by which a beat lengthens towards the ends of a phrase.
        slides: The type of the slide into some notes, which are counted from 1.
        vibrato_from_s: The length from which a note has vibrato.
    """

    name: str
    year: int
    tempo_bpm: float
    rubato: float
    slides: Mapping[int, SlideType]
    vibrato_from_s: float = math.inf
    vibrato_rate_hz: float = 0.0
    vibrato_extent_st: float = 0.0

    def time_s(self, beats: float) -> float:
        turn = 2 * math.pi / PHRASE_BEATS
        return _LEAD_S + (beats + self.rubato * math.sin(turn * beats) / turn) * 60 / self.tempo_bpm

    def play(self) -> list[BentNote]:
        notes = jasmine_notes(self.time_s)
        played = list(self._with_expression(notes))
        attacks = [index for index, note in enumerate(played) if not note.legato]
        rng = np.random.default_rng(self.year)
        return [
            _bent_note(notes[start:stop], played[start:stop], rng)
            for start, stop in pairwise([*attacks, len(notes)])
        ]

    def _with_expression(self, notes: Sequence[ScoreNote]) -> Iterator[PlayedNote]:
        for number, note in enumerate(notes, 1):
            end_s = notes[number].start_s if number + 1 in self.slides else note.end_s
            held = Span(note.start_s + _VIBRATO_DELAY_S, end_s - _VIBRATO_DELAY_S / 2)
            vibrato = one_vibrato(held, [self.vibrato_extent_st], [self.vibrato_rate_hz])
            yield PlayedNote(
                note.start_s,
                end_s,
                note.pitch_midi,
                legato=number in self.slides,
                transition=_TRANSITIONS.get(self.slides.get(number, "")),
                vibratos=(vibrato,) if end_s - note.start_s >= self.vibrato_from_s else (),
            )


def _continuous(*numbers: int) -> dict[int, SlideType]:
    return dict.fromkeys(numbers, "continuous")


PLAYERS = (
    DemoPlayer(
        name="A",
        year=1915,
        tempo_bpm=76,
        rubato=0.22,
        slides=_continuous(3, 5, 8, 15, 19, 23, 26) | {7: "B", 16: "L", 24: "B"},
    ),
    DemoPlayer(
        name="B",
        year=1930,
        tempo_bpm=70,
        rubato=0.18,
        slides=_continuous(5, 7, 11, 19, 23, 26) | {3: "L", 15: "B"},
        vibrato_from_s=1.2,
        vibrato_rate_hz=6.8,
        vibrato_extent_st=0.2,
    ),
    DemoPlayer(
        name="C",
        year=1950,
        tempo_bpm=72,
        rubato=0.1,
        slides=_continuous(5, 15, 19, 23, 24) | {7: "B"},
        vibrato_from_s=0.65,
        vibrato_rate_hz=6.5,
        vibrato_extent_st=0.28,
    ),
    DemoPlayer(
        name="D",
        year=1970,
        tempo_bpm=60,
        rubato=0.12,
        slides=_continuous(5, 19, 23) | {16: "L"},
        vibrato_from_s=0.65,
        vibrato_rate_hz=6.0,
        vibrato_extent_st=0.38,
    ),
    DemoPlayer(
        name="E",
        year=1990,
        tempo_bpm=63,
        rubato=0.05,
        slides=_continuous(23) | {5: "L"},
        vibrato_from_s=0.65,
        vibrato_rate_hz=6.3,
        vibrato_extent_st=0.44,
    ),
    DemoPlayer(
        name="F",
        year=2010,
        tempo_bpm=67,
        rubato=0.08,
        slides=_continuous(5),
        vibrato_from_s=0.65,
        vibrato_rate_hz=5.8,
        vibrato_extent_st=0.52,
    ),
)


def _bent_note(
    written: Sequence[ScoreNote], played: Sequence[PlayedNote], rng: np.random.Generator
) -> BentNote:
    expression = build_expression(played, played[0].start_s)
    drift_st = torch.from_numpy(rng.normal(0, _DRIFT_ST, len(expression.drift_st))).float()
    times_s = torch.from_numpy(step_middles_s(played[-1].end_s - played[0].start_s)).float()
    pitch_midi = render(expression._replace(drift_st=drift_st), times_s).pitch_midi
    return BentNote(tuple(written), pitch_midi.double().numpy())
