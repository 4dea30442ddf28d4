"""What a worker does with a batch: decode, track, analyse and write."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import torch
from torch import Tensor

from ava_torch.analysis.pipeline import analyze_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.device import choose_device, release_memory
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis
from ava_torch.corpus.jobs import Job, Outcome, Plan, Status, Target, failure_of, outcome_of
from ava_torch.corpus.provenance import provenance_of, read_saved, write_sealed
from ava_torch.corpus.survey import standing
from ava_torch.io.audio import AudioStream, open_audio
from ava_torch.io.kinds import Kind
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.pitch import track_many, track_stream

Heard = Callable[[float], None]
"""Told the length of each block of a long recording, once the tracker has it."""

_LONGEST_CLIP_S = 45.0  # Anything longer fills the tracker's blocks by itself.
_BLOCKS_AHEAD = 16
_GPU_TURN = threading.Lock()


def work(plan: Plan, heard: Heard | None, jobs: list[Job]) -> list[list[Outcome]]:
    """The outcomes of each job. A file that cannot be read or written fails by itself."""
    device = choose_device(plan.device)
    try:
        if plan.sources:
            return [_from_sources(plan, job, device) for job in jobs]
        return [_finish(plan, *pair) for pair in _analyse(plan, jobs, device, heard).items()]
    except RuntimeError:
        release_memory(device)
        raise


def _analyse(
    plan: Plan, jobs: Sequence[Job], device: torch.device, heard: Heard | None
) -> dict[Job, Analysis | AvaError]:
    done: dict[Job, Analysis | AvaError] = {}
    curves: dict[Job, PitchCurve] = {}
    clips: dict[int, dict[Job, Tensor]] = defaultdict(dict)
    limits = {"fmin_hz": plan.settings.fmin_hz, "fmax_hz": plan.settings.fmax_hz}
    for job in jobs:
        try:
            if job.kind == Kind.PITCH_TABLE:
                curves[job] = read_pitch_table(job.path, plan.reading)
            elif job.kind == Kind.ANALYSIS:
                saved = read_saved(job.path)
                if saved.edited or not plan.redetect:
                    done[job] = replace(saved.analysis, edited=saved.edited)
                else:
                    curves[job] = saved.analysis.pitch
            elif job.duration_s <= _LONGEST_CLIP_S:
                audio = open_audio(job.path, plan.reading)
                clips[audio.sample_rate][job] = torch.cat(list(audio.blocks()))
            else:
                audio = open_audio(job.path, plan.reading)
                with _turn_on(device):
                    blocks = _read_ahead(audio, heard)
                    curves[job] = track_stream(blocks, audio.sample_rate, device=device, **limits)
        except AvaError as error:
            done[job] = error

    with _turn_on(device):
        for sample_rate, waveforms in clips.items():
            tracked = track_many([w.to(device) for w in waveforms.values()], sample_rate, **limits)
            curves.update(zip(waveforms, tracked, strict=True))
        analyses = analyze_curves([curve.to(device) for curve in curves.values()], plan.settings)
    return done | dict(zip(curves, analyses, strict=True))


def _turn_on(device: torch.device) -> AbstractContextManager[object]:
    """One thread at a time has a GPU and all its memory, while the others decode and write."""
    return nullcontext() if device.type == "cpu" else _GPU_TURN


def _read_ahead(audio: AudioStream, heard: Heard | None) -> Iterator[Tensor]:
    """The recording's blocks, decoded on another thread while the earlier ones are tracked."""
    blocks = audio.blocks()
    with ThreadPoolExecutor(1) as decoder:
        ahead = deque(decoder.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
        while (block := ahead.popleft().result()) is not None:
            ahead.append(decoder.submit(next, blocks, None))
            yield block
            if heard:
                heard(len(block) / audio.sample_rate)


def _finish(plan: Plan, job: Job, analysis: Analysis | AvaError) -> list[Outcome]:
    if isinstance(analysis, AvaError):
        return failure_of(job, analysis)
    try:
        return [_store(plan, job, job.targets[0], analysis)]
    except AvaError as error:
        return failure_of(job, error)


def _from_sources(plan: Plan, job: Job, device: torch.device) -> list[Outcome]:
    assert plan.sources is not None
    with _turn_on(device):
        results = plan.sources.analyze(job.path, plan.settings, device, plan.reading)
    outcomes = []
    for target, result in zip(job.targets, results, strict=True):
        is_video = result.hand is not None
        outcome = _store(plan, job, target, result.analysis, draw=not is_video)
        if plan.pictures and is_video and outcome.status == Status.ANALYSED:
            named = replace(result, analysis=replace(result.analysis, source=job.name))
            plan.pictures.of_video(named, plan.pictures.beside(target.path))
        outcomes.append(outcome)
    return outcomes


def _store(
    plan: Plan, job: Job, target: Target, analysis: Analysis, *, draw: bool = True
) -> Outcome:
    # Asked again: in a long run, a person may have edited the old result since the survey.
    if outcome := standing(plan, job, target):
        return outcome
    provenance = provenance_of(job.path, target.path, job.digest, plan.method_of(job))
    analysis = replace(analysis, source=job.name, provenance=analysis.provenance | provenance)
    write_sealed(target.path, analysis)
    if plan.pictures and draw:
        plan.pictures.draw(job, target, analysis)
    return outcome_of(job, target, analysis, Status.EDITED if analysis.edited else Status.ANALYSED)
