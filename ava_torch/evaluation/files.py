"""Pairing labels with detections, in files or folders, and reading the events of each."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ava_torch.core.errors import file_error
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import Region
from ava_torch.core.span import Span
from ava_torch.io.analysis import read_analysis
from ava_torch.io.annotations.labels import labelled_kinds, read_labels
from ava_torch.io.kinds import Kind
from ava_torch.io.options import ReadOptions
from ava_torch.io.text import read_head
from ava_torch.store.discover import Input, find_inputs
from ava_torch.store.naming import Namesakes, names_a_recording, recording_name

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
    """Pair labels with detections. Two files always pair; in folders, their names must match.

    ``take_vibratos.csv``, ``take.TextGrid`` and ``take.wav.ava.json`` all belong to ``take``.
    Sub-folders count only where a name occurs in more than one.
    """
    labels, detections = _recordings(reference, options), _recordings(estimate, options)
    if not reference.is_dir() and not estimate.is_dir():
        return Pairing([Pair(estimate.name, *labels.values(), *detections.values())], [])

    pairs = []
    among_labels, among_detections = Namesakes(labels), Namesakes(detections)
    for name in list(labels):
        partners = among_detections.of(name)
        if len(partners) == 1 and among_labels.of(partners[0]) == [name]:
            pairs.append(Pair(str(name), labels.pop(name), detections.pop(partners[0])))
    if not pairs:
        remedy = "Name them after the same recording, as in take_vibratos.csv and take.wav.ava.json"
        raise file_error(estimate, f"nothing here is named like labels in {reference}", remedy)
    # If one side is a single file, the other files of the folder are not reported as unpaired.
    both = reference.is_dir() and estimate.is_dir()
    left = [*labels.values(), *detections.values()] if both else []
    return Pairing(pairs, [item.path for items in left for item in items])


def extent_of(pair: Pair) -> Span | None:
    """The recording's extent, if an analysis of its audio gives it. A table may end too early."""
    saved = [item for item in (*pair.estimate, *pair.reference) if item.kind == Kind.ANALYSIS]
    if not saved or (curve := read_analysis(saved[0].path).pitch).energy is None:
        return None
    return Span(curve.start_s, curve.end_s)


def read_events(
    files: Sequence[Input], unnamed_kind: str, options: ReadOptions, within: Span | None = None
) -> dict[str, tuple[Region, ...]]:
    """The events of each kind in the files. An analysis takes priority over label files.

    Labels that do not say what they mark are taken as ``unnamed_kind``.
    """
    files = [item for item in files if item.kind == Kind.ANALYSIS] or files
    events: dict[str, tuple[Region, ...]] = {}
    for item in files:
        found = _events_in(item, unnamed_kind, options, within)
        if repeated := sorted(found.keys() & events.keys()):
            cause = f"is a second file with {repeated[0]} labels for the same recording"
            raise file_error(item.path, cause, "Move one away, or evaluate it by itself")
        events |= found
    return events


def _events_in(
    item: Input, unnamed_kind: str, options: ReadOptions, within: Span | None
) -> dict[str, tuple[Region, ...]]:
    if item.kind == Kind.ANALYSIS:
        analysis = read_analysis(item.path)
        return {name: kind.of(analysis) for name, kind in EVENT_KINDS.items()}
    if item.kind in _NOT_LABELS:
        remedy = "Give labels, or the result of `ava analyze`"
        raise file_error(item.path, f"is {_NOT_LABELS[item.kind]}", remedy)
    kinds = labelled_kinds(item.path, options) or (unnamed_kind,)
    return {kind: read_labels(item.path, kind, options, within=within) for kind in kinds}


def _recordings(path: Path, options: ReadOptions) -> dict[PurePosixPath, list[Input]]:
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises for a name that is too long.
        raise file_error(path, "no such file or folder", "Check the name")
    recordings = defaultdict(list)
    for item in find_inputs([path], options, kinds=(Kind.ANALYSIS, Kind.LABELS, Kind.OTHER)):
        if item.path == path or names_a_recording(item):
            # An unreadable file must raise its error, and not be reported as having no partner.
            read_head(item.path, 0)
            recordings[recording_name(item)].append(item)
    return dict(recordings)
