"""Failures that are not the input's fault: the GPU's, the machine's and our own."""

from pathlib import Path

import httpx
import pytest
import soundfile
import torch

from ava_torch.analysis import device as devices
from ava_torch.analysis.load import Loader
from ava_torch.cli.main import main
from ava_torch.core.device import is_gpu_failure, with_cpu_fallback
from ava_torch.editor.document import id_of
from ava_torch.editor.workspace import Workspace
from recipes.browser import serving
from tests.test_machines import LACKING, TONE

GPU = torch.device("cpu", 0)  # It works like the CPU, but can be told from it.
FULL = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
COMMANDS = {
    "analyze": ["analyze", "a.wav"],
    "transfer": ["transfer", "a.wav", "--style=violin", "-o", "out.wav"],
    "style": ["style", "a.wav", "-o", "out.style.json"],
    "resynth": ["resynth", "a.wav", "-o", "out.wav"],
    "instrument": ["instrument", "a.wav", "--steps=1", "-o", "out.instrument.safetensors"],
    "train": ["train", "a.wav", "a_vibratos.csv", "--steps=1", "-o", "out.safetensors"],
}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", TONE, 8000)
    Path("a_vibratos.csv").write_text("start,end\n0.1,1.2\n")


@pytest.fixture
def failing(monkeypatch):
    """Give the machine a GPU that passes its trial, and then raises this error."""

    def fail_with(error):
        def on_a_failing_gpu(real):
            def method(loader, *arguments):
                if loader.device == GPU:
                    raise error
                return real(loader, *arguments)

            return method

        cpu = torch.device("cpu")
        monkeypatch.setattr(devices, "choose_device", lambda name: cpu if name == "cpu" else GPU)
        for name in ("analyses", "tracked"):
            monkeypatch.setattr(Loader, name, on_a_failing_gpu(getattr(Loader, name)))

    return fail_with


@pytest.mark.parametrize("command", COMMANDS)
def test_auto_finishes_on_the_cpu_if_the_gpu_fails_later(command, failing, capsys):
    failing(NotImplementedError(LACKING))
    assert main(COMMANDS[command]) == 0
    assert capsys.readouterr().err.count("so the CPU is used") == 1
    assert [*Path().glob("out.*"), *Path().glob("ava-results/*.json")]


def test_a_recording_that_the_gpu_cannot_hold_is_analysed_on_the_cpu(failing, capsys):
    failing(FULL)
    assert main(COMMANDS["analyze"]) == 0
    assert "so the CPU is used" in capsys.readouterr().err


def test_a_batch_that_the_gpu_cannot_hold_is_left_to_be_halved():
    def work(name):
        if name != "cpu":
            raise FULL

    with pytest.raises(torch.OutOfMemoryError):
        with_cpu_fallback("auto", work, can_shrink=True)


@pytest.mark.parametrize("command", ["analyze", "transfer"])
def test_a_gpu_that_was_asked_for_is_not_replaced(command, failing, capsys):
    failing(RuntimeError("CUDA error: unspecified launch failure"))
    assert main([*COMMANDS[command], "--device=cuda"]) == 1
    said = capsys.readouterr().err
    assert "Use --device cpu" in said
    assert "Traceback" not in said


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"), True),
        (RuntimeError("Expected all tensors to be on the same device, found cuda:0 and cpu"), True),
        (TypeError("can't convert mps:0 device type tensor to numpy"), True),
        (NotImplementedError("Could not run 'aten::add' with the 'SparseMPS' backend"), True),
        (RuntimeError("the timestamps of barracuda.wav are out of order"), False),
        (PermissionError(13, "Permission denied", "cuda/take.wav"), False),
    ],
)
def test_a_gpus_failure_is_told_from_others(error, expected):
    assert is_gpu_failure(error) == expected


def opened_in_the_editor():
    workspace = Workspace(Path("ava-results"), Path("a.wav"), Loader(device=GPU), device="auto")
    with serving(workspace) as url, httpx.Client(base_url=url, trust_env=False) as client:
        return client.post(f"/api/files/{id_of(Path('a.wav'))}", timeout=120)


def test_the_editor_carries_on_with_the_cpu(failing):
    failing(FULL)
    assert opened_in_the_editor().status_code == 200
    assert Path("ava-results/a.wav.ava.json").exists()


@pytest.mark.parametrize(("command", "status"), [("analyze", 1), ("transfer", 70)])
def test_an_unexpected_error_says_that_it_is_ours(command, status, failing, capsys):
    failing(TypeError("open() got an unexpected keyword argument"))
    assert main(COMMANDS[command]) == status
    said = capsys.readouterr().err
    assert "(TypeError: open() got an unexpected keyword argument)" in said
    assert "a fault in ava-torch, not in your files" in said


def test_so_it_does_in_the_editor(failing):
    failing(TypeError("open() got an unexpected keyword argument"))
    assert "a fault in ava-torch, not in your files" in opened_in_the_editor().text


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "memory ran out"), (OSError(5, "I/O error"), "I/O error")]
)
def test_the_machines_problem_is_not_called_ours(error, words, failing, capsys):
    failing(error)
    assert main(COMMANDS["transfer"]) == 1
    assert words in capsys.readouterr().err
