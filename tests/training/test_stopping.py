"""SIGTERM under DDP, as a scheduler sends it. `tests/test_machines.py` covers one process."""

import os
import signal
import subprocess
import sys
import time

import psutil
import safetensors.torch

from ava_torch.io import write_pitch_table
from tests.conftest import ROOT
from tests.promises.material import phrase

# Progress is saved at regular steps too, so a short script marks the second step and waits there.
SCRIPT = """
import sys, time
from pathlib import Path
from ava_torch.cli.main import main
from ava_torch.training import DetectorTask

def training_step(task, batch, index, step=DetectorTask.training_step):
    if index == 1:
        Path("reached").touch()
        while not Path("signalled").exists():
            time.sleep(0.05)
    return step(task, batch, index)

DetectorTask.training_step = training_step
if __name__ == "__main__":
    sys.exit(main("train in -o mine.safetensors --processes=2 --steps=20 --batch-size=1".split()))
"""


def test_two_processes_save_their_progress_and_end(tmp_path):
    write_pitch_table(tmp_path / "in" / "take.csv", phrase())
    (tmp_path / "in" / "take_vibratos.csv").write_text("start,end\n0.5,1.5\n")
    (tmp_path / "run.py").write_text(SCRIPT)
    environment = os.environ | {"MASTER_ADDR": "127.0.0.1", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "run.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as run:
        while not (tmp_path / "reached").exists():
            assert run.poll() is None
            time.sleep(0.05)
        children = psutil.Process(run.pid).children()
        workers = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
        run.terminate()
        (tmp_path / "signalled").touch()
    assert run.returncode == 128 + signal.SIGTERM
    assert [worker.is_running() for worker in workers] == [False, False]
    saved = safetensors.torch.load((tmp_path / "mine.safetensors.progress").read_bytes())
    assert 1 <= saved["steps_done"] < 20
    assert not (tmp_path / "mine.safetensors").exists()
