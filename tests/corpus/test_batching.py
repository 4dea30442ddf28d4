import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

import ava_torch
from ava_torch.analysis import load
from ava_torch.core.device import choose_device, is_out_of_memory
from ava_torch.corpus import analyze_corpus, run
from ava_torch.corpus.batching import run_batches
from ava_torch.corpus.workers import local_workers

CPU = torch.device("cpu")


def results(function, items, *, count=1, device=CPU, **options):
    with local_workers(count, device) as workers:
        return list(run_batches(workers, function, items, give_up=lambda i, _: -i, **options))


@given(st.lists(st.floats(0.1, 500)), st.integers(1, 9))
def test_batches_cover_the_items_and_keep_their_limits(lengths_s, size):
    batches = results(lambda b: [b], lengths_s, batch_size=size, batch_s=60, length_s=float)
    assert [s for batch in batches for s in batch] == sorted(lengths_s, reverse=True)
    for batch in batches:
        assert len(batch) <= size
        assert len(batch) == 1 or (sum(batch) <= 60.001 and max(batch) <= 2 * min(batch))


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory."), RuntimeError("MPS ... out of memory")]
)
def test_the_batch_size_halves_until_it_fits_and_stays_there(error):
    sizes = []

    def small_memory(batch):
        sizes.append(len(batch))
        if len(batch) > 5 or 20 in batch:
            raise error
        return batch

    assert sorted(results(small_memory, range(1, 21), batch_size=16)) == [-20, *range(1, 20)]
    assert sizes[:7] == [16, 8, 4, 4, 4, 4, 4]


def test_the_cpu_allocator_running_out_is_recognised():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert is_out_of_memory(caught.value)
    assert not is_out_of_memory(RuntimeError("shapes cannot be multiplied"))


def test_auto_prefers_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert (choose_device("auto").type, choose_device("cuda:1").index) == ("cuda", 1)


def raise_on_7(batch):
    return [item + 0 // (item - 7) for item in batch]


def die_on_7(batch):
    return os._exit(1) if 7 in batch else batch


@pytest.mark.parametrize(
    ("function", "device"), [(raise_on_7, "cpu"), (die_on_7, "cpu"), (raise_on_7, "cuda")]
)
def test_an_error_or_a_crash_costs_only_its_item(function, device):
    found = results(function, range(1, 13), count=2, device=torch.device(device), batch_size=4)
    assert sorted(found) == [-7, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12]


@pytest.fixture
def mixed(here, record):
    for number, duration_s in enumerate([1.6, 2.0, 2.3, 2.9, 3.0, 0.3]):
        record(f"in/{number}.wav", 5 + number / 2, 0.3, duration_s, (16000, 22050)[number == 2])
    return "in"


def test_a_result_does_not_depend_on_its_batch_or_worker(mixed, device, assert_same_results):
    analyze_corpus(mixed, "alone", device=device, workers=1, batch_size=1)
    analyze_corpus(mixed, "batched", device=device, workers=1)
    analyze_corpus(mixed, "parallel", device=device, workers=2)
    assert_same_results("alone", "batched")
    assert_same_results("alone", "parallel")


def test_nor_does_it_on_real_playing(here, data, assert_same_results):
    samples, rate = soundfile.read(data / "erhu/二胡.mp3")
    Path("in").mkdir()
    for number in range(12):
        start = (3 + 5 * number) * rate
        soundfile.write(f"in/{number}.wav", samples[start : start + 3 * rate + 999 * number], rate)
    analyze_corpus("in", "alone", workers=1, batch_size=1)
    analyze_corpus("in", "batched", workers=1)
    assert_same_results("alone", "batched")


def test_a_long_file_that_is_read_ahead_equals_the_plain_analysis(here, record):
    steps = []
    record("long.wav", duration_s=50, sample_rate=8000)
    (outcome,) = analyze_corpus("long.wav", device="cpu", progress=steps.append)
    assert any(0 < step.fraction < 1 for step in steps)
    assert torch.equal(outcome.load().pitch.f0_hz, ava_torch.analyze("long.wav").pitch.f0_hz)


def test_a_run_survives_little_memory_and_reports_its_progress(mixed, monkeypatch):
    def little_memory(curves, settings, real=load.analyze_heard):
        if len(curves) > 2:
            raise MemoryError
        return real(curves, settings)

    monkeypatch.setattr(load, "analyze_heard", little_memory)
    steps = []
    outcomes = analyze_corpus(mixed, workers=1, progress=steps.append)
    assert [(o.name, o.status) for o in outcomes] == [(f"{n}.wav", "analysed") for n in range(6)]
    assert steps[-6] == run.Progress("analysing", 1, 6, pytest.approx(3.0 / 12.1))
    assert steps[-1] == run.Progress("analysing", 6, 6, pytest.approx(1))


def test_a_killed_run_leaves_whole_results_and_no_worker(here, record):
    for number in range(40):
        record(f"in/{number}.wav", duration_s=1)
    flags = ["analyze", "in", "--workers", "2", "--batch-size", "1", "--device", "cpu"]
    with subprocess.Popen([sys.executable, "-m", "ava_torch", *flags]) as command:
        while command.poll() is None and not any(Path("ava-results").glob("*.ava.json")):
            time.sleep(0.01)
        workers = psutil.Process(command.pid).children()
        command.send_signal(signal.SIGKILL)

    def running(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(running, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(workers) >= 2
    assert not any(map(running, workers))
    assert {o.status for o in analyze_corpus("in", workers=1)} == {"skipped", "analysed"}
