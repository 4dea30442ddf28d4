"""Expanding ``*.wav``, which Windows's shells leave to the program."""

import argparse
import glob
import os
from pathlib import Path

from ava_torch.core.errors import UsageError

_OUTPUTS = ("output", "curve")


def expand_wildcards(args: argparse.Namespace) -> None:
    """Expand the wildcards in every input path, and in the groups of ``ava compare``."""
    for name, value in vars(args).items():
        if name == "groups":
            setattr(args, name, [group for word in value for group in _groups(word)])
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            setattr(args, name, [Path(found) for item in value for found in _matches(str(item))])
        elif isinstance(value, Path) and name not in _OUTPUTS:
            if len(found := _matches(str(value))) > 1:
                raise UsageError(f"{value} matches {len(found)} files. Name one of them.")
            setattr(args, name, Path(found[0]))


def _matches(word: str) -> list[str]:
    """The paths that a word matches, or the word itself if it exists or matches nothing.

    Brackets are taken literally, as on Windows.
    """
    if os.path.lexists(word) or not {"*", "?"} & {*word}:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]  # noqa: PTH207


def _groups(word: str) -> list[str]:
    name, named, pattern = word.partition("=")
    if named and not os.path.lexists(word):
        return [f"{name}={found}" for found in _matches(pattern)]
    return _matches(word)
