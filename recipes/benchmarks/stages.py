"""The speed of each tensor stage on real material, beside a peer in the same run."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import librosa
import numpy as np
import soundfile
import torch
from hmmlearn.base import BaseHMM

from ava_torch import analyze, ops, track_pitch
from ava_torch.analysis import measure
from ava_torch.cli.terminal import print_table
from ava_torch.core.device import choose_device
from ava_torch.core.units import HOP_S
from ava_torch.detector import detect
from recipes.benchmarks.corpus import SAMPLE_RATE, clips_of, real_audio
from recipes.datasets import data_root, moon
from recipes.peers import librosa_pitch, praat_pitch, swift_pitch
from recipes.surroundings import load, recordings_in

_REAL_TIME, _FRAMES = "× real time", "frames/s"
_RANGES_HZ = ((180, 2800), (75, 600), (40, 4000))


class Row(NamedTuple):
    stage: str
    unit: str
    ours: float
    peer_name: str = ""
    peer: float | None = None


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best wall-clock time, which leaves out loading and compiling."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        if torch.cuda.is_available() or torch.mps.is_available():
            (torch.cuda if torch.cuda.is_available() else torch.mps).synchronize()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


@contextmanager
def one_core() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def dry_audio() -> np.ndarray:
    return load(data_root() / "bach10/01-AchGottundHerr-violin.wav", SAMPLE_RATE)


def accompanied_audio() -> np.ndarray:
    """Real recordings of a violin with a piano, end to end."""
    paths = recordings_in("mixes/violin_piano")
    return np.concatenate([load(path, SAMPLE_RATE) for path in paths])


def analysis_rows(device: torch.device) -> Iterator[Row]:
    """The peers are linear in time, so they get a part of the ten minutes."""
    audio, dry = (np.resize(x, 600 * SAMPLE_RATE) for x in (real_audio(), dry_audio()))
    for name, sound in (("A violin in a studio", dry), ("The Excerpts", audio)):
        waveform, minute = torch.from_numpy(sound).to(device), sound[: 60 * SAMPLE_RATE]
        for low, high in _RANGES_HZ:
            limits = {"fmin_hz": low, "fmax_hz": high}
            praat = 60 / seconds(partial(praat_pitch, minute, SAMPLE_RATE, **limits))
            ours = 600 / seconds(partial(analyze, waveform, sample_rate=SAMPLE_RATE, **limits))
            yield Row(f"{name}, {low} to {high} Hz", _REAL_TIME, ours, "Praat's pitch", praat)

    clips, limits = clips_of(dry_audio(), 40, 3), {"fmin_hz": 180, "fmax_hz": 2800}
    praat = 120 / seconds(lambda: [praat_pitch(clip, SAMPLE_RATE, **limits) for clip in clips])
    run = partial(analyze, sample_rate=SAMPLE_RATE, device=device, **limits)
    ours = 120 / seconds(lambda: [run(clip) for clip in clips])
    yield Row("The same in clips of 3 s, 180 to 2800 Hz", _REAL_TIME, ours, "Praat's pitch", praat)

    mix = np.resize(accompanied_audio(), 300 * SAMPLE_RATE)
    swift = 300 / seconds(lambda: swift_pitch(mix, SAMPLE_RATE))
    mixed = torch.from_numpy(mix).to(device)
    ours = 300 / seconds(lambda: analyze(mixed, sample_rate=SAMPLE_RATE))
    yield Row("Whole analysis, accompanied", _REAL_TIME, ours, "SwiftF0's pitch", swift)
    clips = clips_of(mix, 8, 15)
    by_clip = 120 / seconds(lambda: [swift_pitch(clip, SAMPLE_RATE) for clip in clips])
    run = partial(analyze, sample_rate=SAMPLE_RATE, device=device)
    ours = 120 / seconds(lambda: [run(clip) for clip in clips])
    yield Row("The same in clips of 15 s, one at a time", _REAL_TIME, ours, "SwiftF0", by_clip)
    ours = 300 / seconds(lambda: track_pitch(mixed, SAMPLE_RATE, tracker="melody"))
    yield Row("Melody tracker", _REAL_TIME, ours, "SwiftF0", swift)

    ours = 600 / seconds(lambda: track_pitch(waveform, SAMPLE_RATE))
    librosa_pitch(audio[:8192], SAMPLE_RATE)
    pyin = 5 / seconds(lambda: librosa_pitch(audio[: 5 * SAMPLE_RATE], SAMPLE_RATE), 1)
    yield Row("pYIN", _REAL_TIME, ours, f"librosa {librosa.__version__}", pyin)
    curve = track_pitch(waveform, SAMPLE_RATE)
    yield Row("Detector", _REAL_TIME, 600 / seconds(lambda: detect([curve])))
    (regions,) = detect([curve])
    yield Row("Measures and notes", _REAL_TIME, 600 / seconds(lambda: measure(curve, regions)))


def start_up_s() -> tuple[float, float]:
    """Of ``ava analyze`` on one short file, and of importing torch."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/a.wav", clips_of(dry_audio(), 1, 3)[0], SAMPLE_RATE)

        def run(*words: str) -> float:
            command = [sys.executable, *words]
            return seconds(partial(subprocess.run, command, cwd=folder, check=True), 4)

        return run("-m", "ava_torch", "analyze", "a.wav", "-q", "--force"), run(
            "-c", "import torch"
        )


def fdm_row(device: torch.device) -> Row:
    """The paper's settings: 21 samples, two modes, four iterations."""
    windows = torch.cat([item.curve.midi for item in moon()]).unfold(0, 21, 1)
    windows = (windows - windows.mean(-1, keepdim=True)).to(device)
    with one_core():
        row = Row("FDM, one core", _FRAMES, len(windows) / seconds(lambda: ops.fdm(windows, HOP_S)))
    if not shutil.which("harminv"):
        return row
    texts = [
        " ".join(map(str, window)) for window in windows[windows.std(-1) > 0.05][:200].tolist()
    ]
    command = ["harminv", "-t", str(HOP_S), "-f", "2", "2-20"]

    def harminv() -> None:
        for text in texts:
            subprocess.run(command, input=text, text=True, capture_output=True, check=True)

    return row._replace(
        peer_name="harminv, a process a frame", peer=len(texts) / seconds(harminv, 1)
    )


class _GivenScores(BaseHMM):
    """hmmlearn with its emission scores ready, so that only the recursions are timed."""

    def _compute_log_likelihood(self, scores: np.ndarray) -> np.ndarray:
        return scores


def hmm_rows(device: torch.device) -> Iterator[Row]:
    """Down, steady and up over Moon's pitch steps, as 160 sequences of 1,000 frames."""
    steps = torch.cat([item.curve.midi for item in moon()]).diff()[:160_000].view(160, 1, -1)
    emission = -((steps.clamp(-1, 1) - torch.tensor([[-0.1], [0], [0.1]])) / 0.1).square() / 2
    transition, initial = torch.full((3, 3), 0.05).fill_diagonal_(0.9), torch.full((3,), 1 / 3)
    peer = _GivenScores(3)
    peer.transmat_, peer.startprob_ = transition.double().numpy(), initial.double().numpy()
    given = emission.mT.flatten(0, 1).double().numpy(), [1000] * 160
    model = [x.to(device) for x in (emission, transition.log(), initial.log())]
    for name, ours, theirs in (
        ("HMM forward", lambda: ops.hmm_log_likelihood(*model), lambda: peer.score(*given)),
        ("HMM Viterbi", lambda: ops.viterbi(*model), lambda: peer.decode(*given)),
    ):
        frames = steps.numel()
        yield Row(name, _FRAMES, frames / seconds(ours, 9), "hmmlearn", frames / seconds(theirs, 9))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", metavar="D")
    device = choose_device(parser.parse_args().device)
    table = [["Stage", "ava-torch", "", "Peer", "", "Ratio", "Core-hours for 10,000 hours"]]
    for row in (*analysis_rows(device), fdm_row(device), *hmm_rows(device)):
        peer = (f"{row.peer:,.1f}", f"{row.ours / row.peer:,.1f}") if row.peer else ("", "")
        cost = f"{10_000 * torch.get_num_threads() / row.ours:.0f}" * (row.unit == _REAL_TIME)
        table.append([row.stage, f"{row.ours:,.0f}", row.unit, row.peer_name, *peer, cost])
    print_table(table)
    ours_s, torch_s = start_up_s()
    print(f"One short file takes {ours_s:.2f} s, {ours_s / torch_s:.2f} times `import torch`.")
    print(f"Device {device}, {torch.get_num_threads()} threads, torch {torch.__version__}.")


if __name__ == "__main__":
    main()
