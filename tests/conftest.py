import os
import shutil
from pathlib import Path

import pytest
import torch
from hypothesis import settings
from torch._subclasses import FakeTensorMode

from ava_torch.cli.main import main
from tests.notation import document

settings.register_profile("ava", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("ava")

ROOT = Path(__file__).resolve().parent.parent
DEVICES = ["cpu", *(name for name in ("cuda", "mps") if getattr(torch, name).is_available())]


def _absent(reason):
    """Skip, except in CI, which has everything and must run everything."""
    (pytest.fail if os.environ.get("AVA_REQUIRE_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def copy_demo(tmp_path_factory):
    """Copy the files of `ava demo` into a folder. They are made once, because that is slow."""
    made = tmp_path_factory.mktemp("made")
    assert main(["demo", "-o", str(made)]) == 0
    return lambda folder: shutil.copytree(made, folder, dirs_exist_ok=True)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and labels."""
    path = Path(os.environ.get("AVA_DATA", ROOT.parent / "shared" / "data"))
    if not path.is_dir():
        _absent(f"no real data at {path}: set AVA_DATA")
    return path


@pytest.fixture(scope="session")
def program():
    """Look up an outside program, such as `program("harminv")`."""
    return lambda name: shutil.which(name) or _absent(f"{name} is not installed")


@pytest.fixture(scope="session")
def fake_gpu():
    """Where to put fake tensors. Older versions of torch, and CPU builds, cannot pretend CUDA."""
    if not torch.backends.cuda.is_built():
        return "meta"
    try:
        with FakeTensorMode():
            torch.empty(2, 3, device="cuda")[:, None].diff().where(torch.tensor(True), 0)
    except RuntimeError:
        return "meta"
    return "cuda"


@pytest.fixture(params=DEVICES)
def device(request):
    """Each device that this machine has."""
    return torch.device(request.param)


@pytest.fixture
def musicxml_file(tmp_path):
    """Write a score from the arguments of `tests.notation.document`."""

    def write(*parts, **options):
        (path := tmp_path / "tune.musicxml").write_text(document(*parts, **options), "utf-8")
        return path

    return write
