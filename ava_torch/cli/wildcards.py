"""Expanding ``*.wav``, which Windows's shells leave to the program."""

import argparse
import glob
import os
from pathlib import Path


def expand_wildcards(args: argparse.Namespace) -> None:
    """In every list of paths, and in the groups of ``ava compare``."""
    for name, value in vars(args).items():
        if name == "groups":
            setattr(args, name, [group for word in value for group in _groups(word)])
        elif isinstance(value, list) and all(isinstance(item, Path) for item in value):
            setattr(args, name, [Path(found) for item in value for found in _matches(str(item))])


def _matches(word: str) -> list[str]:
    """A name that exists, or that matches nothing, stays. Brackets are no wildcard on Windows."""
    if os.path.lexists(word) or not {"*", "?"} & {*word}:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]  # noqa: PTH207


def _groups(word: str) -> list[str]:
    name, named, pattern = word.partition("=")
    if named and not os.path.lexists(word):
        return [f"{name}={found}" for found in _matches(pattern)]
    return _matches(word)
