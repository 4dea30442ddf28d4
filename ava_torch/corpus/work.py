"""What a worker does with a batch: analyse it, and write the results."""

from dataclasses import replace

import torch

from ava_torch.analysis.device import working_device
from ava_torch.analysis.load import Loader, OnProgress, device_lock
from ava_torch.analysis.result import Result
from ava_torch.analysis.sources import results_of
from ava_torch.core.device import clear_traceback, release_memory, with_cpu_fallback
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis
from ava_torch.corpus.jobs import Job, Outcome, Plan, Status, Target, failure_of, outcome_of
from ava_torch.corpus.survey import correction_of, existing_outcome, provenance_for
from ava_torch.io.audio.fingerprint import SOUND_KEYS
from ava_torch.store.provenance import COPIED_FROM, write_sealed


def work(plan: Plan, heard: OnProgress | None, jobs: list[Job]) -> list[list[Outcome]]:
    """The outcomes of each job. A file that cannot be read or written fails by itself."""

    def attempt(name: str) -> list[list[Outcome]]:
        device = working_device(name)
        if device == torch.device("cuda"):
            device = torch.device("cuda", torch.cuda.current_device())  # This thread's card.
        try:
            return _work_on(device, plan, heard, jobs)
        except RuntimeError as error:
            clear_traceback(error)
            release_memory(device)
            raise

    return with_cpu_fallback(plan.device, attempt, can_shrink=len(jobs) > 1)


def _work_on(
    device: torch.device, plan: Plan, heard: OnProgress | None, jobs: list[Job]
) -> list[list[Outcome]]:
    settings = plan.settings if plan.redetect else None
    loader = Loader(settings=settings, reading=plan.reading, device=device)
    if plan.sources:
        return [_from_sources(plan, job, loader, heard) for job in jobs]
    analyses = loader.analyses([job.path for job in jobs], heard)
    return [_finish(plan, *pair) for pair in zip(jobs, analyses, strict=True)]


def _finish(plan: Plan, job: Job, analysis: Analysis | AvaError) -> list[Outcome]:
    if isinstance(analysis, AvaError):
        return failure_of(job, analysis)
    try:
        return [_store(plan, job, job.targets[0], analysis)]
    except AvaError as error:
        return failure_of(job, error)


def _from_sources(plan: Plan, job: Job, loader: Loader, heard: OnProgress | None) -> list[Outcome]:
    assert plan.sources is not None
    with device_lock(loader.device):
        results = results_of(plan.sources, job.path, loader, job.corrected, heard)
    return [
        _store(plan, job, target, result.analysis, None if result.hand is None else result)
        for target, result in zip(job.targets, results, strict=True)
    ]


def _store(
    plan: Plan, job: Job, target: Target, analysis: Analysis, video: Result | None = None
) -> Outcome:
    # Check again, because in a long run a person may have edited the old result since the survey.
    if outcome := existing_outcome(plan, job, target):
        return outcome
    remark = correction_of(plan, job, target).remark
    if plan.sources:
        # The corrections live on in their own file, so this result can be made again at any time.
        analysis = replace(analysis, edited=False, provenance={})
    own_keys = (*SOUND_KEYS, COPIED_FROM)
    inherited = {key: value for key, value in analysis.provenance.items() if key not in own_keys}
    provenance = inherited | provenance_for(plan, job, target)
    analysis = replace(analysis, source=job.name, provenance=provenance)
    write_sealed(target.path, analysis)
    if plan.pictures:
        remark = f"{remark.strip()} {plan.pictures.draw(job, target, analysis, video)}"
    status = Status.EDITED if analysis.edited else Status.ANALYSED
    return outcome_of(job, target, analysis, status, remark.strip())
