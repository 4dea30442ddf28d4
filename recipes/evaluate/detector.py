"""Cross-validate the detector, and measure what each of the project's layers adds.

Every fold is a training run. Runs are kept in ``--runs``, so a second call only scores them.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import torch

from ava_torch import PitchCurve, Region, Settings, Span
from ava_torch.analysis import analyze_curves
from ava_torch.detector import Architecture
from ava_torch.evaluation import Scores, frame_scores, note_scores
from ava_torch.io.audio.files import read_audio
from ava_torch.training import Example, Schedule, train
from recipes.peers import praat_pitch
from recipes.train.detector_data import Recording, invented, mixture, recordings

_KINDS = ("vibratos", "portamenti")
VARIANTS = {
    "all": Architecture(fdm=True, logistic=True, hmm=True),
    "no-fdm": Architecture(fdm=False, logistic=True, hmm=True),
    "no-logistic": Architecture(fdm=True, logistic=False, hmm=True),
    "no-hmm": Architecture(fdm=True, logistic=True, hmm=False),
    "none": Architecture(fdm=False, logistic=False, hmm=False),
}


class Split(NamedTuple):
    training: list[Recording]
    test: list[Recording]


def blocked(everything: Sequence[Recording], fold: int, folds: int = 3) -> Split:
    """Hold out a Jingju singer, and a third of Excerpts' players and of each Moon performance."""
    split = _by_performer([r for r in everything if r.source != "moon"], fold, folds)
    for item in (r for r in everything if r.source == "moon"):
        before, held, after = (
            _part(item, start / folds, stop / folds)
            for start, stop in ((0, fold), (fold, fold + 1), (fold + 1, folds))
        )
        split.training.extend(part for part in (before, after) if part.given.curve.frames)
        split.test.append(held)
    return split


def performer_out(everything: Sequence[Recording], fold: int) -> Split:
    """Hold out one of Moon's four players."""
    split = _by_performer([r for r in everything if r.source == "moon"], fold, 4)
    split.training.extend(r for r in everything if r.source != "moon")
    return split


SCHEMES: dict[str, tuple[Callable[[Sequence[Recording], int], Split], int]] = {
    "blocked": (blocked, 3),
    "performer": (performer_out, 4),
}


def _by_performer(items: Sequence[Recording], fold: int, folds: int) -> Split:
    split = Split([], [])
    for item in items:
        names = sorted({other.performer for other in items if other.source == item.source})
        (split.test if names.index(item.performer) % folds == fold else split.training).append(item)
    return split


def _part(item: Recording, start: float, stop: float) -> Recording:
    """A share of a recording's length, with its labels cut to fit."""
    whole = item.given.curve
    span = Span(*(whole.start_s + x * (whole.end_s - whole.start_s) for x in (start, stop)))

    def labels(spans: Sequence[Span] | None) -> list[Span]:
        cut = (Span(max(s.start_s, span.start_s), min(s.end_s, span.end_s)) for s in spans or ())
        return [s for s in cut if s.end_s > s.start_s]

    def cropped(example: Example) -> Example:
        curve = example.curve.crop(*map(int, example.curve.frames_of([span])))
        return Example(curve, labels(example.vibratos), labels(example.portamenti))

    return replace(item, given=cropped(item.given), tracked=cropped(item.tracked))


class Result(NamedTuple):
    row: str
    reference: Sequence[Span]
    estimate: Sequence[Region]


def results(checkpoint: Path, test: Iterable[Recording]) -> Iterator[Result]:
    """What ``ava analyze`` finds in each recording, on each curve that there is of it."""
    for item in test:
        curves = {"given curve": item.given.curve}
        if item.audio is None:
            curves["synthesised and tracked"] = item.tracked.curve
        else:
            curves |= {"from audio": item.tracked.curve, "Praat at 10 ms": _by_praat(item.audio)}
        analyses = analyze_curves(list(curves.values()), Settings(checkpoint=str(checkpoint)))
        for (route, analysis), kind in product(zip(curves, analyses, strict=True), _KINDS):
            if (reference := getattr(item.given, kind)) is not None:
                yield Result(f"{item.source} {kind}, {route}", reference, getattr(analysis, kind))


@cache
def _by_praat(path: Path) -> PitchCurve:
    audio = read_audio(path)
    track = praat_pitch(audio.mono().numpy(), audio.sample_rate, hop_s=0.01)
    return PitchCurve(torch.tensor(track.f0_hz).float(), 0.01, float(track.times_s[0]))


def report(title: str, found: Iterable[Result]) -> None:
    rows: dict[str, list[Result]] = defaultdict(list)
    for result in found:
        rows[result.row].append(result)
    print(f"{title}: pooled frame F / note F")
    for row, group in sorted(rows.items()):
        frame, note = (
            sum((score(r.reference, r.estimate) for r in group), Scores())
            for score in (frame_scores, note_scores)
        )
        print(f"  {row:44} {frame.f_measure:.3f} / {note.f_measure:.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheme", choices=SCHEMES, default="blocked")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, help="default: the shipped one")
    parser.add_argument("--folds", nargs="+", type=int, help="default: all")
    parser.add_argument("--steps", type=int, default=Schedule().steps)
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    args = parser.parse_args()
    make_split, folds = SCHEMES[args.scheme]
    everything, synthetic = recordings(), invented()
    for name, architecture in VARIANTS.items():
        if name not in args.variants if args.variants else architecture != Architecture():
            continue
        found: list[Result] = []
        for fold in args.folds or range(folds):
            split = make_split(everything, fold)
            path = args.runs / f"{args.scheme}-{fold}-{name}-{args.steps}.safetensors"
            if not path.exists():
                examples = mixture(split.training, synthetic)
                train(examples, path, start=architecture, schedule=Schedule(steps=args.steps))
            found += results(path, split.test)
        report(f"{args.scheme}, {name}, {args.steps} steps", found)


if __name__ == "__main__":
    main()
