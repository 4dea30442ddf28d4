"""An instrument fitted on 70% of a recording, against the rest; and a style's dynamics."""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import librosa
import numpy as np
import torch
from torch import Tensor

from ava_torch import Analysis, analyze
from ava_torch.io import Audio, read_audio
from ava_torch.synthesis import fit_expression, fit_instrument, load_instrument
from ava_torch.transfer import load_style, play_score, read_midi, strokes_to_audio, write_strokes
from ava_torch.transfer.bent_notes import curve_blocks
from ava_torch.transfer.render import SAMPLE_RATE, STEADY_PROGRAM
from recipes.datasets import data_root
from recipes.judge import fluidsynth, pitch_error
from recipes.scoring import print_table
from recipes.train.performer_data import performances, style_lent_to

RECORDINGS = ("erhu/二胡.mp3", "erhu/悲歌.mp3", "bach10/01-AchGottundHerr-violin.wav")
_FITTED = 0.7
_LONG_S = 0.5


def mel_distance_db(ours: Tensor, theirs: Tensor, sample_rate: int) -> float:
    """By librosa: 80 bands from 100 Hz to 10 kHz, each side against its mean, down to -50 dB."""
    length, levels = min(len(ours), len(theirs)), []
    for sound in (ours, theirs):
        bands = {"n_mels": 80, "fmin": 100, "fmax": 10000}
        power = librosa.feature.melspectrogram(y=sound[:length].numpy(), sr=sample_rate, **bands)
        levels.append(10 * np.log10((power / power.mean()).clip(min=1e-5)))
    return float(np.abs(levels[0] - levels[1]).mean())


def timbre_row(name: str, room: bool) -> list[object]:
    audio = read_audio(data_root() / name)
    samples, rate = audio.mono(), audio.sample_rate
    first, last = samples.tensor_split([round(_FITTED * len(samples))])
    start_s = time.perf_counter()
    fitted = fit_instrument(
        [Audio(first[None], rate)], [analyze(first, sample_rate=rate).pitch], room=room
    )
    fit_s = time.perf_counter() - start_s
    curve = fit_expression(analyze(last, sample_rate=rate)).curve
    shipped, distances = load_instrument("erhu" if "erhu" in name else "violin"), []
    for instrument in (None, shipped, fitted):
        start_s = time.perf_counter()
        sound = torch.cat(list(curve_blocks(curve, rate, instrument)))
        speed = len(last) / rate / (time.perf_counter() - start_s)
        distances.append(mel_distance_db(sound, last, rate))
    cents = pitch_error(sound, rate, curve)[0]
    return [Path(name).name, *distances, cents, round(fit_s), round(speed)]


def spans_db(analyses: Sequence[Analysis]) -> list[float]:
    """From the 5th to the 95th percentile of the level, in each note of over half a second."""
    spans = []
    for analysis in analyses:
        level_db = 20 * (analysis.pitch.energy + 1e-9).log10().numpy()
        long = [note for note in analysis.notes if note.end_s - note.start_s > _LONG_S]
        for start, stop in zip(*analysis.pitch.frames_of(long), strict=True):
            spans.append(float(np.ptp(np.percentile(level_db[start:stop], (5, 95)))))
    return spans


def dynamics_rows() -> Iterator[list[object]]:
    """Yueding on the ocarina, whose own level is steady, and on the style's instrument."""
    score = read_midi(data_root() / "midi/Yueding.mid")
    for name in ("erhu", "violin"):
        sounds: list[list[Tensor]] = [[], [], []]
        for seed in range(3):
            played, plain = (
                play_score(score, load_style(name), seed=seed, dynamics=d) for d in (True, False)
            )
            with tempfile.TemporaryDirectory() as folder:
                for own, notes in zip(sounds, (plain, played), strict=False):
                    write_strokes(
                        path := Path(folder, "a.mid"), score, notes, program=STEADY_PROGRAM
                    )
                    own.append(fluidsynth(path))
            sounds[2].append(strokes_to_audio(played, SAMPLE_RATE, 0, load_instrument(name)))
        groups = [
            [p.analysis() for p in performances() if style_lent_to(p) == name],
            *([analyze(x, sample_rate=SAMPLE_RATE) for x in own] for own in sounds),
        ]
        quartiles = (np.percentile(spans_db(group), (50, 25, 75)) for group in groups)
        yield [name, *("{:.1f} ({:.1f} to {:.1f})".format(*three) for three in quartiles)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--room", action="store_true")
    room = parser.parse_args().room
    header = ["Mel distance, dB", "Plain", "Shipped", "Fitted", "Cents", "Fit, s", "× real time"]
    print_table(header, (timbre_row(name, room) for name in RECORDINGS))
    header = [
        "A long note's span, dB",
        "Real",
        "FluidSynth, no dynamics",
        "FluidSynth",
        "Instrument",
    ]
    print_table(header, dynamics_rows())


if __name__ == "__main__":
    main()
