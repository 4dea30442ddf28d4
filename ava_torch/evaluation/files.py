"""Pairing labels with detections, in files or folders, and reading the events of each."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ava_torch.core.errors import file_error
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import Region
from ava_torch.io.analysis import read_analysis
from ava_torch.io.annotations.labels import labelled_kinds, read_labels
from ava_torch.io.discover import Input, find_inputs
from ava_torch.io.kinds import Kind
from ava_torch.io.naming import names_a_recording, recording_name
from ava_torch.io.options import ReadOptions

_NOT_LABELS = {Kind.AUDIO: "a recording", Kind.PITCH_TABLE: "a pitch table", Kind.SCORE: "a score"}


class Pair(NamedTuple):
    """The files that hold one recording's labels, and those that hold its detections."""

    name: str
    reference: list[Input]
    estimate: list[Input]


class Pairing(NamedTuple):
    pairs: list[Pair]
    unpaired: list[Path]


def pair_files(reference: Path, estimate: Path, options: ReadOptions) -> Pairing:
    """Two files are a pair whatever their names. In folders, the recording's name pairs them.

    ``take_vibratos.csv``, ``take.TextGrid`` and ``take.wav.ava.json`` all belong to ``take``.
    Sub-folders count only where a name occurs in more than one.
    """
    labels, detections = _recordings(reference, options), _recordings(estimate, options)
    if not reference.is_dir() and not estimate.is_dir():
        return Pairing([Pair(estimate.name, *labels.values(), *detections.values())], [])

    pairs = []
    labels_by_stem, detections_by_stem = _by_stem(list(labels)), _by_stem(list(detections))
    for name in list(labels):
        namesakes = detections_by_stem[name.name]
        unique = len(namesakes) == len(labels_by_stem[name.name]) == 1
        if (partner := namesakes[0] if unique else name) in detections:
            pairs.append(Pair(str(name), labels.pop(name), detections.pop(partner)))
    if not pairs:
        remedy = "Name them after the same recording, as in take_vibratos.csv and take.wav.ava.json"
        raise file_error(estimate, f"nothing here is named like labels in {reference}", remedy)
    # Against a single file, the rest of a folder is not meant to have a partner.
    both = reference.is_dir() and estimate.is_dir()
    left = [*labels.values(), *detections.values()] if both else []
    return Pairing(pairs, [item.path for items in left for item in items])


def read_events(
    files: Sequence[Input], unnamed_kind: str, options: ReadOptions
) -> dict[str, tuple[Region, ...]]:
    """The events of each kind that the files speak of. An analysis goes before label files.

    Labels that do not say what they mark are taken as ``unnamed_kind``.
    """
    files = [item for item in files if item.kind == Kind.ANALYSIS] or files
    events: dict[str, tuple[Region, ...]] = {}
    for item in files:
        found = _events_in(item, unnamed_kind, options)
        if repeated := sorted(found.keys() & events.keys()):
            cause = f"is a second file with {repeated[0]} labels for the same recording"
            raise file_error(item.path, cause, "Move one away, or evaluate it by itself")
        events |= found
    return events


def _events_in(
    item: Input, unnamed_kind: str, options: ReadOptions
) -> dict[str, tuple[Region, ...]]:
    if item.kind == Kind.ANALYSIS:
        analysis = read_analysis(item.path)
        return {name: kind.of(analysis) for name, kind in EVENT_KINDS.items()}
    if item.kind in _NOT_LABELS:
        remedy = "Give labels, or the result of `ava analyze`"
        raise file_error(item.path, f"is {_NOT_LABELS[item.kind]}", remedy)
    kinds = labelled_kinds(item.path, options) or (unnamed_kind,)
    return {kind: read_labels(item.path, kind, options) for kind in kinds}


def _recordings(path: Path, options: ReadOptions) -> dict[PurePosixPath, list[Input]]:
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises for a name that is too long.
        raise file_error(path, "no such file or folder", "Check the name")
    recordings = defaultdict(list)
    for item in find_inputs([path], options, kinds=(Kind.ANALYSIS, Kind.LABELS, Kind.OTHER)):
        if item.path == path or names_a_recording(item):
            recordings[recording_name(item)].append(item)
    return dict(recordings)


def _by_stem(names: Sequence[PurePosixPath]) -> dict[str, list[PurePosixPath]]:
    namesakes = defaultdict(list)
    for name in names:
        namesakes[name.name].append(name)
    return namesakes
