"""Check a GPU: its tests, its results against the CPU's, and its speed. It needs no real data."""

import argparse
import platform
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import torch

from ava_torch import Analysis, analyze
from ava_torch.core.device import choose_device
from ava_torch.demo.recordings import render_melody
from ava_torch.evaluation import frame_scores
from ava_torch.io import read_audio
from recipes.benchmarks.stages import seconds
from recipes.scoring import print_table

_ROOT = Path(__file__).resolve().parents[2]
_CASES = {
    "Dry": ("erhu.wav", {}),
    "Accompanied": ("accompanied.wav", {}),
    "The papers' methods": ("erhu.wav", {"vibrato": "tree", "portamento": "gmm"}),
}


def agreement(ours: Analysis, cpus: Analysis) -> list[object]:
    """The share of frames within a cent, the events' frame F, and whether both are high."""
    curve, reference = ours.pitch.to("cpu"), cpus.pitch
    close = ((curve.midi - reference.midi).abs() < 0.01) | ~reference.voiced
    frames = float((close & (curve.voiced == reference.voiced)).float().mean())
    events = frame_scores(cpus.vibratos, ours.vibratos) + frame_scores(
        cpus.portamenti, ours.portamenti
    )
    return [
        f"{frames:.1%}",
        events.f_measure,
        "yes" if min(frames, events.f_measure) > 0.95 else "NO",
    ]


def row(name: str, folder: Path, device: torch.device, minutes: float) -> list[object]:
    file, settings = _CASES[name]
    audio = read_audio(folder / file)
    run = partial(analyze, sample_rate=audio.sample_rate, **settings)
    sound = audio.mono()
    long = sound.repeat(max(round(60 * minutes / audio.duration_s), 1))
    try:
        cells = agreement(run(sound, device=device), run(sound, device="cpu"))
        times_s = [seconds(partial(run, long, device=d), 2) for d in (device, "cpu")]
    except (RuntimeError, TypeError) as error:
        return [name, "", "", f"NO: {str(error)[:200]}", "", ""]
    return [name, *cells, *(round(len(long) / audio.sample_rate / time_s) for time_s in times_s)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto", metavar="D")
    parser.add_argument("--minutes", type=float, default=10, help="of sound to time")
    args = parser.parse_args()
    device = choose_device(args.device)
    command = [sys.executable, "-m", "pytest", "-q", "-k", f"{device.type} or test_devices"]
    tests = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, check=False)
    with tempfile.TemporaryDirectory() as folder:
        render_melody(Path(folder))
        rows = [row(name, Path(folder), device, args.minutes) for name in _CASES]
    card = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    print(card, torch.__version__, platform.python_version(), platform.platform(), sep="; ")
    lines = tests.stdout.strip().splitlines() or [tests.stderr]
    print("Tests:", lines[-1], *(f"\n  {line}" for line in lines if line.startswith("FAILED")))
    header = ["", "Frames within a cent", "Events' F", "Agrees", "× real time", "The CPU's"]
    print_table(header, rows)
    return int(tests.returncode != 0 or any(cells[3] != "yes" for cells in rows))


if __name__ == "__main__":
    sys.exit(main())
