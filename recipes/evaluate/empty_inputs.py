"""Inputs that hold no music must give an empty analysis."""

import itertools

import torch

from ava_torch import PitchCurve, analyze
from ava_torch.core.settings import PORTAMENTO_METHODS, VIBRATO_METHODS
from recipes.scoring import print_table

_SAMPLE_RATE = 44100


def main() -> None:
    white = torch.randn(10 * _SAMPLE_RATE, generator=torch.Generator().manual_seed(0)) / 10
    spectrum = torch.fft.rfft(white)
    pink = torch.fft.irfft(spectrum * (100 / torch.arange(1, len(spectrum) + 1)).sqrt())
    clip = torch.sin(2 * torch.pi * 440 * torch.arange(_SAMPLE_RATE // 20) / _SAMPLE_RATE)
    waveforms = {
        "Silence": torch.zeros_like(white),
        "White noise": white,
        "Pink noise": pink,
        "50 ms of a tone": clip,
    }
    curves = {name: analyze(x, sample_rate=_SAMPLE_RATE).pitch for name, x in waveforms.items()}
    curves["An unvoiced table"] = PitchCurve(torch.zeros(1000), 0.01)
    rows = []
    for name, curve in curves.items():
        methods = itertools.product(VIBRATO_METHODS, PORTAMENTO_METHODS)
        analyses = [analyze(curve, vibrato=first, portamento=second) for first, second in methods]
        kinds = ("notes", "vibratos", "portamenti")
        rows.append((name, *(max(len(getattr(a, kind)) for a in analyses) for kind in kinds)))
    print_table(("Most found by any method in", "Notes", "Vibratos", "Portamenti"), rows)


if __name__ == "__main__":
    main()
