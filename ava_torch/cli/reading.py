"""The flags that settle ambiguous files, for every command that reads them."""

import argparse
from dataclasses import fields

from ava_torch.io.options import DEFAULT_OPTIONS, PITCH_UNITS, TIME_UNITS, ReadOptions


def add_arguments(parser: argparse.ArgumentParser, *, labels: bool = False) -> None:
    """Add the flags for audio and pitch tables and, if the command reads them, for labels."""
    add = parser.add_argument_group("how to read a file that is ambiguous").add_argument
    add(
        "--channel",
        type=int,
        metavar="N",
        help="use only this audio channel, counted from 1 (default: a mix of all)",
    )
    add("--encoding", metavar="NAME", help="the encoding of text files, such as gbk or shift_jis")
    add("--time-unit", choices=TIME_UNITS, help="the unit of the times in tables (default: s)")
    add("--pitch-unit", choices=PITCH_UNITS, help="the unit of the pitches in tables (default: hz)")
    add(
        "--pitch-columns",
        metavar="LIST",
        help="name a pitch table's columns in order, with commas between: each is time, pitch, "
        "confidence, voiced, or _ to skip it",
    )
    add(
        "--min-confidence",
        type=float,
        default=DEFAULT_OPTIONS.min_confidence,
        metavar="X",
        help="rows of a pitch table below this confidence count as having no pitch "
        "(default: %(default)s)",
    )
    add(
        "--keep-filler",
        action="store_true",
        help="keep the flat pitches that pYIN writes into a table during rests, "
        "which are otherwise removed",
    )
    add(
        "--tier",
        metavar="NAME",
        help="read only the tier, sheet, JAMS annotation or labels of this name",
    )
    if labels:
        add(
            "--label-columns",
            metavar="LIST",
            help="name a label table's columns in order, with commas between: each is start, end, "
            "duration, label, or _ to skip it",
        )


def from_arguments(args: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in fields(ReadOptions))
    return ReadOptions(**{name: getattr(args, name) for name in names if name in args})
