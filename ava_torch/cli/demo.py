"""``ava demo``: play a melody plainly and as an erhu player would, then analyse what was played."""

import argparse
from pathlib import Path

from ava_torch.cli import rendering
from ava_torch.cli.main import main

_SEED = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("ava-demo"),
        metavar="DIR",
        help="where to write (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    folder: Path = args.output
    render_melody(folder)
    print(
        "Mo Li Hua (Jasmine Flower), a traditional melody, on the built-in synthesiser:\n"
        f"  {folder / 'plain.wav'}     as written (also plain.mid)\n"
        f"  {folder / 'erhu.wav'}      in the erhu style (also erhu.mid)\n"
        f"  {folder / 'transfer.png'}  both pitch curves\n\n"
        "The erhu rendering, analysed from its sound alone:",
        flush=True,
    )
    return main(["analyze", "--plot", f"--output={folder}", "--", str(folder / "erhu.wav")])


def render_melody(folder: Path) -> None:
    """Write both renderings as MIDI and as sound, and the picture of them."""
    from ava_torch.io.midi import read_midi
    from ava_torch.io.midi_bends import blank_score
    from ava_torch.io.midi_writer import write_strokes
    from ava_torch.plot.transfer import plot_transfer
    from ava_torch.transfer import load_style, play_score, strokes_to_audio, strokes_to_curve
    from ava_torch.transfer.jasmine import jasmine_flower

    plain = jasmine_flower()
    write_strokes(folder / "plain.mid", blank_score(rendering.STEADY_PROGRAM), plain)
    score = read_midi(folder / "plain.mid")
    played = play_score(score, load_style("erhu"), seed=_SEED)
    write_strokes(folder / "erhu.mid", score, played)
    for name, strokes in (("plain", plain), ("erhu", played)):
        samples = strokes_to_audio(strokes, rendering.SAMPLE_RATE)
        rendering.write_synthesised(folder / f"{name}.wav", samples)
    titles = ("Mo Li Hua, as written", "With the vibrato and slides learned from two erhu players")
    curves = strokes_to_curve(plain), strokes_to_curve(played)
    plot_transfer(*curves, folder / "transfer.png", titles=titles)
