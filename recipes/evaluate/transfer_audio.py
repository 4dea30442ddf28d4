"""The erhu style on violin recordings, beside Praat's PSOLA; and vibrato taken out of recordings.

Praat judges every pitch. Speed is that of analysis, restyling and re-pitching together.
"""

import time
from pathlib import Path

import numpy as np
import torch

from ava_torch import Analysis, PitchCurve, analyze
from ava_torch.io.audio.files import read_audio
from ava_torch.synthesis import MelDistance, repitch
from ava_torch.synthesis.controls import span_of
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.transfer import load_style, restyle
from recipes.datasets import data_root
from recipes.judge import pitch_error, praat_curve, psola

FLOAT32_DB = -144  # The finest error that the samples could show.
STEM = "bach10/01-AchGottundHerr-violin.wav"
RESTYLED = (STEM, "violin/violin-B3.wav", "violin/thais.wav", "violin/小提琴.mp3")
FLATTENED = (STEM, "erhu/techniques/vibrato_late_01.wav")


def restyle_row(path: Path) -> str:
    audio, style = read_audio(path), load_style("erhu")
    mono, rate = audio.mono(), audio.sample_rate
    started_s = time.perf_counter()
    analysis = analyze(mono, sample_rate=rate)
    aimed = restyle(analysis, style)
    ours = repitch(mono, rate, analysis.pitch, aimed)
    speed = audio.duration_s / (time.perf_counter() - started_s)
    theirs, distance = psola(mono, rate, aimed), MelDistance(rate)
    residue = repitch(mono, rate, analysis.pitch, analysis.pitch) - mono
    return (
        f"| `{path.name}` | {pitch_error(ours, rate, aimed)} | {pitch_error(theirs, rate, aimed)} "
        f"| {distance(ours, mono):.2f} | {distance(theirs, mono):.2f} "
        f"| {max(20 * torch.log10(residue.norm() / mono.norm()), FLOAT32_DB):.0f} | {speed:.0f} |"
    )


def extents_st(curve: PitchCurve, analysis: Analysis) -> list[float]:
    """In each vibrato, the amplitude of a sinusoid as strong as all that moves at 4 to 9 Hz.

    A vibrato is measured note by note, or the steps between the notes would count as part of it.
    """
    spans = [span_of(v) for note in Decomposition(analysis).notes for v in note.vibratos]
    extents = []
    for start, stop in zip(*curve.frames_of(spans), strict=True):
        pitch_midi, voiced = curve.midi[start:stop].numpy(), curve.voiced[start:stop].numpy()
        steps = np.arange(len(pitch_midi))
        pitch_midi = np.interp(steps, steps[voiced], pitch_midi[voiced])
        window = np.hanning(len(steps))
        pitch_st = pitch_midi - np.polyval(np.polyfit(steps, pitch_midi, 1, w=window), steps)
        power = np.abs(np.fft.rfft(pitch_st * window, 4096)) ** 2
        rates_hz = np.fft.rfftfreq(4096, curve.hop_s)
        band = power[(rates_hz >= 4) & (rates_hz <= 9)].sum()
        extents.append(2 * np.sqrt(band / (4096 * (window**2).sum())))
    return extents


def removal_row(path: Path) -> str:
    audio = read_audio(path)
    mono, rate = audio.mono(), audio.sample_rate
    analysis = analyze(mono, sample_rate=rate)
    plain = repitch(mono, rate, analysis.pitch, restyle(analysis, None, amount=0, portamento=False))
    before, after = (
        np.array(extents_st(praat_curve(sound, rate, analysis.pitch), analysis))
        for sound in (mono, plain)
    )
    return (
        f"| `{path.name}` | {len(before)} | {before.mean():.3f} | {after.mean():.3f} "
        f"| {after.mean() / before.mean():.0%} |"
    )


def main() -> None:
    root = data_root()
    restyle_row(root / RESTYLED[1])  # Imports.
    print(
        "| Recording | Error (cents), median / 90th | PSOLA's | Mel distance (dB) | PSOLA's "
        "| Empty edit (dB) | × real time |\n|---|---|---|---|---|---|---|"
    )
    for name in RESTYLED:
        print(restyle_row(root / name))
    print("\n| Recording | Vibratos | Mean extent (st) | After removal | Remains |")
    print("|---|---|---|---|---|")
    for name in FLATTENED:
        print(removal_row(root / name))


if __name__ == "__main__":
    main()
