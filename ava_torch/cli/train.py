"""``ava train``: fine-tune the detector on your own labels, or train a new one."""

import argparse
import sys
from dataclasses import fields, replace
from pathlib import Path

from ava_torch.cli import analysing
from ava_torch.cli.terminal import tell
from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.events import LEARNED_KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="folders or files: recordings or pitch tables with labels named after them "
        "(take.wav, take_vibratos.csv), and corrected analyses",
    )
    add("-o", "--output", type=Path, required=True, metavar="OUT.safetensors")
    start = parser.add_mutually_exclusive_group().add_argument
    start("--checkpoint", type=Path, metavar="FILE", help="start from the weights in this file")
    start("--from-scratch", action="store_true", help="start from random weights")
    add(
        "--kind",
        choices=LEARNED_KINDS,
        help="the kind of event that the labels mark, if their files do not say",
    )
    add("--steps", type=int, metavar="N", help="how many steps of training to take")
    add(
        "--batch-size",
        type=int,
        metavar="N",
        help="how many excerpts of 4.5 s each process learns from in one step",
    )
    add("--learning-rate", type=float, metavar="X", help="how far the weights move in each step")
    add("--seed", type=int, metavar="N", help="the seed of the random choices in training")
    add(
        "--processes",
        type=int,
        default=1,
        metavar="N",
        help="train in this many processes at once, such as one for each GPU (default: 1)",
    )
    analysing.add_arguments(parser, detecting=False)


def run(args: argparse.Namespace) -> int:
    if args.output.suffix != ".safetensors":
        raise UsageError(f"{args.output}: the output's name must end in .safetensors.")
    if args.processes < 1:
        raise UsageError("--processes must be at least 1.")
    from ava_torch.analysis.device import working_device
    from ava_torch.detector import load_detector
    from ava_torch.store.guard import guard_outputs
    from ava_torch.store.keeping import keeping
    from ava_torch.training import Schedule, train
    from ava_torch.training.card import compare_weights, describe_labelled_time, write_card
    from ava_torch.training.checked import set_aside
    from ava_torch.training.folder import collect_examples
    from ava_torch.training.rehearsal import with_rehearsal
    from ava_torch.training.schedule import FINE_TUNING

    given = {
        f.name: value for f in fields(Schedule) if (value := vars(args).get(f.name)) is not None
    }
    schedule = replace(Schedule() if args.from_scratch else FINE_TUNING, **given)
    loader = analysing.loader_from(args, [args.output, *args.inputs])
    start = None if args.from_scratch else load_detector(args.checkpoint)

    collection = collect_examples(args.inputs, args.kind, loader)
    for remark in collection.remarks:
        tell(remark)
    examples = list(collection.examples.values())
    if not any(example.voiced_s for example in examples):
        remedy = "Check events in `ava edit`, or put take_vibratos.csv beside take.wav"
        raise file_error(args.inputs[0], "has no labelled pitch to train on", remedy)
    card = args.output.with_name(f"{args.output.name}.md")
    guard_outputs([args.output, card], [*collection.files, args.checkpoint])

    said = describe_labelled_time(examples, checked=collection.checked)
    files = "file" if len(examples) == 1 else "files"
    print(f"Training on {len(examples)} {files}.", *said, sep="\n", flush=True)
    training, aside = set_aside(examples)
    with keeping(args.output):
        detector = train(
            with_rehearsal(training, start, schedule.seed),
            args.output,
            start=start or load_detector().architecture,
            schedule=schedule,
            accelerator=str(working_device(args.device)),
            processes=args.processes,
            show_progress=sys.stderr.isatty(),
        )
    origin = "random weights" if args.from_scratch else args.checkpoint or "the shipped detector"
    scored, worse = compare_weights(start, detector, aside)
    print(*scored, sep="\n")
    warnings = [_warning(worse, args.checkpoint)] if worse else []
    with keeping(card):
        write_card(card, collection.examples, schedule, str(origin), said + scored + warnings)
    written = f"Wrote {args.output} and its card, {card.name}."
    if warnings:
        print(written, flush=True)
        tell(*warnings)
    else:
        print(written, "Give it to `ava analyze --checkpoint`.")
    return 0


def _warning(kinds: list[str], checkpoint: Path | None) -> str:
    rival = checkpoint or "the shipped detector"
    return (
        f"Warning: these weights score worse than {rival} on {' and '.join(kinds)}. "
        f"Keep using {rival}, or train again with more labels or a lower --learning-rate."
    )
