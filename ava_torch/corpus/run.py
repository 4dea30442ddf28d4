"""Analyse many files into one folder, on this machine's cores, a GPU or a cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ava_torch.core.device import choose_device
from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.records import Portamento, Vibrato
from ava_torch.core.settings import Settings
from ava_torch.corpus.batching import run_batches
from ava_torch.corpus.jobs import Job, Outcome, Pictures, Plan, Status, Target, failure_of
from ava_torch.corpus.provenance import method_digest
from ava_torch.corpus.survey import survey
from ava_torch.corpus.work import work
from ava_torch.corpus.workers import Workers, cluster_workers, count_cores, local_workers
from ava_torch.io.atomic import refuse_overwrite
from ava_torch.io.discover import Input, find_inputs
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.tables import write_table
from ava_torch.io.text import PathLike

if TYPE_CHECKING:
    from ava_torch.analysis.sources import Sources

_TABLES = {"vibratos": Vibrato, "portamenti": Portamento}
_BATCH_SIZE = 64
_S_PER_FILE = 5.0  # With the batch size, this bounds the audio in a batch.


class Progress(NamedTuple):
    """How far a stage, ``checking`` or ``analysing``, has come; ``fraction`` goes by duration."""

    stage: str
    files_done: int
    files: int
    fraction: float


def analyze_corpus(
    inputs: PathLike | Iterable[PathLike | Input],
    output: PathLike = "ava-results",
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
) -> list[Outcome]:
    """Do what ``ava analyze`` does, and return the outcomes in the order of the inputs.

    An input that fails is an outcome, not an exception.

    Args:
        inputs: Recordings, pitch tables, saved analyses, or folders of them.
        output: The folder for the analyses, ``vibratos.csv`` and ``portamenti.csv``.
        settings: Without them, saved analyses keep their events and the rest get the defaults.
        workers: How many processes to use; by default one for each core.
        batch_size: The most files in a batch; fewer if they are longer than five seconds.
        scheduler: The address of a Dask scheduler whose workers see the same files.
        force: Analyse again what is already done, unless a person has edited it.
        sources, pictures: How the command passes on ``--score``, ``--video`` and ``--plot``.
    """
    for what, number in (("workers", workers), ("files in a batch", batch_size)):
        if number is not None and number < 1:
            raise UsageError(f"the number of {what} must be at least 1, not {number}.")
    if workers is not None and scheduler is not None:
        raise UsageError("a cluster has its own workers. Leave out --workers or --scheduler.")
    if (output := Path(output)).is_file():
        raise UsageError(f"{output} is a file. Name a folder for the output.")
    found, outcomes = _find(inputs, output, reading, sources)
    for table in _TABLES:
        refuse_overwrite(output / f"{table}.csv", (item.path for item in found))
    if scheduler is not None:  # Its workers have other working folders.
        found = [item._replace(path=item.path.absolute()) for item in found]
        output = output.absolute()
    suffixes = sources.suffixes() if sources else [""]
    jobs = [_job(item, output, suffixes) for item in found]
    chosen = _checked(settings or Settings())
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
        count = max(1, min(workers or count_cores(), len(jobs)))
        place = local_workers(count, choose_device(device))
    else:
        place = cluster_workers(scheduler)
    with place as pool:
        # First a survey, so that batches can go by length, and the time left by what remains.
        waiting, settled = _survey_all(pool, plan, jobs, progress)
        outcomes += [
            *settled,
            *_analyse_all(pool, plan, waiting, batch_size or _BATCH_SIZE, progress),
        ]
    order = {job.name: index for index, job in enumerate(jobs)}
    outcomes.sort(key=lambda outcome: order.get(outcome.name, -1))
    if any(outcome.status != Status.FAILED for outcome in outcomes):
        write_tables(output, outcomes)
    return outcomes


def _checked(settings: Settings) -> Settings:
    """Refuse bad weights once, and not once for every file."""
    if settings.checkpoint is None:
        return settings
    from ava_torch.detector.checkpoint import load_detector

    load_detector(settings.checkpoint)
    return replace(settings, checkpoint=str(Path(settings.checkpoint).absolute()))


def _find(
    inputs: PathLike | Iterable[PathLike | Input],
    output: Path,
    reading: ReadOptions,
    sources: Sources | None,
) -> tuple[list[Input], list[Outcome]]:
    """The files to analyse, and a failure for each folder that has none."""
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    paths = [Path(item) for item in given if not isinstance(item, Input)]
    found = find_inputs(paths, reading, exclude=[output, *(sources.files if sources else ())])
    if sources:
        found = [item for item in found if item.path in paths or sources.accepts(item.path)]
    fruitful = {f.resolve() for f in {folder for item in found for folder in item.path.parents}}
    remedy = "Give a folder of recordings, pitch tables or saved analyses"
    barren = [
        Outcome(
            name=str(path),
            status=Status.FAILED,
            message=str(file_error(path, "holds nothing to analyse", remedy)),
        )
        for path in paths
        if os.path.isdir(path) and path.resolve() not in fruitful  # noqa: PTH112 - Never raises.
    ]
    return found + [item for item in given if isinstance(item, Input)], barren


def _job(item: Input, output: Path, suffixes: Sequence[str]) -> Job:
    name = item.name.removesuffix(ANALYSIS_SUFFIX) if item.kind == Kind.ANALYSIS else item.name
    targets = (Target(s.lstrip("."), output / f"{name}{s}{ANALYSIS_SUFFIX}") for s in suffixes)
    return Job(item.path, name, item.kind, tuple(targets))


def _survey_all(
    workers: Workers, plan: Plan, jobs: Sequence[Job], progress: Callable[[Progress], None]
) -> tuple[dict[str, Job], list[Outcome]]:
    """The jobs that remain, by name and in their order, and the outcomes of the others."""
    waiting, settled = {}, []
    progress(Progress("checking", 0, len(jobs), 0))
    size = 1 if plan.pictures else _BATCH_SIZE  # It redraws old pictures, which takes a while.
    surveyed = run_batches(
        workers, partial(survey, plan), jobs, give_up=failure_of, batch_size=size
    )
    for count, found in enumerate(surveyed, 1):
        if isinstance(found, Job):
            waiting[found.name] = found
        else:
            settled += found
        progress(Progress("checking", count, len(jobs), count / len(jobs)))
    return {job.name: waiting[job.name] for job in jobs if job.name in waiting}, settled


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


def write_tables(output: Path, outcomes: Sequence[Outcome]) -> None:
    """Write ``vibratos.csv`` and ``portamenti.csv``, with a row for each event."""
    for table, record in _TABLES.items():
        names = [field.name for field in fields(record) if field.name != "envelope_st"]
        names.sort(key=lambda name: name in ("confidence", "edited"))
        rows = (
            [outcome.name, outcome.part, *(getattr(event, name) for name in names)]
            for outcome in outcomes
            for event in getattr(outcome, table)
        )
        write_table(output / f"{table}.csv", ["source", "part", *names], rows)
