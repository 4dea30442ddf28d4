"""What ``ava resynth`` and ``ava transfer`` share: the flags for their outputs."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.core.errors import UsageError
from ava_torch.io.options import AUDIO_SUFFIXES, MIDI_SUFFIXES

if TYPE_CHECKING:
    from ava_torch.transfer.render import Played


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="a .mid file with pitch bends, a .wav file (or .flac, ...), or the curve as .csv",
    )
    add("--curve", type=Path, metavar="CURVE.csv", help="also write the curve that was aimed for")
    add("--mpe", action="store_true", help="write MIDI as MPE, with a channel for every note")
    add("--program", type=int, metavar="N", help="play MIDI on General MIDI instrument 1 to 128")


def check_outputs(args: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, what could not be written or would be ignored."""
    suffix = args.output.suffix.lower()
    if suffix not in (".csv", *MIDI_SUFFIXES, *AUDIO_SUFFIXES):
        raise UsageError(f"{args.output}: unknown kind of output. End it in .mid, .wav or .csv.")
    if suffix not in MIDI_SUFFIXES and (args.mpe or args.program is not None):
        raise UsageError("--mpe and --program are for MIDI. End the output in .mid, or drop them.")
    if args.program is not None and not 1 <= args.program <= 128:
        raise UsageError(f"--program must be from 1 to 128, and is {args.program}.")

    from ava_torch.io.guard import guard_outputs
    from ava_torch.io.paths import is_same

    if args.curve and is_same(args.curve, args.output):
        raise UsageError("--curve names the output itself. Give it a name of its own.")
    guard_outputs([args.output, args.curve], [*inputs, args.checkpoint])


def write(args: argparse.Namespace, played: Played) -> None:
    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.transfer.render import write_played

    program = None if args.program is None else args.program - 1
    write_played(args.output, played, mpe=args.mpe, program=program)
    if args.curve:
        write_pitch_table(args.curve, played.curve)
