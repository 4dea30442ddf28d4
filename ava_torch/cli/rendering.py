"""What ``ava resynth`` and ``ava transfer`` share: their input and their outputs."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.cli import analysing
from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.limits import MAX_RENDERED_S
from ava_torch.io.options import AUDIO_SUFFIXES, INSTRUMENT_NAMES, MIDI_SUFFIXES

if TYPE_CHECKING:
    from ava_torch.analysis.load import Loader
    from ava_torch.cli.progress import Show
    from ava_torch.core.records import Analysis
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
    add(
        "--curve",
        type=Path,
        metavar="CURVE.csv",
        help="also write the intended pitch curve as a table",
    )
    add_instrument(parser, "the instrument that plays the result, in place of the usual sound")
    add(
        "--mpe",
        action="store_true",
        help="write MIDI Polyphonic Expression, in which each note has its own channel and bend",
    )
    add("--program", type=int, metavar="N", help="the General MIDI instrument to use, 1 to 128")


def add_instrument(parser: argparse.ArgumentParser, purpose: str) -> None:
    choices = f"{', '.join(INSTRUMENT_NAMES)}, or a file from `ava instrument`"
    parser.add_argument("--instrument", metavar="NAME|FILE", help=f"{purpose}: {choices}")


def check_outputs(args: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, what could not be written or would be ignored."""
    suffix = args.output.suffix.lower()
    if suffix not in (".csv", *MIDI_SUFFIXES, *AUDIO_SUFFIXES):
        raise UsageError(f"{args.output}: unknown kind of output. End it in .mid, .wav or .csv.")
    if suffix not in MIDI_SUFFIXES and (args.mpe or args.program is not None):
        raise UsageError("--mpe and --program are for MIDI. End the output in .mid, or drop them.")
    if args.instrument and suffix not in AUDIO_SUFFIXES:
        raise UsageError("--instrument is for sound. End the output in .wav, or drop it.")
    if args.program is not None and not 1 <= args.program <= 128:
        raise UsageError(f"--program must be from 1 to 128, and is {args.program}.")

    from ava_torch.io.paths import is_same
    from ava_torch.store.guard import guard_outputs

    if args.curve and is_same(args.curve, args.output):
        raise UsageError("--curve names the output itself. Give it a name of its own.")
    sources = [*inputs, args.checkpoint, args.instrument]
    guard_outputs([args.output], sources, rendering=True)
    guard_outputs([args.curve], sources)


def analyse(loader: Loader, path: Path, show: Show) -> Analysis:
    """Analyse the input to render. A recording that is too long is refused as early as possible."""
    from ava_torch.io.audio.files import open_audio
    from ava_torch.io.kinds import Kind, kind_of

    duration_s, heard_s = 0.0, 0.0
    if kind_of(path, loader.reading) == Kind.AUDIO:
        duration_s = open_audio(path, loader.reading).duration_s or 0.0

    def advance(block_s: float) -> None:
        nonlocal heard_s
        heard_s += block_s
        if max(duration_s, heard_s) > MAX_RENDERED_S:
            cause = f"is longer than the {MAX_RENDERED_S // 3600} hours that can be rendered"
            raise file_error(path, cause, "Split it")
        show("Analysing", heard_s / max(duration_s, heard_s, 1))

    advance(0)
    return analysing.melody(loader, path, advance)


def write(args: argparse.Namespace, played: Played, show: Show) -> None:
    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.store.keeping import keeping
    from ava_torch.transfer.render import write_played

    program = None if args.program is None else args.program - 1
    progress = partial(show, "Rendering")
    with keeping(args.output, args.curve):
        write_played(args.output, played, mpe=args.mpe, program=program, progress=progress)
        if args.curve:
            write_pitch_table(args.curve, played.curve)
