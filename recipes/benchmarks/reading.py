"""Time the readers and the JSON writer against a peer each, and stream a long file.

Run ``python -m recipes.benchmarks.reading``. It needs ``$AVA_DATA``.
"""

import json
import tempfile
import time
import tracemalloc
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from ava_torch.core.records import Analysis
from ava_torch.io import read_pitch_table
from ava_torch.io.analysis import analysis_to_json
from ava_torch.io.audio.files import open_audio
from recipes.datasets import data_root


def _cpu_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(3):
        start = time.process_time()
        work()
        times_s.append(time.process_time() - start)
    return min(times_s)


def _row(task: str, duration_s: float, ours_s: float, peer: str, peer_s: float) -> None:
    print(f"| {task} | {duration_s / ours_s:,.0f}× | {peer} | {peer_s / ours_s:.2f}× |")


def _stream(path: Path) -> None:
    deque(open_audio(path).blocks(), maxlen=0)


def _compare_decoding(task: str, path: Path) -> None:
    ours_s = _cpu_s(lambda: _stream(path))
    peer_s = _cpu_s(lambda: soundfile.read(path, dtype="float32", always_2d=True)[0].mean(1))
    _row(task, soundfile.info(path).duration, ours_s, "`soundfile.read` and a mean", peer_s)


def _write_repeated(path: Path, samples: np.ndarray, rate: int, minutes: int) -> None:
    with soundfile.SoundFile(path, "w", rate, samples.shape[1]) as file:
        while file.tell() < minutes * 60 * rate:
            file.write(samples)


def main() -> None:
    mp3 = data_root() / "violin" / "bwv1002_mov6.mp3"
    table = next(data_root().glob("portamento_dataset*/**/*Huangjiangqin_pitch.csv"))
    samples, rate = soundfile.read(mp3, dtype="int16")
    print("| Task, on one core | Real time | Peer | Speed against the peer |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("WAV", "FLAC"):
            soundfile.write(path := Path(folder, f"take.{name}"), samples, rate)
            _compare_decoding(f"Decode and mix stereo {name}", path)
        _compare_decoding("Decode and mix stereo MP3", mp3)

        curve = read_pitch_table(table)
        ours_s = _cpu_s(lambda: read_pitch_table(table))
        peer_s = _cpu_s(lambda: np.genfromtxt(table, delimiter=","))
        _row("Read a pitch table onto its grid", curve.end_s, ours_s, "`numpy.genfromtxt`", peer_s)
        ours_s = _cpu_s(lambda: analysis_to_json(Analysis(pitch=curve)))
        peer_s = _cpu_s(lambda: json.dumps(curve.f0_hz.tolist()))
        _row("Write its curve as JSON", curve.end_s, ours_s, "`json.dumps`", peer_s)

        _write_repeated(path := Path(folder, "long.wav"), samples, rate, minutes=100)
        tracemalloc.start()
        _stream(path)
        peak_mb, size_mb = tracemalloc.get_traced_memory()[1] / 1e6, path.stat().st_size / 1e6
    print(f"\n100 minutes of WAV, {size_mb:,.0f} MB, stream through {peak_mb:.0f} MB of buffers.")


if __name__ == "__main__":
    main()
