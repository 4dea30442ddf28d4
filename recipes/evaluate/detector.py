"""Score a detector on the test part, which chose nothing. Run `recipes.train.detector` first."""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ava_torch import Analysis, PitchCurve, Settings, Span, analyze, track_pitch
from ava_torch.analysis import analyze_curves
from ava_torch.core.events import LEARNED_KINDS
from ava_torch.evaluation import Scores, frame_scores, note_scores
from recipes.conditions import SAMPLE_RATE
from recipes.datasets import data_root
from recipes.scoring import print_table
from recipes.surroundings import Samples, load, recordings_in
from recipes.train.detector import RUNS, STUDENT
from recipes.train.detector_data import Recording, everything

_BLOCK_S = 10.0
_LABELLED = {"moon": ("vibrato", "portamento"), "jingju": ("portamento",), "excerpts": ("vibrato",)}
_ROUTES = {
    "given": "given curve",
    "dry": "from audio by pYIN",
    "default": "from audio by default",
    "degraded": "with piano, hall or noise",
}


def blocks(labels: Sequence[Span], found: Sequence[Span]) -> Iterator[tuple[Scores, Scores]]:
    """Frame and note scores of each stretch of about ten seconds, cut where no event is."""
    cuts_s, reached_s = [-np.inf], -np.inf
    for event in sorted((*labels, *found), key=lambda event: event.start_s):
        if event.start_s > max(reached_s, cuts_s[-1] + _BLOCK_S):
            cuts_s.append(event.start_s)
        reached_s = max(reached_s, event.end_s)
    for start_s, end_s in zip(cuts_s, [*cuts_s[1:], np.inf], strict=True):
        pair = [[e for e in events if start_s <= e.start_s < end_s] for events in (labels, found)]
        yield frame_scores(*pair), note_scores(*pair)


def with_spread(scores: Sequence[Scores]) -> str:
    """The pooled F, and its standard error by resampling the stretches."""
    draws = np.random.default_rng(0).integers(len(scores), size=(500, len(scores)))
    spread = np.std([sum((scores[i] for i in draw), Scores()).f_measure for draw in draws])
    return f"{sum(scores, Scores()).f_measure:.3f} ± {spread:.3f}"


def event_rows(test: Sequence[Recording], settings: Settings) -> Iterator[list[str]]:
    rows = defaultdict(list)
    for item in (item for item in test if item.source in _LABELLED):
        for route, examples in item.curves.items():
            analyses = analyze_curves([example.curve for example in examples], settings)
            for example, analysis in zip(examples, analyses, strict=True):
                for name, kind in LEARNED_KINDS.items():
                    if name in _LABELLED[item.source]:
                        title = f"{item.source.capitalize()} {name}, {_ROUTES[route]}"
                        rows[title] += blocks(kind.of(example), kind.of(analysis))
    for title, pairs in sorted(rows.items()):
        yield [title, *map(with_spread, zip(*pairs, strict=True))]


def has_vibrato(analysis: Analysis) -> bool:
    """Over a fifth of the time that it sounds."""
    curve = analysis.pitch
    return bool((curve.mask_of(analysis.vibratos) & curve.voiced).sum() > 0.2 * curve.voiced.sum())


def whole_rows(test: Sequence[Recording], settings: Settings) -> Iterator[list[str]]:
    groups = defaultdict(list)
    for item in (item for item in test if item.source in ("notes", "trills")):
        title = f"Notes: {item.name}" if item.source == "notes" else "Sampled trills"
        groups[title] += analyze_curves([item.curves["dry"][0].curve], settings)
    trill = data_root() / "erhu/techniques/trill_long_01.wav"
    groups["A real erhu trill"].append(analyze(trill, checkpoint=settings.checkpoint))
    for title, analyses in groups.items():
        yield [title, f"{sum(map(has_vibrato, analyses))} of {len(analyses)}"]


def wide_notes() -> Iterator[PitchCurve]:
    """A cellist's plain notes, cut to 0.6 s and given an uneven vibrato of about a semitone."""
    random, times_s = np.random.default_rng(0), np.arange(round(0.6 * SAMPLE_RATE)) / SAMPLE_RATE

    def wander() -> Samples:
        return np.interp(times_s, np.linspace(0, 0.6, 4), random.normal(size=4))

    for path in 4 * recordings_in("notes/cello/none"):
        sound = load(path, SAMPLE_RATE)
        onset = max(np.argmax(np.abs(sound) > 0.15 * np.abs(sound).max()) - 400, 0)
        rate_hz, extent_st = random.uniform(3.3, 6), random.uniform(0.6, 1.2)
        extents_st = extent_st * np.exp(0.2 * wander())
        cycles = np.cumsum(rate_hz * np.exp(0.1 * wander())) / SAMPLE_RATE + random.random()
        speed = np.exp2(extents_st * np.sin(2 * np.pi * cycles) / 12)
        bent = np.interp(onset + speed.cumsum(), np.arange(len(sound)), sound)
        bent = np.pad(bent * np.clip((0.6 - times_s) / 0.05, 0, 1), 3000)
        yield track_pitch(bent.astype(np.float32), SAMPLE_RATE, tracker="auto")


def count_rows(test: Sequence[Recording], settings: Settings) -> Iterator[list[str]]:
    wide = analyze_curves(list(wide_notes()), settings)
    right = sum((len(a.notes), len(a.vibratos), len(a.portamenti)) == (1, 1, 0) for a in wide)
    yield ["Short, wide cello notes that are one note with one vibrato", f"{right} of {len(wide)}"]
    curves = [item.curves["dry"][0].curve for item in test if item.source == "flutes"]
    flutes = analyze_curves([replace(curve, heard_slides=()) for curve in curves], settings)
    slides, notes = (sum(len(getattr(a, x)) for a in flutes) for x in ("portamenti", "notes"))
    yield ["Flute notes that get a slide from the curve", f"{slides} of {notes}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=RUNS)
    parser.add_argument("--checkpoint", help="default: the student, which has not seen that part")
    args = parser.parse_args()
    settings = Settings(checkpoint=args.checkpoint or str(args.runs / STUDENT))
    test = [item for item in everything(args.runs / "curves.cache") if item.is_test]
    print_table(["", "Frame F", "Note F"], event_rows(test, settings))
    print_table(["", "Called vibrato"], whole_rows(test, settings))
    print_table(["", "Count"], count_rows(test, settings))


if __name__ == "__main__":
    main()
