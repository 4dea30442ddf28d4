"""The peak memory of whole commands on a long stereo recording, imports included."""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from recipes.benchmarks.corpus import SAMPLE_RATE, real_audio
from recipes.benchmarks.stages import accompanied_audio
from recipes.scoring import print_table

_COMMANDS = (
    "analyze accompanied.wav --workers 1",
    "transfer solo.wav --style erhu --dynamics -o out.wav",
    "transfer accompanied.wav --style erhu --dynamics -o out.wav",
    "resynth solo.wav --instrument erhu -o out.wav",
)
_RUN = (
    "from ava_torch.cli.main import main; "
    "assert main() == 0; print(open('/proc/self/status').read())"
)


def write_repeated(path: Path, audio: np.ndarray, minutes: int) -> None:
    with soundfile.SoundFile(path, "w", SAMPLE_RATE, 2) as file:
        while (missing := 60 * minutes * SAMPLE_RATE - file.frames) > 0:
            file.write(audio[:missing, None] * (0.9, 0.6))


def cost_of(command: str, folder: Path) -> list[object]:
    """Linux's own high-water mark: ``getrusage`` would count this process's memory too."""
    start_s = time.perf_counter()
    words = [sys.executable, "-c", _RUN, *command.split()]
    done = subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True)
    peak_gb = int(re.findall(r"VmHWM:\s*(\d+)", done.stdout)[0]) * 1024 / 1e9
    return [f"`ava {command}`", round(time.perf_counter() - start_s), peak_gb]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_repeated(folder / "solo.wav", real_audio(), minutes)
        write_repeated(folder / "accompanied.wav", accompanied_audio(), minutes)
        rows = (cost_of(command, folder) for command in _COMMANDS)
        print_table([f"{minutes} minutes", "Seconds", "Peak GB"], rows)


if __name__ == "__main__":
    main()
