"""What ``ava resynth``, ``ava style`` and ``ava transfer`` share: inputs and outputs."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.cli import reading
from ava_torch.core.device import DEVICES
from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.atomic import refuse_overwrite

if TYPE_CHECKING:
    from torch import Tensor

    from ava_torch.core.curve import PitchCurve
    from ava_torch.core.records import Analysis
    from ava_torch.io.midi import Score
    from ava_torch.io.midi_bends import Stroke

SAMPLE_RATE = 44100
STEADY_PROGRAM = 79
"""General MIDI's ocarina, from 0. Its violin tends to have a vibrato of its own."""

_MIDI_SUFFIXES = (".mid", ".midi")
_AUDIO_SUFFIXES = (".wav", ".flac", ".aif", ".aiff", ".ogg", ".mp3")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", choices=DEVICES, default="auto", help="(default: auto)")
    reading.add_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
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
    if suffix not in (".csv", *_MIDI_SUFFIXES, *_AUDIO_SUFFIXES):
        raise UsageError(f"{args.output}: unknown kind of output. End it in .mid, .wav or .csv.")
    if suffix not in _MIDI_SUFFIXES and (args.mpe or args.program is not None):
        raise UsageError("--mpe and --program are for MIDI. End the output in .mid, or drop them.")
    if args.program is not None and not 1 <= args.program <= 128:
        raise UsageError(f"--program must be from 1 to 128, and is {args.program}.")
    if args.curve and args.curve.resolve() == args.output.resolve():
        raise UsageError("--curve names the output itself. Give it a name of its own.")
    inputs = list(inputs)
    for output in filter(None, (args.output, args.curve)):
        refuse_overwrite(output, inputs)


def is_audio(output: Path) -> bool:
    return output.suffix.lower() in _AUDIO_SUFFIXES


def is_midi(path: Path) -> bool:
    return path.suffix.lower() in _MIDI_SUFFIXES


def load_analysis(path: Path, args: argparse.Namespace) -> Analysis:
    """A saved analysis as it stands, corrections and all, or else a new one. It has notes."""
    from ava_torch.analysis import analyze_curves, load_curve
    from ava_torch.core.device import choose_device
    from ava_torch.io.analysis import read_analysis
    from ava_torch.io.kinds import Kind, input_kind

    options = reading.from_arguments(args)
    if input_kind(path, options) == Kind.ANALYSIS:
        analysis = read_analysis(path)
    else:
        curve = load_curve(path, device=choose_device(args.device), reading=options)
        analysis = replace(analyze_curves([curve])[0], source=path.name)
    if not analysis.notes:
        raise file_error(path, "no pitch was found in it", "Use a recording of a pitched melody")
    return analysis


def write_curve(args: argparse.Namespace, curve: PitchCurve, analysis: Analysis) -> None:
    """Write a curve on an analysis's grid in the form that the output's name asks for."""
    from ava_torch.io.midi_bends import blank_score
    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.transfer.strokes import curve_to_audio, curve_to_strokes

    if is_audio(args.output):
        write_synthesised(args.output, curve_to_audio(curve, SAMPLE_RATE))
    elif is_midi(args.output):
        write_midi(args, blank_score(STEADY_PROGRAM), curve_to_strokes(curve, analysis.notes))
    else:
        write_pitch_table(args.output, curve)


def write_synthesised(path: Path, samples: Tensor) -> None:
    from ava_torch.io.audio import Audio, write_audio

    write_audio(path, Audio(samples[None], SAMPLE_RATE))


def write_midi(args: argparse.Namespace, score: Score, strokes: Sequence[Stroke]) -> None:
    from ava_torch.io.midi_writer import write_strokes

    program = None if args.program is None else args.program - 1
    if shared := write_strokes(args.output, score, strokes, mpe=args.mpe, program=program):
        print(
            f"ava: the MIDI channels ran out, so {shared} notes share their bends with another. "
            "A .wav output has no such limit.",
            file=sys.stderr,
        )
