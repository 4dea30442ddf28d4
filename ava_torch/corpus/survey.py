"""Before analysing, find out what is done, what a person has edited, and how long the rest is."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ava_torch.analysis.following import on_score
from ava_torch.analysis.score import remembered_cast, score_link
from ava_torch.analysis.sources import cast_of, has_soloist, soloist_of
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.records import Analysis
from ava_torch.corpus.jobs import Job, Outcome, Plan, Status, Target, failure_of, outcome_of
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.io.analysis import read_analysis
from ava_torch.io.audio.files import open_audio
from ava_torch.io.audio.fingerprint import SOUND_KEYS, sound_provenance
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.paths import is_file, is_same, real_path
from ava_torch.store.discover import PERFORMANCES
from ava_torch.store.origin import origin_of, shaping_path
from ava_torch.store.provenance import (
    COPIED_FROM,
    Saved,
    file_digest,
    path_from,
    provenance_of,
    read_saved,
    write_sealed,
)
from ava_torch.store.recognition import has_same_content, is_made_from, is_of_channel
from ava_torch.store.recordings import recording_stream
from ava_torch.store.results import CorrectionLookup, find_correction

_TEXT_BYTES_PER_S = 3000  # About 17 bytes a frame, in a table or an analysis.
_UNKNOWN_S = 600.0  # Long enough to be read block by block.


Step = Callable[[Plan, Job], Job | list[Outcome]]


def take_step(step: Step, plan: Plan, jobs: list[Job]) -> list[Job | list[Outcome]]:
    """Run a step on each job. It gives the job's outcomes, or the job for the next step."""
    found: list[Job | list[Outcome]] = []
    for job in jobs:
        try:
            found.append(step(plan, job))
        except AvaError as error:
            found.append(failure_of(job, error))
    return found


def identify(plan: Plan, job: Job) -> Job:
    job = replace(job, digest=file_digest(job.path))
    if job.kind not in PERFORMANCES and not (plan.sources and plan.sources.video):
        job = replace(job, kind=input_kind(job.path, plan.reading))
    outdated = (target.path for target in job.targets if _is_outdated(plan, job, target))
    return replace(job, outdated=tuple(outdated))


def _is_outdated(plan: Plan, job: Job, target: Target) -> bool:
    """Whether the target holds corrections or shapes that were made for another take or channel."""
    if job.kind == Kind.ANALYSIS:
        return False
    is_shaped = is_file(shaping_path(target.path))
    if not is_file(target.path):
        return is_shaped
    origin = origin_of(target.path)
    is_same_file = job.digest in origin.digests
    is_plain = is_same_file and origin.channel == (plan.reading.channel or 0)
    if not origin.digests or is_plain or not (saved := _read_previous_result(target.path)):
        return False
    if not (is_shaped or _may_hold_edits(job, saved)):
        return False
    if not is_same_file and _other_owner(plan, job, target, saved):
        return False
    is_same_take = is_same_file or has_same_content(target.path, job.path, plan.reading)
    return not (is_same_take and is_of_channel(target.path, job.path, plan.reading))


def provenance_for(plan: Plan, job: Job, target: Target) -> dict[str, Any]:
    """The provenance of a new analysis.

    A video gets no digest of its sound, because two different videos may share their sound.
    """
    provenance = provenance_of(job.path, target.path, job.digest, plan.method_of(job))
    if job.kind == Kind.AUDIO and not (plan.sources and plan.sources.video):
        provenance |= sound_provenance(job.path, plan.reading)
    if cast := cast_of(plan.sources):
        provenance |= score_link(cast, target.path)
    return provenance


def existing_outcome(plan: Plan, job: Job, target: Target) -> Outcome | None:
    """The outcome of a target that need not or must not be computed; otherwise ``None``."""
    saved = _read_previous_result(target.path)
    provenance = saved.analysis.provenance if saved else {}
    same_input = provenance.get("input_sha256") == job.digest
    if saved and not same_input and _may_hold_edits(job, saved):
        # Only a corrected result is matched by its sound. Any other is analysed again, so that
        # later runs can recognise the file without decoding it.
        same_input = is_made_from(target.path, job.path, job.digest)
    current = same_input and provenance.get("method_sha256") == plan.method_of(job)
    corrected, message, _ = correction_of(plan, job, target)
    is_old_copy = saved and saved.sealed and same_input and corrected
    if saved and is_same(job.path, target.path):
        status, message = Status.EDITED if saved.edited else Status.SKIPPED, ""
        if plan.redetect and provenance.get("method_sha256") != plan.method:
            message = f"{target.path} is an input, so it keeps its own settings. "
            message += "Choose another output folder."
    elif saved and not same_input and (owner := _other_owner(plan, job, target, saved)):
        cause = f"its result {target.path} belongs to {owner}"
        raise file_error(job.path, cause, "Name both in one run, or choose another output folder")
    elif saved and _may_hold_edits(job, saved) and not is_old_copy:
        status = Status.EDITED
        if corrected:  # The older edits stay in their file, and every command uses the later ones.
            saved, target = read_saved(corrected), target._replace(path=corrected)
        else:
            message = f"{message} {target.path} keeps its edits".lstrip()
            message += (
                "." if current else ", though made from another input or with other settings."
            )
    elif corrected and not _is_soloist(plan, target):
        saved, status = _copy_correction(corrected, job, target, saved), Status.EDITED
    elif saved and current and not plan.force and not _needs_sources_to_draw(plan, target):
        status = Status.SKIPPED
    else:
        return None
    analysis = _on_score(plan, target, saved.analysis) if saved.edited else saved.analysis
    if plan.pictures and _is_older(plan.pictures.beside(target.path), target.path):
        message = f"{message} {plan.pictures.draw(job, target, analysis)}".strip()
    return outcome_of(job, target, analysis, status, message)


def _on_score(plan: Plan, target: Target, kept: Analysis) -> Analysis:
    """Match an edited result to this run's score for the tables. The file on disk is unchanged."""
    if (cast := cast_of(plan.sources)) is None:
        return kept
    part = int(target.part.removeprefix("part")) if target.part else cast.soloist
    try:
        return on_score(kept, cast.score, part, recording_stream(target.path, kept))
    except ScoreMismatch as error:
        cause = f"holds edits, and does not match the score {cast.path}: {error}"
        raise file_error(target.path, cause, "Choose another output folder") from error


def _is_soloist(plan: Plan, target: Target) -> bool:
    """Whether the target is the leading line on a score, and so starts from its corrections."""
    return has_soloist(plan.sources) and target.part in ("", soloist_of(plan.sources))


def correction_of(plan: Plan, job: Job, target: Target) -> CorrectionLookup:
    """Find a corrected analysis of the target's line that lies elsewhere than at the target."""
    lines = {"", soloist_of(plan.sources)} if _is_soloist(plan, target) else {target.part}
    found = find_correction(job.path, job.related, plan.reading, lines=lines, digest=job.digest)
    if found.path and is_same(found.path, target.path):
        return CorrectionLookup(None, found.remark if found.has_rivals else "")
    if not found.path and target.part == "part1" and not has_soloist(plan.sources):
        whole = find_correction(job.path, job.related, plan.reading, lines={""}, digest=job.digest)
        if whole.path:
            remark = f"{job.path}: the corrections in {whole.path} are not used, as they are of "
            remark += "one line and the score has several. Say which part it is with --part."
            return CorrectionLookup(None, remark)
    return found


def _copy_correction(corrected: Path, job: Job, target: Target, previous: Saved | None) -> Saved:
    """Write a sealed copy of a corrected analysis.

    Later runs update the copy from its original, until someone edits the copy itself.
    """
    provenance = provenance_of(job.path, target.path, job.digest, file_digest(corrected))
    provenance[COPIED_FROM] = path_from(target.path, corrected)
    if previous and provenance.items() <= previous.analysis.provenance.items():
        return previous
    original = read_analysis(corrected)
    if job.kind != Kind.ANALYSIS:
        provenance |= {
            key: value for key, value in original.provenance.items() if key in SOUND_KEYS
        }
        if cast := remembered_cast(corrected, original):
            provenance |= score_link(cast, target.path)
        if (earlier := original.provenance.get("input_sha256")) not in (None, job.digest):
            provenance["earlier_input_sha256"] = earlier
    analysis = replace(original, source=job.name, edited=True, provenance=provenance)
    write_sealed(target.path, analysis)
    return Saved(analysis, sealed=True)


def survey(plan: Plan, job: Job) -> Job | list[Outcome]:
    for target in job.targets:
        if _is_soloist(plan, target):
            job = replace(job, corrected=correction_of(plan, job, target).path)
    outcomes = [existing_outcome(plan, job, target) for target in job.targets]
    if all(outcomes):
        return list(filter(None, outcomes))
    if plan.sources and plan.sources.video:
        return replace(job, duration_s=_UNKNOWN_S)
    if job.kind == Kind.AUDIO:
        duration_s = open_audio(job.path, plan.reading).duration_s or _UNKNOWN_S
    else:
        duration_s = job.path.stat().st_size / _TEXT_BYTES_PER_S
    return replace(job, duration_s=duration_s)


def _read_previous_result(path: Path) -> Saved | None:
    if not is_file(path) or not path.stat().st_size:
        return None
    try:
        return read_saved(path)
    except AvaError as error:
        raise AvaError(
            f"{error} It may hold someone's edits, so it is replaced only once you delete it."
        ) from error


def _may_hold_edits(job: Job, saved: Saved) -> bool:
    """Whether the saved analysis may hold a person's work, which could not be recomputed."""
    if not saved.sealed:
        return True
    # Our own copy of an edited analysis can be made again from its original.
    original = Path(str(saved.analysis.provenance.get("input")))
    return saved.analysis.edited and (job.kind, job.path.name) != (Kind.ANALYSIS, original.name)


def _other_owner(plan: Plan, job: Job, target: Target, saved: Saved) -> Path | None:
    """Another existing file of the same name, if an earlier run made this result from it."""
    if plan.force and not _may_hold_edits(job, saved):
        return None
    made_from = str(saved.analysis.provenance.get("input", ""))
    owner = Path(os.path.normpath(real_path(target.path.parent) / made_from))
    return owner if is_file(owner) and not is_same(owner, job.path) else None


def _needs_sources_to_draw(plan: Plan, target: Target) -> bool:
    """Whether redrawing needs the video, because the analysis file does not store the hand."""
    if not (plan.pictures and plan.sources and plan.sources.video):
        return False
    return _is_older(plan.pictures.beside(target.path), target.path)


def _is_older(path: Path, than: Path) -> bool:
    return not path.exists() or path.stat().st_mtime_ns < than.stat().st_mtime_ns
