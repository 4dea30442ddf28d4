"""A user's own labelled recordings, pitch tables and corrected analyses, as training examples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ava_torch.analysis.load import Loader
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.events import LEARNED_KINDS
from ava_torch.core.records import Region
from ava_torch.core.span import Span
from ava_torch.io.annotations.labels import labelled_kinds, read_labels
from ava_torch.io.kinds import Kind
from ava_torch.io.paths import real_path
from ava_torch.io.text import read_head
from ava_torch.store.discover import Input, find_inputs
from ava_torch.store.naming import Namesakes, names_a_recording, recording_name
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import read_saved
from ava_torch.training.checked import checked_example, labelled_s, with_label_weight
from ava_torch.training.examples import Example

# Tony leaves unvoiced rows out, so a table may end before its last label does.
_TABLE_OVERHANG_S = 0.5


class Collection(NamedTuple):
    """The examples, each under the file that gave its curve; every file seen; what was left out.

    Attributes:
        checked: False if there are only a detector's own guesses to go on.
    """

    examples: dict[Path, Example]
    files: list[Path]
    remarks: list[str]
    checked: bool


def collect_examples(
    paths: Sequence[Path], kind: str | None = None, loader: Loader | None = None
) -> Collection:
    """Pair each recording or pitch table with the label files named after it, and add analyses.

    Args:
        kind: What labels mark when neither they nor their file's name say.

    Raises:
        AvaError: Listing every file that is at fault.
    """
    if missing := [path for path in paths if not path.exists()]:
        raise file_error(missing[0], "no such file or folder", "Check the name")
    loader = loader or Loader()
    reading = loader.reading
    kinds = (Kind.AUDIO, Kind.PITCH_TABLE, Kind.LABELS, Kind.OTHER)
    found = [item for item in find_inputs(paths, reading, kinds=kinds) if names_a_recording(item)]
    for item in found:
        # An unreadable file must raise its error, and not be reported as having no labels.
        read_head(item.path, 0)
    curves = [item for item in found if item.kind in kinds[:2]]
    labels = [item for item in found if item.kind in kinds[2:]]
    analyses = [
        i.path for i in find_inputs(paths, kinds=[Kind.ANALYSIS]) if i.kind == Kind.ANALYSIS
    ]

    corrections = {
        i.path: loader.results.correction(i.path, reading) for i in curves if loader.results
    }
    stand_ins = {real_path(c.path): source for source, c in corrections.items() if c.path}
    # An analysis of a corrected recording counts only if it is the one that holds the corrections.
    outranked = {real_path(source) for source in stand_ins.values()}
    analyses = [path for path in analyses if outranked.isdisjoint(origin_of(path).paths)]
    analyses = [*{real_path(p): p for p in (*stand_ins, *analyses)}.values()]

    examples, faults = {}, []
    paired = _pair(curves, labels)
    for item, label_files in paired.items():
        try:
            examples[item.path] = _example_from_labels(
                item, label_files, kind, replace(loader, results=None)
            )
        except AvaError as error:
            faults.append(str(error))
    corrected: dict[Path, Example] = {}
    uncorrected: dict[Path, Example] = {}
    for path in analyses:
        try:
            example, edited = _example_from_analysis(path)
            (corrected if edited else uncorrected)[path] = example
        except AvaError as error:
            faults.append(str(error))
    if faults:
        raise AvaError("\n".join(dict.fromkeys(faults)))

    used = {path for label_files in paired.values() for path in label_files}
    lone = [item.path for item in labels if item.kind == Kind.LABELS and item.path not in used]
    remarks = [found.remark for found in corrections.values() if found.remark]
    remarks += [f"{path}: left out, as no recording has its name." for path in lone]
    if not analyses:
        remarks += [f"{i.path}: left out, as it has no labels." for i in curves if i not in paired]
    for path, example in corrected.items():
        if (source := stand_ins.get(path)) and (labelled := examples.pop(source, None)):
            remarks.append(f"{source}: its label files go before the corrections of their kind.")
            example = _override_labels(example, labelled)
        if any(labelled_s(example, kind) for kind in LEARNED_KINDS.values()):
            examples[path] = example
        else:
            remarks.append(f"{path}: left out, as none of its events has been checked.")
    # A detector learns nothing from its own guesses, so they count only if there is nothing else.
    checked = bool(examples or corrected)
    fate = "left out, as" if checked else "used, although"
    remarks += [f"{path}: {fate} nobody has corrected it." for path in uncorrected]
    files = [item.path for item in found] + analyses
    examples = {
        path: with_label_weight(e) for path, e in (examples if checked else uncorrected).items()
    }
    return Collection(examples, files, remarks, checked)


def _override_labels(example: Example, labelled: Example) -> Example:
    for kind in LEARNED_KINDS.values():
        if (events := kind.of(labelled)) is not None:
            example = example.with_labels(kind, events)
    return example


def _pair(curves: list[Input], labels: list[Input]) -> dict[Input, list[Path]]:
    """Pair label files with the curves of the same name, preferring those in the same folder."""
    by_name = defaultdict(list)
    for item in curves:
        by_name[_whole_name(item)].append(item)
    namesakes, paired = Namesakes(by_name), defaultdict(list)
    for label in labels:
        for name in namesakes.of(_whole_name(label)):
            for item in by_name[name]:
                paired[item].append(label.path)
    return dict(paired)


def _whole_name(item: Input) -> PurePosixPath:
    return recording_name(item._replace(name=item.path.absolute().as_posix()))


def _example_from_labels(
    item: Input, label_files: list[Path], unnamed_kind: str | None, loader: Loader
) -> Example:
    curve, reading = loader.curve(item.path), loader.reading
    overhang_s = _TABLE_OVERHANG_S if item.kind == Kind.PITCH_TABLE else 0
    within = Span(curve.start_s, curve.end_s + overhang_s)
    events: dict[str, tuple[Region, ...]] = {}
    for path in label_files:
        for kind in labelled_kinds(path, reading) or (unnamed_kind,):
            if kind is None:
                remedy = "Add _vibratos or _portamenti to its name, or give --kind"
                raise file_error(path, "does not say what it marks", remedy)
            regions = read_labels(path, kind, reading, within=within)
            if events.setdefault(kind, regions) is not regions:
                cause = f"is a second file of {kind} labels for {item.path.name}"
                raise file_error(path, cause, "Move one away")
    return Example(curve, events.get("vibrato"), events.get("portamento"))


def _example_from_analysis(path: Path) -> tuple[Example, bool]:
    """The example in a saved analysis, and whether a person made or checked its labels."""
    saved = read_saved(path)
    analysis, curve = saved.analysis, saved.analysis.pitch
    for event in (*analysis.vibratos, *analysis.portamenti):
        if event.end_s <= curve.start_s or event.start_s >= curve.end_s:
            cause = f"the event at {event.start_s:g} s lies outside the pitch curve"
            raise file_error(path, cause, "Correct or remove it")
    if saved.edited or not LEARNED_KINDS.keys() & analysis.settings.keys():
        return checked_example(analysis), True
    return Example(curve, analysis.vibratos, analysis.portamenti), False
