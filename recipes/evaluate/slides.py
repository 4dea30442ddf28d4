"""Slides in real sound: those that a musicologist marked on cello records, and false ones on winds.

The marks are Ignasi Sole's, drawn on the score between two notes. A wavy one is a slide, and a
dotted one counts neither way. Nothing was trained on these records.
"""

import argparse
import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ava_torch import Analysis, analyze
from ava_torch.io.scores import read_score
from recipes.datasets import data_root
from recipes.scoring import print_table
from recipes.splits import Part
from recipes.surroundings import recordings_in

_NEAR_S = 0.15
_CLARINETS = ("mixes/trios/mozart/clarinet.opus", "bach10/01-AchGottundHerr-clarinet.wav")
_MISMATCH_ST, _OUTSIDE_ST = 2.0, 1.2


def marks() -> dict[Path, dict[int, str]]:
    """For each record, the mark after each note that has one. Notes count from 1."""
    folder, found = data_root() / "cello", defaultdict(dict)
    for row in csv.DictReader((folder / "slides.csv").read_text().splitlines()):
        found[folder / row["file"]][int(row["after_note"])] = row["mark"]
    return found


def change_times_s(analysis: Analysis, written_midi: list[float]) -> NDArray[np.float64]:
    """When the passage starts, when each note gives way to the next, and when it ends.

    The frames are given to the written notes in order, at the least distance in pitch.
    """
    curve = analysis.pitch
    pitch_midi, voiced = curve.midi.numpy(), curve.voiced.numpy()
    pitch_midi = pitch_midi - np.angle(np.exp(2j * np.pi * pitch_midi[voiced]).sum()) / (2 * np.pi)
    cost = np.abs(pitch_midi - np.array(written_midi)[:, None]).clip(max=_MISMATCH_ST)
    cost = np.pad(cost, ((1, 1), (0, 0)), constant_values=_OUTSIDE_ST)
    cost[:, ~voiced] = _OUTSIDE_ST
    cost[[0, -1]] -= 0.1 * ~voiced
    totals, entries = np.cumsum(cost, 1), []
    best = totals[0]
    for total in totals[1:]:
        entries.append(best - total)
        best = np.minimum.accumulate(entries[-1]) + total
    frames = [len(voiced) - 1]
    for entry in reversed(entries):
        frames.append(int(np.argmin(entry[: frames[-1] + 1])))
    return curve.times_s.numpy()[frames[:0:-1]]


def outcomes(path: Path, analysis: Analysis) -> Iterator[tuple[str, int]]:
    """``found``, ``missed`` or ``other``, and the note after which. 0 is at no change of note."""
    (part,) = read_score(path.parent.with_suffix(".musicxml")).parts
    first_s, *times_s, last_s = change_times_s(analysis, [note.pitch_midi for note in part.notes])
    slid = set()
    for slide in analysis.portamenti:
        distances_s = np.abs(np.array(times_s) - (slide.start_s + slide.end_s) / 2)
        if distances_s.min() < (slide.end_s - slide.start_s) / 2 + _NEAR_S:
            slid.add(int(distances_s.argmin()) + 1)
        elif first_s < slide.start_s < last_s:
            yield "other", 0
    marked = marks()[path]
    for note in range(1, len(times_s) + 1):
        if marked.get(note) == "wavy":
            yield "found" if note in slid else "missed", note
        elif note in slid and note not in marked:
            yield "other", note


def cello_counts(part: Part) -> Counter[str]:
    paths = recordings_in("cello", part)
    return Counter(outcome for path in paths for outcome, _ in outcomes(path, analyze(path)))


def f_measure(counts: Counter[str]) -> float:
    return 2 * counts["found"] / (2 * counts["found"] + counts["missed"] + counts["other"])


def slides_per_note(paths: list[Path]) -> str:
    analyses = [analyze(path) for path in paths]
    slides, notes = (
        sum(len(getattr(a, kind)) for a in analyses) for kind in ("portamenti", "notes")
    )
    return f"{slides} of {notes}, {slides / notes:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=("dev", "test"), default=["dev", "test"])
    rows = []
    for part in parser.parse_args().parts:
        counts, winds = cello_counts(part), recordings_in("flute", part)
        winds += [data_root() / name for name in _CLARINETS if part == "test"]
        found = [counts[outcome] for outcome in ("found", "missed", "other")]
        rows.append([part, *found, f_measure(counts), slides_per_note(winds)])
    print_table(["Part", "Marks found", "Missed", "Other slides", "F", "Wind notes"], rows)


if __name__ == "__main__":
    main()
