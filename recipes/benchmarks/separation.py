"""The speed of separating a soloist, and of restyling them, on stereo at 44.1 kHz.

The peer is librosa's separation of harmonic from percussive sound, which also masks a spectrogram.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import librosa

from ava_torch import analyze
from ava_torch.io import read_audio
from ava_torch.separation import separate
from ava_torch.transfer import load_style, restyle
from ava_torch.transfer.render import PlayedCurve, write_played
from recipes.benchmarks.corpus import SAMPLE_RATE
from recipes.benchmarks.memory import write_repeated
from recipes.benchmarks.stages import accompanied_audio
from recipes.scoring import print_table

_PEER_S = 5


def transfer(recording: Path) -> None:
    analysis = analyze(recording)
    aimed = restyle(analysis, load_style("erhu"))
    played = PlayedCurve(analysis, aimed, recording, treatment="bend line")
    write_played(recording.with_stem("restyled"), played)


def speeds(work: Callable[[], object], duration_s: float) -> tuple[float, float]:
    """Times real time, by the clock and by CPU time. A first run loads and compiles."""
    work()
    clock_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    return duration_s / (time.perf_counter() - clock_s), duration_s / (time.process_time() - cpu_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=2)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder:
        write_repeated(path := Path(folder, "accompanied.wav"), accompanied_audio(), minutes)
        samples, curve = read_audio(path).samples, analyze(path).pitch
        opening = samples[:, : _PEER_S * SAMPLE_RATE].numpy()
        peer = speeds(lambda: librosa.effects.hpss(opening), _PEER_S)
        found = {
            "`separate`": speeds(lambda: separate(samples, SAMPLE_RATE, curve), 60 * minutes),
            "A whole transfer, from file to file": speeds(lambda: transfer(path), 60 * minutes),
            "librosa's `hpss`": peer,
        }
    rows = ([name, round(clock), round(cpu), cpu / peer[1]] for name, (clock, cpu) in found.items())
    print_table(["", "× real time", "For each core", "Ratio to the peer"], rows)


if __name__ == "__main__":
    main()
