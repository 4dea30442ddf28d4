"""The flags of every command that analyses: how, where, and whether to take corrections."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ava_torch.cli import reading
from ava_torch.cli.terminal import tell
from ava_torch.core.device import DEVICES
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.settings import PORTAMENTO_METHODS, PRESETS, TRACKERS, VIBRATO_METHODS, Settings
from ava_torch.core.wording import summarise

if TYPE_CHECKING:
    from ava_torch.analysis.load import Loader, OnProgress
    from ava_torch.core.records import Analysis

_BATCH_SIZE = 16


def add_arguments(parser: argparse.ArgumentParser, *, detecting: bool = True) -> None:
    """Add a flag for each field of ``Settings``; without ``detecting``, for the pitch alone."""
    add, default = parser.add_argument_group("how to analyse").add_argument, Settings()
    add(
        "--tracker",
        choices=TRACKERS,
        help="pyin for one clean line, melody for a soloist with accompaniment, a hall or noise "
        f"(default: {default.tracker}, which chooses)",
    )
    for flag, end, hz in (
        ("fmin", "lowest", default.fmin_hz),
        ("fmax", "highest", default.fmax_hz),
    ):
        words = f"the {end} pitch to track (default: {hz:g})"
        add(f"--{flag}", dest=f"{flag}_hz", type=float, metavar="HZ", help=words)
    add(
        "--device",
        default="auto",
        metavar="D",
        help=f"the processor to use: {', '.join(DEVICES)} (default: auto, a GPU if there is one)",
    )
    add(
        "--ignore-corrections",
        action="store_true",
        help="do not look for a recording's corrected analysis",
    )
    reading.add_arguments(parser, labels=not detecting)
    if not detecting:
        return
    pair: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    add(
        "--vibrato",
        choices=VIBRATO_METHODS,
        help="how to find vibrato: with a neural network, with thresholds on rate and extent, "
        f"or with Bayes' rule (default: {default.vibrato})",
    )
    add(
        "--portamento",
        choices=PORTAMENTO_METHODS,
        help="how to find slides: with a neural network, or with a hidden Markov model that was "
        f"set by hand (rules) or fitted to labels (gmm) (default: {default.portamento})",
    )
    add("--checkpoint", metavar="FILE", help="weights from `ava train`, for the learned detectors")
    add(
        "--preset",
        choices=PRESETS,
        help="with --vibrato tree: accept the rates and extents that are usual for this instrument",
    )
    add(
        "--rate-range",
        dest="rate_range_hz",
        **pair,
        help="with --vibrato tree: accept these rates, in Hz",
    )
    add(
        "--extent-range",
        dest="extent_range_st",
        **pair,
        help="with --vibrato tree: accept these extents (half of peak to trough), in semitones",
    )
    add(
        "--gmm-energy",
        action="store_true",
        default=None,
        help="with --portamento gmm: use the loudness as well as the pitch",
    )


def settings_from(args: argparse.Namespace) -> Settings | None:
    """The settings that the flags choose, or ``None`` if no such flag was given."""
    names = (field.name for field in fields(Settings))
    chosen = {name: value for name in names if (value := vars(args).get(name)) is not None}
    return Settings(**chosen) if chosen else None


def loader_from(args: argparse.Namespace, places: Iterable[Path]) -> Loader:
    """A loader that looks for corrections in these places too."""
    settings, options = settings_from(args), reading.from_arguments(args)

    from ava_torch.analysis.device import working_device
    from ava_torch.analysis.load import Loader, with_checked_weights
    from ava_torch.store.results import Results

    return Loader(
        settings=settings and with_checked_weights(settings),
        reading=options,
        device=working_device(args.device),
        results=None if args.ignore_corrections else Results(places),
    )


def performances(loader: Loader, paths: Sequence[Path]) -> list[Path]:
    """The files to learn a style from."""
    if not (found := loader.performances(paths)):
        cause = "holds no recording, pitch table or analysis"
        raise file_error(paths[0], cause, "Choose another folder")
    return [item.path for item in found]


def melodies(
    loader: Loader, paths: Sequence[Path], heard: OnProgress | None = None
) -> Iterator[Analysis | AvaError]:
    """Yield each file's analysis, or an error if the file is unreadable or has no notes."""
    for start in range(0, len(paths), _BATCH_SIZE):
        batch = paths[start : start + _BATCH_SIZE]
        for path, found in zip(batch, loader.analyses(batch, heard), strict=True):
            if isinstance(found, AvaError):
                yield found
            elif found.notes:
                for sentence in summarise(found.warnings):
                    tell(f"{path}, {sentence}")
                yield found
            else:
                remedy = "Use a recording of a pitched melody"
                yield file_error(path, "no pitch was found in it", remedy)


def melody(loader: Loader, path: Path, heard: OnProgress | None = None) -> Analysis:
    if isinstance(found := next(melodies(loader, [path], heard)), AvaError):
        raise found
    return found
