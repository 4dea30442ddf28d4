"""``ava evaluate``: score detections against labels."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.cli import reading
from ava_torch.cli.terminal import print_table, tell
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.core.events import EVENT_KINDS

if TYPE_CHECKING:
    from ava_torch.evaluation import Evaluation
    from ava_torch.evaluation.files import Pair

_POOLED = "(all)"
_MAX_LISTED = 5
_TITLES = {
    "labelled": "Labelled",
    "detected": "Detected",
    "frame_precision": "Frame precision",
    "frame_recall": "Frame recall",
    "frame_f": "Frame F",
    "dixon_accuracy": "Dixon's accuracy",
    "note_precision": "Note precision",
    "note_recall": "Note recall",
    "note_f": "Note F",
    "only_bad_onset": "Only bad onset",
    "only_bad_offset": "Only bad offset",
    "split": "Split",
    "merged": "Merged",
    "spurious": "Spurious",
    "not_detected": "Not detected",
    "rate_accuracy": "Rate accuracy",
    "extent_accuracy": "Extent accuracy",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=Path, help="the truth: a label file, an analysis, or a folder of them")
    add(
        "estimate",
        type=Path,
        help="the detections to score, in the same forms; files in folders are paired by name",
    )
    add(
        "--kind",
        choices=EVENT_KINDS,
        help="score only this kind of event; labels that name no kind are taken to be of this "
        "kind, or to be vibratos without this option",
    )
    add(
        "--tolerance",
        type=float,
        default=0.1,
        metavar="SECONDS",
        help="how far an event's start or end may be off (default: %(default)s)",
    )
    add("-o", "--output", type=Path, metavar="FILE.csv", help="write every recording's scores")
    add("--json", action="store_true", help="print every recording's scores as JSON")
    reading.add_arguments(parser, labels=True)


def run(args: argparse.Namespace) -> int:
    if not 0 < args.tolerance < math.inf:
        raise UsageError(f"the tolerance cannot be {args.tolerance}. Give seconds, such as 0.05.")
    options = reading.from_arguments(args)

    from ava_torch.evaluation import Evaluation
    from ava_torch.evaluation.files import pair_files
    from ava_torch.io.tables.writer import write_table
    from ava_torch.store.guard import guard_outputs
    from ava_torch.store.keeping import keeping

    pairs, unpaired = pair_files(args.reference, args.estimate, options)
    guard_outputs([args.output], (i.path for p in pairs for i in (*p.reference, *p.estimate)))
    for path in unpaired[:_MAX_LISTED]:
        tell(f"{path} has no partner and is left out.")
    if len(unpaired) > _MAX_LISTED:
        tell(f"{len(unpaired) - _MAX_LISTED} more files have no partner and are left out.")
    scored = {}
    for pair in pairs:
        try:
            scored[pair.name] = _score(pair, args)
        except AvaError as error:
            tell(error)
    if not scored:
        return 1

    by_kind = {kind: [s[kind] for s in scored.values() if kind in s] for kind in EVENT_KINDS}
    pooled = {kind: sum(found, Evaluation()) for kind, found in by_kind.items() if found}
    rows = [
        {"recording": name, "kind": kind, **evaluation.as_row()}
        for name, kinds in (*scored.items(), (_POOLED, pooled))
        for kind, evaluation in kinds.items()
    ]
    if args.output:
        with keeping(args.output):
            write_table(args.output, list(rows[0]), (row.values() for row in rows))
    if args.json:
        print(json.dumps({"format": "ava-evaluation", "version": 1, "scores": rows}, indent=1))
    else:
        _print_summary(pooled, [len(by_kind[kind]) for kind in pooled])
    return int(len(scored) < len(pairs))


def _score(pair: Pair, args: argparse.Namespace) -> dict[str, Evaluation]:
    """The scores of each kind of event that both the labels and the detections have."""
    from ava_torch.evaluation import evaluate
    from ava_torch.evaluation.files import extent_of, read_events

    options, unnamed = reading.from_arguments(args), args.kind or "vibrato"
    labels = read_events(pair.reference, unnamed, options, within := extent_of(pair))
    detections = read_events(pair.estimate, unnamed, options, within)
    kinds = [k for k in EVENT_KINDS if k in labels and k in detections and args.kind in (None, k)]
    if not kinds:
        cause = (
            f"marks {' and '.join(labels)}, but {pair.estimate[0].path} "
            f"marks {' and '.join(detections)}"
        )
        raise file_error(pair.reference[0].path, cause, "Check the two files, and --kind")
    return {k: evaluate(labels[k], detections[k], tolerance_s=args.tolerance) for k in kinds}


def _print_summary(pooled: dict[str, Evaluation], recordings: list[int]) -> None:
    columns = [evaluation.as_row() for evaluation in pooled.values()]
    lines = [["", *pooled], ["Recordings", *map(str, recordings)]]
    for key, title in _TITLES.items():
        values = [column[key] for column in columns]
        if any(value is not None for value in values):
            lines.append([title, *map(_cell, values)])
    print_table(lines)


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, int) else f"{value:.3f}"
