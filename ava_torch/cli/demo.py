"""``ava demo``: play a melody plainly and as an erhu player would, then analyse what was played.

It also writes a score and several performances of it, for ``ava compare``, and a duet.
"""

import argparse
from pathlib import Path

from ava_torch.cli.main import main

_NAME_WIDTH = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("ava-demo"),
        metavar="DIR",
        help="the folder to write the files into (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from ava_torch.demo.duet import DUET_FILES, VIDEO_FILES, can_draw_videos, render_duet
    from ava_torch.demo.recordings import MELODY_FILES, STUDY_FILES, render_melody, render_study

    folder: Path = args.output
    render_melody(folder)
    render_study(folder)
    render_duet(folder)
    print("Mo Li Hua (Jasmine Flower), a traditional melody, on the learned instruments:")
    _print_files(folder, MELODY_FILES | STUDY_FILES)
    print("\nA duet:")
    _print_files(folder, DUET_FILES)
    if can_draw_videos():
        _print_files(folder, VIDEO_FILES)
    else:
        print("  To get videos of it too, run `pip install '.[video]'` and then `ava demo` again.")
    print("\nThe erhu, alone and accompanied, analysed from the sound:", flush=True)
    sounds = (str(folder / name) for name in ("erhu.wav", "accompanied.wav"))
    return main(["analyze", "--plot", "--workers=1", f"--output={folder}", "--", *sounds])


def _print_files(folder: Path, descriptions: dict[str, str]) -> None:
    for name, description in descriptions.items():
        print(f"  {folder / name}{' ' * (_NAME_WIDTH - len(name))}  {description}")
