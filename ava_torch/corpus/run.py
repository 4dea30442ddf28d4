"""Analyse many files into one folder, on this machine's cores, a GPU or a cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ava_torch.analysis.device import working_device
from ava_torch.analysis.load import with_checked_weights
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.core.settings import Settings
from ava_torch.corpus.batching import run_batches
from ava_torch.corpus.jobs import Job, Outcome, Pictures, Plan, Status, Target, failure_of
from ava_torch.corpus.survey import Step, identify, survey, take_step
from ava_torch.corpus.tables import guard_tables, write_tables
from ava_torch.corpus.work import work
from ava_torch.corpus.workers import (
    Workers,
    cluster_workers,
    count_cards,
    count_cores,
    local_workers,
)
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
from ava_torch.io.options import DEFAULT_OPTIONS, RESULTS, ReadOptions
from ava_torch.io.paths import is_folder, real_path
from ava_torch.io.text import PathLike
from ava_torch.store.discover import Input, find_inputs
from ava_torch.store.guard import guard_folder
from ava_torch.store.provenance import method_digest
from ava_torch.store.replaced import set_aside
from ava_torch.store.results import Results, analyses_in

if TYPE_CHECKING:
    from ava_torch.analysis.sources import Sources

_BATCH_SIZE = 64
_S_PER_FILE = 5.0  # With the batch size, this bounds the audio in a batch.


class Progress(NamedTuple):
    """How far a stage, ``checking`` or ``analysing``, has come; ``fraction`` goes by duration.

    Examples:
        >>> reports = []
        >>> _ = analyze_corpus("erhu.wav.ava.json", "copies", workers=1, progress=reports.append)
        >>> reports[0]
        Progress(stage='checking', files_done=0, files=1, fraction=0)
    """

    stage: str
    files_done: int
    files: int
    fraction: float


def analyze_corpus(
    inputs: PathLike | Iterable[PathLike | Input],
    output: PathLike = RESULTS,
    *,
    settings: Settings | None = None,
    reading: ReadOptions = DEFAULT_OPTIONS,
    device: str = "auto",
    workers: int | None = None,
    batch_size: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[Progress], None] = lambda _: None,
    sources: Sources | None = None,
    pictures: Pictures | None = None,
    ignore_corrections: bool = False,
    look_in: Iterable[PathLike] = (),
) -> list[Outcome]:
    """Do what ``ava analyze`` does. An input that fails is an outcome, not an exception.

    Args:
        inputs: Recordings, pitch tables, saved analyses, or folders of them.
        output: The folder for the analyses, ``notes.csv``, ``vibratos.csv`` and
            ``portamenti.csv``.
        settings: Without them, saved analyses keep their events and the rest get the defaults.
        reading: How to read a file that does not say, such as which channel to take.
        device: ``auto``, ``cpu``, ``cuda`` for every card, ``cuda:N`` or ``mps``.
        workers: How many processes to use; by default one for each core.
        batch_size: The most files in a batch; fewer if they are longer than five seconds.
        scheduler: The address of a Dask scheduler whose workers see the same files.
        force: Analyse again what is already done, unless a person has edited it.
        progress: Called whenever the run has advanced.
        sources: A score or the video, as with ``--score`` and ``--video``.
        pictures: How the command passes on ``--plot``.
        ignore_corrections: Whether to pass over corrected analyses that lie elsewhere than at
            an input's own result.
        look_in: More folders in which to look for them, besides the inputs', the output and
            ``ava-results``.

    Returns:
        An outcome for each analysis or failure, in the order of the inputs.

    Examples:
        >>> (outcome,) = analyze_corpus("erhu.wav", "results", workers=1)
        >>> outcome.name, str(outcome.status), outcome.path.name
        ('erhu.wav', 'analysed', 'erhu.wav.ava.json')
    """
    for what, number in (("workers", workers), ("files in a batch", batch_size)):
        if number is not None and number < 1:
            raise UsageError(f"the number of {what} must be at least 1, not {number}.")
    if workers is not None and scheduler is not None:
        raise UsageError("a cluster has its own workers. Leave out --workers or --scheduler.")
    guard_folder(output := Path(output))
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    found, outcomes = _find(given, output, reading, sources)
    guard_tables(output, (item.path for item in found))
    places = [output, *look_in, *(item for item in given if not isinstance(item, Input))]
    if scheduler is not None:  # Its workers have other working folders.
        found = [item._replace(path=item.path.absolute()) for item in found]
        output, places = output.absolute(), [real_path(place) for place in (RESULTS, *places)]
    suffixes = sources.suffixes() if sources else [""]
    jobs = [_job(item, output, suffixes) for item in found]
    chosen = with_checked_weights(settings or Settings())
    plan = Plan(
        settings=chosen,
        reading=reading,
        sources=sources,
        redetect=settings is not None,
        method=method_digest(chosen, reading, sources and sources.fingerprint()),
        device=str(device),
        force=force,
        pictures=pictures,
    )
    if scheduler is None:
        found_device = working_device(device)
        count = workers or max(count_cores(), count_cards(found_device))
        place = local_workers(max(1, min(count, len(jobs))), found_device)
    else:
        place = cluster_workers(scheduler)
    with place as pool:
        # Survey the inputs first, so that batches can be formed by length and the remaining time
        # can be estimated.
        waiting, settled = _survey_all(
            pool, plan, jobs, None if ignore_corrections else places, progress
        )
        outcomes += [
            *settled,
            *_analyse_all(pool, plan, waiting, batch_size or _BATCH_SIZE, progress),
        ]
    order = {job.name: index for index, job in enumerate(jobs)}
    outcomes.sort(key=lambda outcome: order.get(outcome.name, -1))
    if any(outcome.status != Status.FAILED for outcome in outcomes):
        outcomes += write_tables(output, outcomes)
    return outcomes


def _find(
    given: Sequence[PathLike | Input],
    output: Path,
    reading: ReadOptions,
    sources: Sources | None,
) -> tuple[list[Input], list[Outcome]]:
    """The files to analyse, and a failure for each folder that has none."""
    paths = [Path(item) for item in given if not isinstance(item, Input)]
    found = find_inputs(paths, reading, exclude=[output, *(sources.files if sources else ())])
    if sources:
        found = [item for item in found if item.path in paths or sources.accepts(item.path)]
        # A soloist's result and the analysis that it started from are one performance.
        names = {item.name.removesuffix(ANALYSIS_SUFFIX) for item in found}
        made = {
            f"{name}{end}{ANALYSIS_SUFFIX}" for end in sources.suffixes() if end for name in names
        }
        found = [item for item in found if item.name not in made]
    fruitful = set(map(real_path, {folder for item in found for folder in item.path.parents}))
    remedy = "Give a folder of recordings, pitch tables or saved analyses"
    barren = [
        Outcome(
            name=str(path),
            status=Status.FAILED,
            message=str(file_error(path, "holds nothing to analyse", remedy)),
        )
        for path in paths
        if is_folder(path) and real_path(path) not in fruitful and not any(analyses_in(path))
    ]
    return found + [item for item in given if isinstance(item, Input)], barren


def _job(item: Input, output: Path, suffixes: Sequence[str]) -> Job:
    name = item.name.removesuffix(ANALYSIS_SUFFIX) if item.kind == Kind.ANALYSIS else item.name
    if item.kind == Kind.ANALYSIS and len(suffixes) == 1:
        name = name.removesuffix(suffixes[0])  # A soloist's result may be followed again.
    targets = (Target(s.lstrip("."), output / f"{name}{s}{ANALYSIS_SUFFIX}") for s in suffixes)
    return Job(item.path, name, item.kind, tuple(targets))


def _survey_all(
    workers: Workers,
    plan: Plan,
    jobs: Sequence[Job],
    places: Sequence[PathLike] | None,
    progress: Callable[[Progress], None],
) -> tuple[dict[str, Job], list[Outcome]]:
    """The jobs that remain, by name and in their order, and the outcomes of the others.

    Corrections are looked for in ``places``, unless that is ``None``.
    """
    settled: list[Outcome] = []
    steps_done = 0

    def remaining_after(step: Step, waiting: Sequence[Job], size: int) -> list[Job]:
        nonlocal steps_done
        task, left = partial(take_step, step, plan), {}
        for found in run_batches(workers, task, waiting, give_up=failure_of, batch_size=size):
            if isinstance(found, Job):
                left[found.name] = found
            else:
                settled.extend(found)
            steps_done += 1
            progress(Progress("checking", steps_done // 2, len(jobs), steps_done / 2 / len(jobs)))
        return [left[job.name] for job in waiting if job.name in left]

    progress(Progress("checking", 0, len(jobs), 0))
    waiting = remaining_after(identify, jobs, _BATCH_SIZE)
    # Set earlier takes aside before looking for corrections, since an earlier take may be in this
    # run under another name.
    for job in [job for job in waiting if job.outdated]:
        try:
            for path in job.outdated:
                set_aside(path, job.path)
        except AvaError as error:
            settled += failure_of(job, error)
            waiting.remove(job)
    if places is not None:
        results = Results(places)
        waiting = [replace(job, related=results.about(job.path, job.digest)) for job in waiting]
    # The survey redraws old pictures, which takes a while.
    waiting = remaining_after(survey, waiting, 1 if plan.pictures else _BATCH_SIZE)
    return {job.name: job for job in waiting}, settled


def _analyse_all(
    workers: Workers,
    plan: Plan,
    waiting: dict[str, Job],
    batch_size: int,
    progress: Callable[[Progress], None],
) -> Iterator[Outcome]:
    total_s = sum(job.duration_s for job in waiting.values()) or 1
    count, done_s, heard_s = 0, 0.0, 0.0

    def advance(block_s: float) -> None:
        nonlocal heard_s
        heard_s += block_s
        progress(Progress("analysing", count, len(waiting), min(1, max(done_s, heard_s) / total_s)))

    advance(0)
    finished = run_batches(
        workers,
        partial(work, plan, advance if workers.inline else None),
        waiting.values(),
        give_up=failure_of,
        batch_size=1 if plan.sources else batch_size,
        batch_s=batch_size * _S_PER_FILE,
        length_s=lambda job: job.duration_s,
    )
    for outcomes in finished:
        yield from outcomes
        count += 1
        done_s += waiting[outcomes[0].name].duration_s
        advance(0)
