"""``ava style``: learn a style from recordings, pitch tables or analyses."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.cli import reading, rendering
from ava_torch.cli.terminal import printable
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.io.atomic import refuse_overwrite

if TYPE_CHECKING:
    from ava_torch.transfer.style import Style


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="recordings, tables, analyses, folders",
    )
    add("-o", "--output", type=Path, required=True, metavar="NAME.style.json", help="the style")
    rendering.add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, args.inputs)
    if args.output.suffix.lower() != ".json":
        raise UsageError(f"{args.output}: a style is JSON. End its name in .style.json.")

    from ava_torch.transfer import learn_style, write_style

    paths = performances(args.inputs, args)
    refuse_overwrite(args.output, paths)
    analyses = []
    for path in paths:
        try:
            analyses.append(rendering.load_analysis(path, args))
        except AvaError as error:
            print(printable(f"ava: {error}"), file=sys.stderr)
    if analyses:
        style = learn_style(analyses, args.output.stem.removesuffix(".style"))
        write_style(args.output, style)
        for line in (f"Wrote {args.output}.", *_medians(style)):
            print(printable(line))
    return int(len(analyses) < len(paths))


def performances(inputs: Sequence[Path], args: argparse.Namespace) -> list[Path]:
    """The files to learn from. A saved analysis, with its corrections, beats its recording."""
    from ava_torch.io.discover import find_inputs

    if not (found := find_inputs(inputs, reading.from_arguments(args), prefer_saved=True)):
        cause = "holds no recording, pitch table or analysis"
        raise file_error(inputs[0], cause, "Choose another folder")
    return [item.path for item in found]


def _medians(style: Style) -> list[str]:
    vibrato = slides = "none found"
    if style.vibrato:
        found = style.vibrato.parameters
        rate_hz, extent_st, delay_s = map(found.median, ("rate_hz", "extent_st", "delay_s"))
        vibrato = f"{found.count} found, {rate_hz:.1f} Hz, ±{extent_st:.2f} semitones"
        vibrato += f", from {delay_s:.2f} s into the note"
    if style.portamento:
        found = style.portamento.parameters
        slides = f"{found.count} found, {found.median('interval_st'):.1f} semitones"
        slides += f" in {found.median('duration_s'):.2f} s"
    return [f"  vibratos: {vibrato}", f"  slides between notes: {slides}"]
