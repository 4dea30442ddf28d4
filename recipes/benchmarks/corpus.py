"""The speed and memory of the whole of `ava analyze`, beside Praat's pitch tracking alone.

    python -m recipes.benchmarks.corpus [--quick] [--device D] [FLAGS OF ava analyze]

The audio is real solo playing from $AVA_DATA, joined or cut to length. Each case runs in a fresh
process, from reading the files to writing the JSON and the tables. Its clock and its memory start
after the imports and a one-second clip, which loads the weights and the compiled kernels. Memory
is the peak over the process and its workers, shared pages counted once.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import soundfile
from numpy.typing import NDArray

from ava_torch.cli.main import main as ava
from ava_torch.cli.terminal import print_table

SAMPLE_RATE = 44100
CLIP_S = 5
PRAAT_CLIPS = 24  # Praat's time is linear, and on all the audio it would take minutes.
SAMPLING_S = 0.1

Samples = NDArray[np.float32]


class Cost(NamedTuple):
    start_up_s: float
    run_s: float
    memory_mb: float


def real_audio() -> Samples:
    """All the labelled excerpts that are sampled at 44.1 kHz, end to end."""
    from ava_torch.io.audio.files import read_audio
    from recipes.datasets import excerpts

    recordings = (read_audio(excerpt.audio) for excerpt in excerpts() if excerpt.audio)
    return np.concatenate([a.mono().numpy() for a in recordings if a.sample_rate == SAMPLE_RATE])


def clips_of(audio: Samples, count: int, each_s: int = CLIP_S) -> list[Samples]:
    size = each_s * SAMPLE_RATE
    return [audio[i : i + size] for i in np.linspace(0, len(audio) - size, count, dtype=int)]


def write_files(folder: Path, audio: Samples, files: int, each_s: int) -> None:
    folder.mkdir()
    if files > 1:
        for number, clip in enumerate(clips_of(audio, files)):
            soundfile.write(folder / f"{number:04}.wav", clip, SAMPLE_RATE)
        return
    with soundfile.SoundFile(folder / "long.wav", "w", SAMPLE_RATE, 1) as file:
        while (missing := each_s * SAMPLE_RATE - file.frames) > 0:
            file.write(audio[:missing])


def praat_speed(pieces: Sequence[Samples]) -> float:
    """Seconds of audio a second, on as many cores as Praat takes, without reading or writing."""
    from recipes.peers import praat_pitch

    start = time.perf_counter()
    for piece in pieces:
        praat_pitch(piece, SAMPLE_RATE)
    return sum(map(len, pieces)) / SAMPLE_RATE / (time.perf_counter() - start)


def cost_of(folder: Path, warm_up: Path, flags: Sequence[str]) -> Cost:
    context = multiprocessing.get_context("spawn")
    pipe, other_end = context.Pipe()
    child = context.Process(target=_analyse, args=(other_end, folder, warm_up, flags))
    start = time.perf_counter()
    child.start()
    other_end.close()
    pipe.recv()
    start_up_s, process = time.perf_counter() - start, psutil.Process(child.pid)
    peak = baseline = _memory(process)
    pipe.send("go")
    while not pipe.poll(SAMPLING_S):
        peak = max(peak, _memory(process))
    run_s = pipe.recv()
    child.join()
    return Cost(start_up_s, run_s, (peak - baseline) / 1e6)


def _analyse(pipe: Connection, folder: Path, warm_up: Path, flags: Sequence[str]) -> None:
    def run(path: Path, output: str) -> None:
        if ava(["analyze", str(path), "-o", f"{folder}-{output}", "--quiet", *flags]):
            raise SystemExit("ava analyze failed")

    run(warm_up, "warm")
    pipe.send("ready")
    pipe.recv()
    start = time.perf_counter()
    run(folder, "results")
    pipe.send(time.perf_counter() - start)


def _memory(process: psutil.Process) -> int:
    total = 0
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error):  # A worker may end meanwhile.
            memory = member.memory_full_info()
            total += getattr(memory, "pss", memory.uss)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of each size")
    parser.add_argument("--device", default="cpu", metavar="D")
    args, flags = parser.parse_known_args()
    scale = 10 if args.quick else 1
    cases = [(1, minutes * 60 // scale) for minutes in (10, 100)]
    cases += [(files // scale, CLIP_S) for files in (100, 500, 1000)]

    audio = real_audio()
    sample = clips_of(audio, PRAAT_CLIPS // (2 if args.quick else 1))
    praat = {"long": praat_speed([np.concatenate(sample)]), "clips": praat_speed(sample)}
    rows = [["Input", "seconds", "× real time", "× Praat", "with start-up", "peak MB"]]
    costs = []
    for files, each_s in cases:
        with tempfile.TemporaryDirectory() as temporary:
            folder, warm_up = Path(temporary) / "audio", Path(temporary) / "warm.wav"
            write_files(folder, audio, files, each_s)
            soundfile.write(warm_up, sample[1][:SAMPLE_RATE], SAMPLE_RATE)
            costs.append(cost := cost_of(folder, warm_up, ["--device", args.device, *flags]))
        audio_s, peer = files * each_s, praat["long" if files == 1 else "clips"]
        rows.append(
            [
                f"one file of {each_s // 60} min" if files == 1 else f"{files} clips of {each_s} s",
                f"{cost.run_s:.2f}",
                f"{audio_s / cost.run_s:.0f}",
                f"{audio_s / cost.run_s / peer:.1f}",
                f"{audio_s / (cost.run_s + cost.start_up_s) / peer:.1f}",
                f"{cost.memory_mb:.0f}",
            ]
        )
    print_table(rows)
    print(
        f"Device {args.device}, {psutil.cpu_count()} cores. Praat: {praat['long']:.0f}× real time "
        f"on a long file, {praat['clips']:.0f}× on clips.\n"
        f"Ten times the length takes {costs[1].run_s / costs[0].run_s:.1f}× the time; "
        f"ten times the files, {costs[4].run_s / costs[2].run_s:.1f}×."
    )


if __name__ == "__main__":
    main()
