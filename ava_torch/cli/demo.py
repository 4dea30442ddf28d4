"""``ava demo``: play a melody plainly and as an erhu player would, then analyse what was played."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from ava_torch.cli.main import main

_SEED = 0
_FILES = ("plain.wav", "erhu.mid", "erhu.wav", "transfer.png")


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
    from ava_torch.io.guard import guard_folder, guard_own
    from ava_torch.io.midi.bends import blank_score
    from ava_torch.plot.transfer import plot_transfer
    from ava_torch.transfer import load_style, play_score, read_midi
    from ava_torch.transfer.jasmine import jasmine_flower
    from ava_torch.transfer.render import STEADY_PROGRAM, PlayedScore, write_played

    guard_folder(folder)
    plain = PlayedScore(blank_score(STEADY_PROGRAM), jasmine_flower())
    with TemporaryDirectory() as scratch:
        write_played(written := Path(scratch, "plain.mid"), plain)
        score, melody = read_midi(written), written.read_bytes()
    # Where the demo's melody lies, the other files of its names are an earlier demo's too.
    guard_own(folder / "plain.mid", melody.startswith)
    for name in () if (folder / "plain.mid").exists() else _FILES:
        guard_own(folder / name, lambda _: False)

    erhu = PlayedScore(score, play_score(score, load_style("erhu"), seed=_SEED))
    for name, played in (("plain", plain), ("erhu", erhu)):
        for suffix in (".mid", ".wav"):
            write_played(folder / f"{name}{suffix}", played)
    titles = ("Mo Li Hua, as written", "With the vibrato and slides learned from two erhu players")
    plot_transfer(plain.curve, erhu.curve, folder / "transfer.png", titles=titles)
