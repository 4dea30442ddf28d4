"""What a score adds to the time of an analysis, and the memory that half an hour takes.

python -m recipes.benchmarks.following [--memory]
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import mido
import soundfile

from ava_torch import Sources, analyze
from ava_torch.io.audio.files import read_audio
from ava_torch.io.scores import read_score
from recipes.evaluate.following import performances
from recipes.scoring import print_table

_LONG_S = 1800
_TICKS_PER_S = 960


def _cpu_s(work: Callable[..., object], *arguments: object) -> float:
    """The least of three runs, of which the first pays for imports and compiled loops."""
    taken_s = []
    for _ in range(3):
        start_s = time.process_time()
        work(*arguments, ignore_corrections=True)
        taken_s.append(time.process_time() - start_s)
    return min(taken_s)


def _time_rows() -> Iterator[list[object]]:
    for recording, score in performances().items():
        if recording.parent.name == "violin" or recording.stem in ("Casals_1930", "dwyer"):
            plain_s = _cpu_s(analyze, recording)
            followed_s = _cpu_s(Sources(score=score).analyze, recording)
            yield [score.stem, plain_s, followed_s, f"{followed_s / plain_s - 1:.0%}"]


def _write_looped(recording: Path, score: Path, folder: Path) -> None:
    """A recording and its score, each written out again and again for half an hour."""
    audio, written = read_audio(recording), read_score(score)
    loops = round(_LONG_S / audio.duration_s)
    with soundfile.SoundFile(folder / "long.wav", "w", audio.sample_rate, 1) as file:
        for _ in range(loops):
            file.write(audio.mono().numpy())
    tracks = []
    for channel, part in enumerate(written.pitched_parts):
        events = sorted(
            (round((loop * written.duration_s + time_s) * _TICKS_PER_S), velocity, note.key)
            for loop in range(loops)
            for note in part.notes
            for time_s, velocity in ((note.start_s, 80), (note.end_s, 0))
        )
        tracks.append(track := mido.MidiTrack())
        for (before, *_), (tick, velocity, key) in zip([(0,), *events], events, strict=False):
            fields = {"channel": channel, "note": key, "velocity": velocity}
            track.append(mido.Message("note_on", time=tick - before, **fields))
    mido.MidiFile(tracks=tracks, ticks_per_beat=_TICKS_PER_S // 2).save(folder / "long.mid")


def _memory_rows(folder: Path) -> Iterator[list[object]]:
    """The whole command, in a process of its own."""
    for recording, score in performances().items():
        if recording.stem not in ("bwv1002_mov6", "01-AchGottundHerr"):
            continue
        _write_looped(recording, score, folder)
        for name, flags in (("without", []), ("with", ["--score", folder / "long.mid"])):
            command = [sys.executable, "-m", "ava_torch", "analyze", folder / "long.wav", *flags]
            process = subprocess.Popen([*command, "-o", folder / recording.stem, "--quiet"])
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise RuntimeError(f"the analysis of {recording} in a loop failed")
            peak_mb = usage.ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)
            yield [recording.stem, name, usage.ru_utime + usage.ru_stime, peak_mb]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true", help="measure memory instead; slow")
    if parser.parse_args().memory:
        with TemporaryDirectory() as folder:
            print_table(["Half an hour of", "Score", "CPU (s)", "MB"], _memory_rows(Path(folder)))
    else:
        print_table(["Piece", "Analysis (CPU s)", "With the score", "Added"], _time_rows())


if __name__ == "__main__":
    main()
