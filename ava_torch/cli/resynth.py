"""``ava resynth``: fit the curve model to a recording, and render the fit."""

import argparse
from pathlib import Path

from ava_torch.cli import analysing, rendering
from ava_torch.cli.terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a pitch table or an analysis"
    )
    rendering.add_arguments(parser)
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rendering.check_outputs(args, [args.input])

    from ava_torch.synthesis import fit_expression
    from ava_torch.transfer.render import PlayedCurve

    analysis = analysing.melody(analysing.loader_from(args, [args.output]), args.input)
    fit = fit_expression(analysis)
    rendering.write(args, PlayedCurve(analysis, fit.curve))
    print(printable(f"Wrote {args.output}. Median error: {fit.median_error_cents:.1f} cents."))
    return 0
