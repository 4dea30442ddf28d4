"""Styles on Yueding, played by FluidSynth: is it the pitch aimed for, and is it the style?

Praat judges the pitch. The default analysis of the sound is then set beside the style's medians.
Errors are those of the worst seed; the other columns give the median and the range over the seeds.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from ava_torch import analyze
from ava_torch.io.midi.score import read_midi
from ava_torch.io.midi.writer import write_strokes
from ava_torch.score.model import Score
from ava_torch.transfer import Style, load_style, play_score, strokes_to_curve
from ava_torch.transfer.render import STEADY_PROGRAM
from recipes.datasets import data_root
from recipes.judge import Cents, fluidsynth, pitch_error

SAMPLE_RATE = 44100


def judge(score: Score, style: Style, seed: int) -> list[float]:
    """Praat's two errors, then by what share the three medians miss the style's."""
    strokes = play_score(score, style, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        write_strokes(path := Path(folder, "out.mid"), score, strokes, program=STEADY_PROGRAM)
        sound = fluidsynth(path, SAMPLE_RATE)
    heard = analyze(sound, sample_rate=SAMPLE_RATE)
    measures = (
        (heard.vibratos, style.vibrato, "rate_hz"),
        (heard.vibratos, style.vibrato, "extent_st"),
        (heard.portamenti, style.portamento, "duration_s"),
    )
    misses = [
        median(filter(None, (getattr(e, name) for e in events))) / technique.parameters.median(name)
        - 1
        for events, technique, name in measures
    ]
    return [*pitch_error(sound, SAMPLE_RATE, strokes_to_curve(strokes)), *misses]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 0")
    seeds = range(parser.parse_args().seeds)
    score = read_midi(data_root() / "midi" / "Yueding.mid")
    print("| Style | Error (cents), median / 90th | Rate | Extent | Slide duration |")
    print("|---|---|---|---|---|")
    for name in ("erhu", "violin"):
        rows = np.array([judge(score, load_style(name), seed) for seed in seeds])
        misses = (f"{np.median(x):+.0%} ({x.min():+.0%} to {x.max():+.0%}) |" for x in rows.T[2:])
        print(f"| `{name}` | {Cents(*rows[:, :2].max(0))} |", *misses)


if __name__ == "__main__":
    main()
