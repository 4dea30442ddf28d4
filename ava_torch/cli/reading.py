"""The flags that settle ambiguous files, for every command that reads them."""

import argparse
from dataclasses import fields

from ava_torch.io.options import DEFAULT_OPTIONS, PITCH_UNITS, TIME_UNITS, ReadOptions


def add_arguments(parser: argparse.ArgumentParser, *, labels: bool = False) -> None:
    """Add the flags for audio and pitch tables and, if the command reads them, for labels."""
    add = parser.add_argument_group("reading files, where they do not say").add_argument
    add("--channel", type=int, metavar="N", help="take this audio channel, from 1 (default: a mix)")
    add("--encoding", metavar="NAME", help="of text files, such as gbk or shift_jis")
    add("--time-unit", choices=TIME_UNITS, help="of the times in tables (default: s)")
    add("--pitch-unit", choices=PITCH_UNITS, help="of the pitches in tables (default: hz)")
    add(
        "--pitch-columns",
        metavar="LIST",
        help="a pitch table's columns in order, from time, pitch, confidence, voiced and _",
    )
    add(
        "--min-confidence",
        type=float,
        default=DEFAULT_OPTIONS.min_confidence,
        metavar="X",
        help="rows of a pitch table below this confidence are unvoiced (default: %(default)s)",
    )
    add("--keep-filler", action="store_true", help="do not look for pYIN's filler pitch in tables")
    add("--tier", metavar="NAME", help="the tier, JAMS annotation or label text to take")
    if labels:
        add(
            "--label-columns",
            metavar="LIST",
            help="a label table's columns in order, from start, end, duration, label and _",
        )


def from_arguments(args: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in fields(ReadOptions))
    return ReadOptions(**{name: getattr(args, name) for name in names if name in args})
