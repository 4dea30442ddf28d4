"""Styles on Yueding, played by FluidSynth: is it the pitch aimed for, and is it the style?

Praat judges the pitch. The default analysis of the sound is then set beside the style's medians.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from ava_torch import analyze
from ava_torch.cli.rendering import STEADY_PROGRAM
from ava_torch.io.midi import read_midi
from ava_torch.io.midi_writer import write_strokes
from ava_torch.transfer import load_style, play_score, strokes_to_curve
from recipes.datasets import data_root
from recipes.judge import fluidsynth, pitch_error

SAMPLE_RATE = 44100


def beside(found: list[float | None], own: float) -> str:
    value = median(filter(None, found))
    return f"{value:.2f} ({value / own - 1:+.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    seeds = range(parser.parse_args().seeds)
    score = read_midi(data_root() / "midi" / "Yueding.mid")
    print("| Style | Seed | Error (cents), median / 90th | Rate (Hz) | Extent (st) | Slide (s) |")
    print("|---|---|---|---|---|---|")
    for name in ("erhu", "violin"):
        style = load_style(name)
        for seed in seeds:
            strokes = play_score(score, style, seed=seed)
            with tempfile.TemporaryDirectory() as folder:
                write_strokes(
                    path := Path(folder, "out.mid"), score, strokes, program=STEADY_PROGRAM
                )
                sound = fluidsynth(path, SAMPLE_RATE)
            heard = analyze(sound, sample_rate=SAMPLE_RATE)
            vibrato, slide = style.vibrato.parameters, style.portamento.parameters
            cells = (
                pitch_error(sound, SAMPLE_RATE, strokes_to_curve(strokes)),
                beside([v.rate_hz for v in heard.vibratos], vibrato.median("rate_hz")),
                beside([v.extent_st for v in heard.vibratos], vibrato.median("extent_st")),
                beside([p.duration_s for p in heard.portamenti], slide.median("duration_s")),
            )
            print(f"| `{name}` | {seed} |", *(f"{cell} |" for cell in cells))


if __name__ == "__main__":
    main()
