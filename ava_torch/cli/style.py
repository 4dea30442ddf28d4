"""``ava style``: learn a style from recordings, pitch tables or analyses."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.cli import analysing
from ava_torch.cli.progress import progress_bar
from ava_torch.cli.terminal import printable, tell
from ava_torch.core.errors import AvaError, UsageError

if TYPE_CHECKING:
    from ava_torch.transfer.style import Style


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="the player's recordings, pitch tables or saved analyses, or folders of them",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="NAME.style.json",
        help="the style file to write",
    )
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ava_torch.store.guard import guard_outputs
    from ava_torch.store.keeping import keeping
    from ava_torch.transfer import learn_style, write_style

    guard_outputs([args.output], args.inputs)
    if args.output.suffix.lower() != ".json":
        raise UsageError(f"{args.output}: a style is JSON. End its name in .style.json.")
    loader = analysing.loader_from(args, [args.output, *args.inputs])
    paths = analysing.performances(loader, args.inputs)
    guard_outputs([args.output], paths)
    analyses = []
    for found in analysing.melodies(loader, paths):
        if isinstance(found, AvaError):
            tell(found)
        else:
            analyses.append(found)
    if analyses:
        with progress_bar() as show:
            name = args.output.stem.removesuffix(".style")
            style = learn_style(analyses, name, progress=partial(show, "Adapting the performer"))
        with keeping(args.output):
            write_style(args.output, style)
        for line in (f"Wrote {args.output}.", *_medians(style)):
            print(printable(line))
    return int(len(analyses) < len(paths))


def _medians(style: Style) -> list[str]:
    from ava_torch.synthesis.slides import sliding_time_s

    vibrato = slides = "none found"
    if style.vibrato:
        found = style.vibrato.parameters
        rate_hz, extent_st, delay_s = map(found.median, ("rate_hz", "extent_st", "delay_s"))
        vibrato = f"{found.count} found, {rate_hz:.1f} Hz, ±{extent_st:.2f} semitones"
        vibrato += f", from {delay_s:.2f} s into the note"
    if style.portamento:
        found = style.portamento.parameters
        slides = f"{found.count} found, {found.median('interval_st'):.1f} semitones"
        typical = map(found.median, ("interval_st", "duration_s", "asymmetry"))
        slides += f" in {sliding_time_s(*typical):.2f} s"
    types = (style.partial_slides or {}).items()
    jumps = ", ".join(f"{own.parameters.count} of type {name}" for name, own in types)
    others = (style.scoop, style.fall, style.returning)
    gestures = ", ".join(str(own.parameters.count if own else 0) for own in others)
    dynamics = "none, as they need audio"
    if style.dynamics:
        count = style.dynamics["note"].count
        dynamics = f"from {count} {'note' if count == 1 else 'notes'}"
    return [
        f"  vibratos: {vibrato}",
        f"  slides between notes: {slides}",
        f"  slides with a jump: {jumps or 'none found'}",
        f"  scoops, falls, and slides away and back: {gestures}",
        f"  dynamics: {dynamics}",
    ]
