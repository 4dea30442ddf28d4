"""The notes against people's: ``python -m recipes.evaluate.notes [learned|tree]``.

The thresholds were chosen on vocadito's first annotator and on Bach10's violin and clarinet.
"""

import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import mir_eval
import numpy as np
import torch

from ava_torch.analysis import analyze_curves, load_curve
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note
from ava_torch.core.settings import Settings
from ava_torch.core.units import hz_to_midi, midi_to_hz
from ava_torch.evaluation.scores import OFFSET_RATIO, TOLERANCE_S, intervals_of
from recipes.datasets import data_root
from recipes.scoring import print_table

_BACH10_PARTS = ("violin", "clarinet", "saxphone", "bassoon")


class Transcribed(NamedTuple):
    name: str
    curve: PitchCurve
    notes: list[Note]


def vocadito() -> Iterator[Transcribed]:
    folder = data_root() / "voice"
    curve = load_curve(folder / "vocadito_1.wav")
    for annotator in (1, 2):
        table = np.loadtxt(folder / f"vocadito_1_notesA{annotator}.csv", delimiter=",")
        start_s, f0_hz, duration_s = torch.from_numpy(table).T
        rows = torch.stack((start_s, start_s + duration_s, hz_to_midi(f0_hz)), -1).tolist()
        yield Transcribed(f"vocadito, annotator {annotator}", curve, [Note(*row) for row in rows])


def bach10() -> Iterator[Transcribed]:
    """Only onsets are given, so each note is taken to last until the next."""
    folder = data_root() / "bach10"
    table = np.loadtxt(folder / "01-AchGottundHerr.txt")
    for part, name in enumerate(_BACH10_PARTS, 1):
        curve = load_curve(folder / f"01-AchGottundHerr-{name}.wav")
        onsets_ms, _, keys, _ = table[table[:, 3] == part].T
        edges_s = [*onsets_ms / 1000, curve.end_s]
        notes = [Note(edges_s[i], edges_s[i + 1], key) for i, key in enumerate(keys)]
        yield Transcribed(f"Bach10, {name.replace('saxphone', 'saxophone')}", curve, notes)


def f_measure(reference: Sequence[Note], estimate: Sequence[Note], *, offsets: bool) -> float:
    """A note is right if its pitch is within 50 cents and its onset within 100 ms."""
    sides = [
        part
        for notes in (reference, estimate)
        for part in (
            intervals_of(notes),
            midi_to_hz(torch.tensor([note.pitch_midi for note in notes])).numpy(),
        )
    ]
    return mir_eval.transcription.precision_recall_f1_overlap(
        *sides,
        onset_tolerance=TOLERANCE_S,
        offset_ratio=OFFSET_RATIO if offsets else None,
        offset_min_tolerance=TOLERANCE_S,
    )[2]


def main(method: str = "learned") -> None:
    settings = Settings() if method == "learned" else Settings(vibrato=method, portamento="rules")
    first, second = vocadito()
    pieces = [first, second, *bach10()]
    analyses = analyze_curves([piece.curve for piece in pieces], settings)
    pairs = [(p.name, p.notes, a.notes) for p, a in zip(pieces, analyses, strict=True)]
    pairs.insert(2, ("vocadito, annotator 2 against 1", first.notes, tuple(second.notes)))
    print_table(
        ("Reference", "Notes", "Found", "F, onset and pitch", "F, with offset"),
        (
            (
                name,
                len(truth),
                len(found),
                f_measure(truth, found, offsets=False),
                f_measure(truth, found, offsets=True) if name.startswith("vocadito") else "",
            )
            for name, truth, found in pairs
        ),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
