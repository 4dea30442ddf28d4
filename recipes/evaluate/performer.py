"""Does the performer pass for a player? On performances that it was not trained on.

A real performance's notes are played again in the style, as a score. Classifiers then try to tell
the two apart, and the slides are set beside the real ones. Each figure is also given for the
style's tables alone, which is how a style without a performer plays.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from ava_torch import Analysis, PitchCurve, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import Note, Regions
from ava_torch.core.span import Span, overlapping
from ava_torch.io import read_audio
from ava_torch.io.midi.bends import blank_score
from ava_torch.score import Part, Score, ScoreNote
from ava_torch.score.legato import is_legato
from ava_torch.synthesis import load_instrument
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.transfer import (
    BentNote,
    Style,
    learn_style,
    load_style,
    play_score,
    read_midi,
    strokes_to_audio,
    strokes_to_curve,
    write_strokes,
)
from recipes import splits
from recipes.classifiers import Sample, accuracy, samples
from recipes.datasets import data_root
from recipes.train.performer_data import NEW_PLAYER, moon_performances, new_player

SAMPLE_RATE = 22050
# The new player's first minute is learned from. The test part follows the development part.
LEARNED = Span(0, 60)
NEW_PARTS = {"dev": Span(60, 110), "test": Span(110, 200)}


class Excerpt(NamedTuple):
    """An analysis, and those of its notes that are judged."""

    analysis: Analysis
    notes: list[Note]

    def played(self, style: Style, seed: int) -> list[BentNote]:
        """The judged notes and their neighbours, as a score with the player's own timing."""
        span = Span(self.notes[0].start_s - 3, self.notes[-1].end_s + 3)
        notes = tuple(
            ScoreNote(n.start_s, n.end_s, n.pitch_midi, key=round(n.pitch_midi))
            for n in overlapping(self.analysis.notes, span)
        )
        return play_score(score_of(notes), style, seed=seed)

    def samples(self, curve: PitchCurve | None = None) -> list[Sample]:
        return samples(curve or self.analysis.pitch, self.notes, self.analysis.source)


def score_of(notes: Sequence[ScoreNote]) -> Score:
    part = Part(name="", track=0, port=0, channel=0, program=0, notes=tuple(notes))
    return Score((part,), notes[-1].end_s)


def excerpt(analysis: Analysis, passages: Sequence[Span]) -> Excerpt:
    inside = [n for n in analysis.notes if any(p.start_s <= n.start_s < p.end_s for p in passages)]
    return Excerpt(analysis, inside)


def moon(name: str, *parts: splits.Part) -> list[Excerpt]:
    own = [(p, p.analysis()) for p in moon_performances() if p.player == name]
    return [excerpt(a, [s for part in parts for s in p.passages(a)[part]]) for p, a in own]


def first_minute(analysis: Analysis) -> Analysis:
    (start,), (stop,) = analysis.pitch.frames_of([LEARNED])
    vibratos, portamenti = (
        tuple(event for event in events if event.end_s < LEARNED.end_s)
        for events in (analysis.vibratos, analysis.portamenti)
    )
    return measure(analysis.pitch.crop(int(start), int(stop)), Regions(vibratos, portamenti))


def told_apart(excerpts: Sequence[Excerpt], style: Style, seeds: int) -> np.ndarray:
    """The accuracies of the forest and of the raw classifier on the pitch, for each seed."""
    real, rows = [sample for e in excerpts for sample in e.samples()], []
    for seed in range(seeds):
        made = [s for e in excerpts for s in e.samples(strokes_to_curve(e.played(style, seed)))]
        rows.append([accuracy(real, made, raw=raw) for raw in (False, True)])
    return np.array(rows)


def told_apart_by_sound(own: Excerpt, style: Style, seeds: int) -> np.ndarray:
    """The same from sound on the shipped erhu, analysed again: with loudness, then by it alone."""
    real, rows = own.samples(), []
    for seed in range(seeds):
        sound = strokes_to_audio(own.played(style, seed), SAMPLE_RATE, 0, load_instrument("erhu"))
        made = own.samples(analyze(sound, sample_rate=SAMPLE_RATE, fmin_hz=180).pitch)
        rows.append(
            [
                accuracy(real, made, raw=raw, pitch=pitch, loudness=True)
                for pitch in (True, False)
                for raw in (False, True)
            ]
        )
    return np.array(rows)


def slide_auc(excerpts: Sequence[Excerpt], style: Style, seeds: Sequence[int]) -> float:
    """Over all changes of note without a rest: does a real slide go with more seeds that slide?"""
    real, counts = [], []
    for own in excerpts:
        slid_to = [
            note.start_s
            for seed in seeds
            for bent in own.played(style, seed)
            for note in bent.notes[1:]
        ]
        judged = {note.start_s for note in own.notes}
        for before, note in pairwise(Decomposition(own.analysis).notes):
            if note.start_s in judged and is_legato(before, note):
                real.append(bool(note.transition and note.transition.is_slide))
                counts.append(slid_to.count(note.start_s))
    return float(roc_auc_score(real, counts))


def span_db(style: Style, seed: int) -> float:
    """The median span of 24 detached notes of 1.3 s, read back from their expression controller."""
    keys = [62 + 5 * number % 12 for number in range(24)]
    notes = tuple(ScoreNote(2 * i, 2 * i + 1.3, key, key=key) for i, key in enumerate(keys))
    with tempfile.TemporaryDirectory() as folder:
        played = play_score(score_of(notes), style, seed=seed)
        write_strokes(path := Path(folder, "played.mid"), blank_score(0), played)
        written = read_midi(path).notes
    return float(np.median([np.ptp([gain.gain_db for gain in n.automation]) for n in written]))


def draw_spectrograms(own: Excerpt, style: Style, path: Path) -> None:
    """Ten seconds of the real recording, over the same notes with and without the performer."""
    from matplotlib.figure import Figure

    audio = read_audio(data_root() / NEW_PLAYER)
    rate, start_s, erhu = audio.sample_rate, own.notes[0].start_s, load_instrument("erhu")
    sounds = {"real": audio.mono()} | {
        way: strokes_to_audio(own.played(each, 0), rate, 0, erhu)
        for way, each in both_ways(style).items()
    }
    figure = Figure(figsize=(16, 11), layout="constrained")
    for axes, (name, sound) in zip(figure.subplots(3), sounds.items(), strict=True):
        part = sound[round(start_s * rate) : round((start_s + 10) * rate)].numpy()
        axes.specgram(
            part / part.std() + 1e-6, NFFT=2048, Fs=rate, noverlap=1792, vmin=-75, vmax=-15
        )
        axes.set(ylim=(0, 4000), ylabel=f"{name} (Hz)")
    figure.savefig(path, dpi=80)


def cells(rows: np.ndarray) -> str:
    return " | ".join(f"{x.mean():.2f} ({x.min():.2f}–{x.max():.2f})" for x in rows.T)


def both_ways(style: Style) -> dict[str, Style]:
    return {"performer": style, "tables alone": replace(style, performer=None)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    parser.add_argument("--seeds", type=int, default=4, help="how many, from 0")
    parser.add_argument("--spectrograms", type=Path, metavar="FILE.png", help="also draw these")
    args = parser.parse_args()
    stranger = new_player().analysis()
    new, later = learn_style([first_minute(stranger)]), excerpt(stranger, [NEW_PARTS[args.part]])
    cases = {name: (moon(name, args.part), load_style(name)) for name in ("erhu", "violin")}
    print("| Style | Notes | Played by | Forest | Raw curves |\n|---|---|---|---|---|")
    for name, (excerpts, style) in (cases | {"new": ([later], new)}).items():
        count = sum(len(own.samples()) for own in excerpts)
        for way, own in both_ways(style).items():
            print(f"| {name} | {count} | {way} | {cells(told_apart(excerpts, own, args.seeds))} |")
        if len(excerpts) == 2:
            one, other = (own.samples() for own in excerpts)
            figures = " | ".join(f"{accuracy(one, other, raw=raw):.2f}" for raw in (False, True))
            print(f"| {name} | {count} | the other real player | {figures} |")
    print("\n| From sound | Forest | Raw curves | Forest, loudness alone | Raw, loudness alone |")
    print("|---|---|---|---|---|")
    for way, own in both_ways(new).items():
        print(f"| new, {way} | {cells(told_apart_by_sound(later, own, min(args.seeds, 2)))} |")
    print("\n| Erhu | AUC, seeds 0 to 7 | AUC, unrelated seeds | A long note's span (dB) |")
    print("|---|---|---|---|")
    excerpts, erhu = cases["erhu"]
    for way, own in both_ways(erhu).items():
        run, apart = (slide_auc(excerpts, own, range(0, 8 * step, step)) for step in (1, 8))
        spans_db = np.array([[span_db(own, seed)] for seed in range(args.seeds)])
        print(f"| {way} | {run:.2f} | {apart:.2f} | {cells(spans_db)} |")
    if args.spectrograms:
        draw_spectrograms(later, new, args.spectrograms)


if __name__ == "__main__":
    main()
