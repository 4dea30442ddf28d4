"""Other people's machines, by imposing how they behave on this one."""

import io
import os
import signal
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import lightning
import pytest
import soundfile
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ava_torch import AvaError, analyze
from ava_torch.analysis import device as devices
from ava_torch.analysis.load import Loader
from ava_torch.cli import analysing
from ava_torch.cli.main import main
from ava_torch.corpus import work
from ava_torch.corpus.batching import run_batches
from ava_torch.corpus.workers import local_workers
from ava_torch.ensemble import spectrum
from ava_torch.io.text import write_text
from ava_torch.training import DetectorTask, Schedule, train
from ava_torch.training.synthetic import synthetic_examples

TIMES_S = torch.arange(20000) / 8000
PITCH_ST = 0.4 * torch.sin(38 * TIMES_S) * (TIMES_S < 1.2) + 3 * torch.sigmoid(30 * (TIMES_S - 1.6))
TONE = 0.3 * torch.sin((2 * torch.pi * 330 / 8000 * 2 ** (PITCH_ST / 12)).cumsum(0))
LACKING = "The operator 'aten::sinc.out' is not currently implemented for the MPS device."


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("二胡 1.wav", "b.wav"):
        soundfile.write(name, TONE, 8000)


class OldMps(TorchDispatchMode):
    def __torch_dispatch__(self, function, _types, args=(), kwargs=None):
        name = function.__name__.partition(".")[0]
        assert name not in ("sinc", "angle", "nanmedian")
        assert not (name.startswith("scatter_reduce") and args[0].dtype == torch.int64)
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
def test_the_analysis_needs_nothing_that_an_older_mps_lacks(tracker, monkeypatch):
    monkeypatch.setattr("ava_torch.pitch.signal.suits_kernel", lambda *_: False)
    with OldMps():
        found = analyze(TONE, sample_rate=8000, tracker=tracker)
    assert (len(found.vibratos), len(found.portamenti)) == (1, 1)


@pytest.mark.skipif(torch.mps.is_available(), reason="needs a device that does not work")
def test_auto_takes_the_cpu_if_the_gpu_fails_its_trial(here, monkeypatch, capsys):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    devices._can_analyse.cache_clear()
    assert main(["analyze", "b.wav"]) == 0
    assert capsys.readouterr().err.count("so the CPU is used") == 1


@pytest.mark.parametrize(
    ("device", "status", "words"), [("auto", 0, "the CPU is used"), ("cpu", 1, "Use --device cpu")]
)
def test_an_operation_that_is_lacking_is_not_the_files_fault(
    here, monkeypatch, capsys, device, status, words
):
    real, calls = work._work_on, []

    def lacking_at_first(*args):
        calls.append(args)
        if len(calls) == 1:
            raise NotImplementedError(LACKING)
        return real(*args)

    monkeypatch.setattr(work, "_work_on", lacking_at_first)
    assert main(["analyze", "b.wav", f"--device={device}"]) == status
    assert words in capsys.readouterr().err


def test_a_failed_batch_gives_its_memory_back():
    held = weakref.WeakSet()

    def on_a_card_that_holds_two(batch):
        tensors = [torch.zeros(1) for _ in batch]
        held.update(tensors)
        if len(held) > 2:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return batch

    with local_workers(1, torch.device("cuda")) as workers:
        done = run_batches(
            workers, on_a_card_that_holds_two, range(16), give_up=lambda *_: -1, batch_size=16
        )
        assert sorted(done) == [*range(16)]


@pytest.mark.parametrize(("name", "cards"), [("cuda", {0, 1, 2}), ("cuda:1", {None})])
def test_each_card_gets_a_worker(monkeypatch, name, cards):
    local, together = threading.local(), threading.Barrier(3, timeout=30)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "set_device", lambda card: setattr(local, "card", card))

    def card():
        together.wait()
        return getattr(local, "card", None)

    with local_workers(3, torch.device(name)) as workers:
        assert {future.result() for future in [workers.submit(card) for _ in range(3)]} == cards


def test_an_ensembles_spectra_are_bounded_on_a_gpu_too(monkeypatch):
    monkeypatch.setattr("ava_torch.ops.blocks.is_eager_cpu", lambda _: False)
    real, rows = spectrum.spectrum_of, []
    monkeypatch.setattr(
        spectrum, "spectrum_of", lambda x, rate: rows.append(len(x)) or real(x, rate)
    )
    spectrum.find_partials(spectrum.frames_of(TONE.repeat(16), 8000), 8000)
    assert max(rows) <= 1024 < sum(rows) / 3


def stopped_at_the_third_step(monkeypatch, number):
    real = DetectorTask.training_step

    def step(self, batch, index):
        if self.trainer.global_step == 2 and not self.first_step:
            signal.raise_signal(number)
        return real(self, batch, index)

    monkeypatch.setattr(DetectorTask, "training_step", step)


def run(path, **options):
    return train(
        synthetic_examples(3, seed=0), path, schedule=Schedule(steps=6, batch_size=2), **options
    )


def test_sigterm_leaves_a_run_to_carry_on_and_a_failing_status(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    whole = run(tmp_path / "whole.safetensors")
    stopped_at_the_third_step(monkeypatch, signal.SIGTERM)
    with pytest.raises(SystemExit, match="143"):
        run(path := tmp_path / "mine.safetensors")
    assert not path.exists()
    torch.testing.assert_close(run(path).state_dict(), whole.state_dict())


@pytest.mark.parametrize("swallowed", [False, True], ids=["exits", "returns, as 2.3 does"])
def test_ctrl_c_saves_no_half_trained_weights(tmp_path, monkeypatch, swallowed):
    stopped_at_the_third_step(monkeypatch, signal.SIGINT)
    if swallowed:
        monkeypatch.setattr(
            lightning.Trainer, "fit", lambda self, *_: setattr(self.state, "status", "interrupted")
        )
    handler = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "mine.safetensors")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not (tmp_path / "mine.safetensors").exists()


def test_more_processes_than_cards(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    with pytest.raises(AvaError, match="there are 2"):
        run(tmp_path / "mine.safetensors", accelerator="cuda", processes=3)


@pytest.mark.parametrize(
    ("flags", "cards"),
    [(["--device=cuda:1"], [1]), (["--device=cuda:1", "--processes=2"], [1, 2]), ([], 1)],
)
def test_training_takes_the_card_that_is_named(here, monkeypatch, flags, cards):
    def trainer(*, accelerator, devices, **_):
        raise SystemExit((accelerator, devices))

    Path("b_vibratos.csv").write_text("start,end\n0.1,1.2\n")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(devices, "_can_analyse", lambda _: True)
    monkeypatch.setattr(analysing, "loader_from", lambda *_: Loader())
    monkeypatch.setattr(lightning, "Trainer", trainer)
    with pytest.raises(SystemExit) as stopped:
        main(["train", "b.wav", "b_vibratos.csv", "-o", "mine.safetensors", *flags])
    assert stopped.value.code == ("cuda", cards)


def test_wildcards_and_names_on_a_windows_console(here, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["analyze", "*.wav", "--workers=1"]) == 0
    assert len([*Path("ava-results").glob("*.json")]) == 2
    Path("b_vibratos.csv").write_text("start,end\n0.1,1.2\n")
    assert main(["train", "b*", "--steps=1", "--output=二胡.safetensors"]) == 0
    console.seek(0)
    assert "\\u4e8c\\u80e1.safetensors" in console.read()


def test_a_table_that_excel_holds_open(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(AvaError, match=r"vibratos\.csv: is open in another program"):
        write_text(tmp_path / "vibratos.csv", "")
    assert not [*tmp_path.iterdir()]


def test_with_nowhere_to_keep_compiled_loops():
    program = (
        "import numba.core.caching as caching, torch; caching.CacheImpl._locator_classes = []\n"
        "from ava_torch.ops import viterbi\n"
        "print(viterbi(torch.eye(2), torch.zeros(2, 2), torch.zeros(2)).tolist())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=os.environ
    )
    assert done.stdout.strip() == "[0, 1]", done.stderr
