"""The records that pass between a corpus run and its workers."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ava_torch.analysis.derivation import with_current_measures
from ava_torch.core.device import is_out_of_memory
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.core.events import by_kind
from ava_torch.core.faults import machine_problem, own_fault
from ava_torch.core.match import Match
from ava_torch.core.records import Analysis, AnalysisWarning, Portamento, Trill, Vibrato
from ava_torch.core.settings import Settings
from ava_torch.following.rows import NoteRow, note_rows
from ava_torch.io.analysis import read_analysis
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
from ava_torch.io.options import ReadOptions
from ava_torch.store.keeping import keeping
from ava_torch.store.provenance import file_digest

if TYPE_CHECKING:
    from ava_torch.analysis.result import Result
    from ava_torch.analysis.sources import Sources


class Status(StrEnum):
    """What a run did about one analysis.

    Examples:
        >>> outcomes = analyze_corpus("missing.wav", "results", workers=1)
        >>> [outcome.name for outcome in outcomes if outcome.status == Status.FAILED]
        ['missing.wav']
    """

    ANALYSED = "analysed"
    SKIPPED = "skipped"
    EDITED = "edited"
    FAILED = "failed"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One analysis of a corpus run, without its curve; or an input that failed.

    Attributes:
        name: The input's name, which no other input of the run has.
        part: Such as ``part1``, when an input gives several analyses.
        status: ``analysed``; ``skipped``, as it was done already; ``edited`` by a person, here or
            elsewhere, and so taken as it is; or ``failed``.
        path: The analysis file.
        message: Why it failed, or in what way it may not be what was asked for.
        vibratos: Without their envelopes, so that a large corpus fits in memory.
        notes: Its rows of ``notes.csv``.
        match: How it follows the score, if there is one.

    Examples:
        >>> (outcome,) = analyze_corpus("missing.wav", "results", workers=1)
        >>> str(outcome.status), outcome.message
        ('failed', 'missing.wav: no such file. Check its name and folder.')
    """

    name: str
    part: str = ""
    status: Status
    path: Path | None = None
    message: str = ""
    duration_s: float = 0.0
    vibratos: tuple[Vibrato, ...] = ()
    portamenti: tuple[Portamento, ...] = ()
    trills: tuple[Trill, ...] = ()
    warnings: tuple[AnalysisWarning, ...] = ()
    notes: tuple[NoteRow, ...] = ()
    match: Match | None = None

    def load(self) -> Analysis:
        """Read the whole analysis. For an input that failed, raise its error."""
        if self.path is None:
            raise AvaError(self.message)
        return read_analysis(self.path)


class Pictures(NamedTuple):
    """How to draw beside each result: the file's suffix, and functions that can be pickled."""

    suffix: str
    of_analysis: Callable[[Analysis, Path], object]
    of_video: Callable[[Result, Path], object]

    def beside(self, result: Path) -> Path:
        return result.with_name(result.name.removesuffix(ANALYSIS_SUFFIX) + self.suffix)

    def draw(
        self, job: Job, target: Target, analysis: Analysis, video: Result | None = None
    ) -> str:
        """Draw the picture.

        Any warning about a kept file is returned, as a worker has no terminal.
        """
        remarks: list[str] = []
        with keeping(path := self.beside(target.path), say=remarks.append):
            if video:
                self.of_video(replace(video, analysis=replace(analysis, source=job.name)), path)
            else:
                titled = replace(analysis, source=f"{job.name} {target.part}".strip())
                self.of_analysis(titled, path)
        return " ".join(remarks)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What all the jobs of a run share.

    Attributes:
        redetect: Whether a saved analysis gets new detections, or is taken as it is.
        method: A digest of everything here that decides a result.
        device: Its name, which each worker looks up on its own machine.
    """

    settings: Settings
    reading: ReadOptions
    sources: Sources | None
    redetect: bool
    method: str
    device: str
    force: bool
    pictures: Pictures | None

    def method_of(self, job: Job) -> str:
        if job.kind == Kind.ANALYSIS and not (self.redetect or self.sources):
            return ""
        if job.corrected is None:
            return self.method
        return hashlib.sha256(f"{self.method} {file_digest(job.corrected)}".encode()).hexdigest()


class Target(NamedTuple):
    """One analysis that an input gives, and where it goes."""

    part: str
    path: Path


@dataclass(frozen=True)
class Job:
    """An input. The survey settles its kind, and fills in the rest.

    Attributes:
        outdated: The targets that hold a person's work on an earlier take of the same name.
        related: The saved analyses, anywhere, that may hold its corrections.
        corrected: With a score, the corrected analysis from which the soloist's starts.
    """

    path: Path
    name: str
    kind: Kind
    targets: tuple[Target, ...]
    digest: str = ""
    outdated: tuple[Path, ...] = ()
    related: tuple[Path, ...] = ()
    corrected: Path | None = None
    duration_s: float = 0.0


def outcome_of(
    job: Job, target: Target, analysis: Analysis, status: Status, message: str = ""
) -> Outcome:
    summary = summary_of(analysis, job.name, target.part, status)
    return replace(summary, path=target.path, message=message)


def summary_of(analysis: Analysis, name: str, part: str, status: Status) -> Outcome:
    """What the tables need of an analysis."""
    analysis = with_current_measures(analysis)
    events = by_kind(lambda kind: kind.of(analysis))
    events["vibratos"] = tuple(replace(vibrato, envelope_st=()) for vibrato in analysis.vibratos)
    return Outcome(
        name=name,
        part=part,
        status=status,
        duration_s=analysis.pitch.end_s - analysis.pitch.start_s,
        warnings=analysis.warnings,
        notes=note_rows(analysis),
        match=analysis.match,
        **events,
    )


def failure_of(job: Job, error: BaseException) -> list[Outcome]:
    """Turn an error into its input's outcome.

    A usage error would fail them all, so it is raised.
    """
    if isinstance(error, UsageError):
        raise error
    if is_out_of_memory(error):
        remedy = "Use fewer --workers or --device cpu, or split the file"
        error = file_error(job.path, "ran out of memory by itself", remedy)
    elif not isinstance(error, AvaError):
        error = AvaError(machine_problem(error) or own_fault(error))
    message = str(error)
    if not message.startswith((str(job.path), *(str(target.path) for target in job.targets))):
        message = f"{job.path}: {message}"
    return [Outcome(name=job.name, status=Status.FAILED, message=message)]
