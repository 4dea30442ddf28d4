"""Fit the shipped instruments, on recordings whose licences allow any use."""

from ava_torch.cli.main import main as ava
from ava_torch.core.shipped import shipped_path
from recipes.datasets import data_root

RECORDINGS = {"erhu": "erhu/sustains", "violin": "violin/bwv1002_mov6.mp3"}

if __name__ == "__main__":
    for name, recordings in RECORDINGS.items():
        output = shipped_path(f"{name}.instrument.safetensors")
        flags = ["--fmin=180", "--tracker=pyin", "--ignore-corrections"]
        if ava(["instrument", str(data_root() / recordings), f"--output={output}", *flags]):
            raise SystemExit(f"{name} could not be fitted")
