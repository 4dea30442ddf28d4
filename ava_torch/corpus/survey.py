"""Before any analysis: what is done, what a person has edited, and how long the rest is."""

import os
from dataclasses import replace
from pathlib import Path

from ava_torch.core.errors import AvaError, file_error
from ava_torch.corpus.jobs import Job, Outcome, Plan, Status, Target, failure_of, outcome_of
from ava_torch.corpus.provenance import Saved, file_digest, read_saved
from ava_torch.io.audio import open_audio
from ava_torch.io.discover import PERFORMANCES
from ava_torch.io.kinds import Kind, input_kind

_TEXT_BYTES_PER_S = 3000  # About 17 bytes a frame, in a table or an analysis.
_UNKNOWN_S = 600.0  # Long enough to be read block by block.


def survey(plan: Plan, jobs: list[Job]) -> list[Job | list[Outcome]]:
    """For each job, its outcomes if nothing is left to compute, or else the job, ready to run."""
    found: list[Job | list[Outcome]] = []
    for job in jobs:
        try:
            found.append(_survey_one(plan, job))
        except AvaError as error:
            found.append(failure_of(job, error))
    return found


def standing(plan: Plan, job: Job, target: Target) -> Outcome | None:
    """The outcome of a target that need not or must not be written; otherwise ``None``."""
    if (saved := _previous(target.path)) is None:
        return None
    provenance = saved.analysis.provenance
    same_input = provenance.get("input_sha256") == job.digest
    current = same_input and provenance.get("method_sha256") == plan.method_of(job)
    message = ""
    if job.path.samefile(target.path):
        status = Status.EDITED if saved.edited else Status.SKIPPED
        if plan.redetect and provenance.get("method_sha256") != plan.method:
            message = "is an input, so it keeps its own settings. Choose another output folder."
    elif not same_input and (owner := _other_owner(plan, job, target, saved)):
        cause = f"its result {target.path} belongs to {owner}"
        raise file_error(job.path, cause, "Name both in one run, or choose another output folder")
    elif _is_precious(job, saved):
        status = Status.EDITED
        if not current:
            message = "keeps its edits, though made from another input or with other settings."
    elif current and not plan.force and not _needs_sources_to_draw(plan, target):
        status = Status.SKIPPED
    else:
        return None
    if plan.pictures and _is_older(plan.pictures.beside(target.path), target.path):
        plan.pictures.draw(job, target, saved.analysis)
    return outcome_of(job, target, saved.analysis, status, message and f"{target.path} {message}")


def _survey_one(plan: Plan, job: Job) -> Job | list[Outcome]:
    job = replace(job, digest=file_digest(job.path))
    if job.kind not in PERFORMANCES and not plan.sources:
        job = replace(job, kind=input_kind(job.path, plan.reading))
    outcomes = [standing(plan, job, target) for target in job.targets]
    if all(outcomes):
        return list(filter(None, outcomes))
    if plan.sources:
        return replace(job, duration_s=_UNKNOWN_S)
    if job.kind == Kind.AUDIO:
        duration_s = open_audio(job.path, plan.reading).duration_s or _UNKNOWN_S
    else:
        duration_s = job.path.stat().st_size / _TEXT_BYTES_PER_S
    return replace(job, duration_s=duration_s)


def _previous(path: Path) -> Saved | None:
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113 - Never raises.
        return None
    try:
        return read_saved(path)
    except AvaError as error:
        raise AvaError(
            f"{error} It may hold someone's edits, so it is replaced only once you delete it."
        ) from error


def _is_precious(job: Job, saved: Saved) -> bool:
    """Whether it may hold a person's work, which nothing could bring back."""
    if not saved.sealed:
        return True
    # Our own copy of an edited analysis follows its original.
    original = Path(str(saved.analysis.provenance.get("input")))
    return saved.analysis.edited and (job.kind, job.path.name) != (Kind.ANALYSIS, original.name)


def _other_owner(plan: Plan, job: Job, target: Target, saved: Saved) -> Path | None:
    """The file of the same name that an earlier run made this result from, if it is still there."""
    if plan.force and not _is_precious(job, saved):
        return None
    made_from = str(saved.analysis.provenance.get("input", ""))
    owner = Path(os.path.normpath(target.path.parent.resolve() / made_from))
    is_there = os.path.isfile(owner)  # noqa: PTH113
    return owner if is_there and not owner.samefile(job.path) else None


def _needs_sources_to_draw(plan: Plan, target: Target) -> bool:
    """A video's picture shows the hand, which the analysis file does not hold."""
    if not (plan.pictures and plan.sources and plan.sources.video):
        return False
    return _is_older(plan.pictures.beside(target.path), target.path)


def _is_older(path: Path, than: Path) -> bool:
    return not path.exists() or path.stat().st_mtime_ns < than.stat().st_mtime_ns
