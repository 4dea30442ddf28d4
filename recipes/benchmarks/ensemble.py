"""The speed of score-informed and of video analysis, beside a peer; and memory against length.

python -m recipes.benchmarks.ensemble [--memory]
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import cycle, islice, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from ava_torch.analysis.sources import Sources
from ava_torch.core.records import Note
from ava_torch.demo.footage import write_video
from ava_torch.ensemble import align_score
from ava_torch.io.audio.files import read_audio
from ava_torch.video.frames import open_video
from recipes.datasets import data_root
from recipes.evaluate.ensemble import PARTS, PIECE, SAMPLE_RATE, load, written
from recipes.evaluate.video_real import CLIPS
from recipes.peers import praat_pitch
from recipes.scoring import print_table

_PEER_FRAMES = 120


def _times_real_time(duration_s: float, work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return duration_s / (time.perf_counter() - start)


def _speed_rows() -> Iterator[list[object]]:
    mix, sources = data_root() / f"{PIECE}.wav", Sources(score=data_root() / f"{PIECE}.mid")
    stems = [load(f"-{name}").numpy() for name in PARTS]
    duration_s = len(stems[0]) / SAMPLE_RATE
    sources.analyze(mix)  # imports and compiled kernels are paid for once
    ours = _times_real_time(duration_s, lambda: sources.analyze(mix))
    peer = _times_real_time(duration_s, lambda: [praat_pitch(stem, SAMPLE_RATE) for stem in stems])
    yield ["--score, quartet", ours, "Praat's pitch of the four clean stems", peer, ours / peer]

    video = open_video(CLIPS[1].path)
    duration_s = read_audio(video.path).duration_s
    ours = _times_real_time(duration_s, lambda: Sources(video=True).analyze(video.path))

    def dense_flow() -> None:
        for a, b in pairwise(islice(video.frames(), _PEER_FRAMES + 1)):
            cv2.calcOpticalFlowFarneback(a.picture, b.picture, None, 0.5, 3, 15, 3, 5, 1.2, 0)

    peer = _times_real_time(_PEER_FRAMES / video.rate_hz, dense_flow)
    yield ["--video, viola", ours, "Farnebäck's flow alone", peer, ours / peer]


def _memory_rows(folder: Path) -> Iterator[list[object]]:
    """The whole command, in a process of its own, on a passage of the viola played in a loop."""
    video, audio = open_video(CLIPS[1].path), read_audio(CLIPS[1].path)
    pictures = [frame.picture for frame in islice(video.frames(), 24 * 17, 24 * 30)]
    sound = audio.mono().numpy()[17 * audio.sample_rate : 30 * audio.sample_rate]
    for loops in (5, 15):
        looped = islice(cycle(pictures), loops * len(pictures))
        path = write_video(folder / f"{loops}.mp4", looped, 24, np.tile(sound, loops))
        command = [
            sys.executable,
            "-m",
            "ava_torch",
            "analyze",
            path,
            "--video",
            "-o",
            folder / "out",
        ]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        if status:
            raise RuntimeError(f"the analysis of {path} failed")
        yield [13 * loops, usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)]


def _alignment_rows() -> Iterator[list[object]]:
    """The quartet repeated. NumPy's arrays are traced, which hold the features and the warping."""
    mix, parts = load(), written()
    score_s, mix_s = max(note.end_s for part in parts for note in part), len(mix) / SAMPLE_RATE
    once = align_score(mix, SAMPLE_RATE, parts).parts[0]
    for repeats in (6, 24):
        shifts_s = score_s * np.arange(repeats)
        score = [
            [Note(n.start_s + by, n.end_s + by, n.pitch_midi) for by in shifts_s for n in part]
            for part in parts
        ]
        tracemalloc.start()
        violin = align_score(mix.repeat(repeats), SAMPLE_RATE, score).parts[0]
        peak_mb = tracemalloc.get_traced_memory()[1] // 2**20
        tracemalloc.stop()
        expected_s = [note.start_s + mix_s * i for i in range(repeats) for note in once]
        same = np.abs(np.subtract([note.start_s for note in violin], expected_s)) < 0.1
        yield [round(repeats * mix_s), peak_mb, f"{same.mean():.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true", help="measure memory instead; slow")
    if parser.parse_args().memory:
        with TemporaryDirectory() as folder:
            print_table(["Video (s)", "Peak memory (MB)"], _memory_rows(Path(folder)))
        print_table(["Audio (s)", "Alignment (MB)", "Onsets as when alone"], _alignment_rows())
    else:
        print_table(["Analysis", "× real time", "Peer", "× real time", "Ratio"], _speed_rows())


if __name__ == "__main__":
    main()
