"""``ava resynth``: fit the curve model to a recording, and render the fit."""

import argparse
from pathlib import Path

from ava_torch.cli import rendering
from ava_torch.cli.terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a pitch table or an analysis"
    )
    rendering.add_output_arguments(parser)
    rendering.add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rendering.check_outputs(args, [args.input])

    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.synthesis import fit_expression

    analysis = rendering.load_analysis(args.input, args)
    fit = fit_expression(analysis)
    rendering.write_curve(args, fit.curve, analysis)
    if args.curve:
        write_pitch_table(args.curve, fit.curve)
    print(printable(f"Wrote {args.output}. Median error: {fit.median_error_cents:.1f} cents."))
    return 0
