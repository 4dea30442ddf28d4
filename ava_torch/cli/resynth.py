"""``ava resynth``: fit the curve model to a recording, and render the fit."""

import argparse
from functools import partial
from pathlib import Path

from ava_torch.cli import analysing, rendering
from ava_torch.cli.progress import progress_bar
from ava_torch.cli.terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a pitch table or an analysis"
    )
    rendering.add_arguments(parser)
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rendering.check_outputs(args, [args.input])

    from ava_torch.synthesis import fit_expression, load_instrument
    from ava_torch.transfer.render import PlayedCurve

    instrument = load_instrument(args.instrument or "plain")
    with progress_bar() as show:
        analysis = rendering.analyse(analysing.loader_from(args, [args.output]), args.input, show)
        fit = fit_expression(analysis, progress=partial(show, "Fitting"))
        rendering.write(args, PlayedCurve(analysis, fit.curve, instrument=instrument), show)
    print(printable(f"Wrote {args.output}. Median error: {fit.median_error_cents:.1f} cents."))
    return 0
