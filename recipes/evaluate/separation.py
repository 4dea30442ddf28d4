"""The erhu style on a soloist inside a mix, against the same change made to the soloist alone.

The mix is analysed and restyled. The right answer is the soloist's own stem, bent from the one
curve to the other, plus the untouched accompaniment. The two stems are equally loud.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch import PitchCurve, analyze
from ava_torch.separation import remix, separate
from ava_torch.synthesis import repitch
from ava_torch.transfer import load_style, restyle
from recipes.conditions import halls_of, in_hall, piano_under
from recipes.datasets import data_root
from recipes.splits import SOUND_FONTS, Part
from recipes.surroundings import Samples, load, recordings_in, rms

SAMPLE_RATE = 22050
_WINDOW = 2048
_SONGS = 8
_LONGEST_SOLO_S = 20
_HALL_DB = -3


class Duo(NamedTuple):
    """Two stems, and the row of the table that they count towards."""

    row: str
    soloist: Samples
    accompaniment: Samples

    def equally_loud(self) -> tuple[Tensor, Tensor]:
        stems = (self.soloist, self.accompaniment[: len(self.soloist)])
        soloist, accompaniment = (torch.from_numpy(0.05 * x / rms(x)).float() for x in stems)
        return soloist, accompaniment


class Figures(NamedTuple):
    """In decibels, but for the last."""

    all_bent: float
    line_bent: float
    vibrato_removed: float
    line_alone: float
    error_cents: float


def duos_of(part: Part) -> Iterator[Duo]:
    def stem(name: str) -> Samples:
        return load(data_root() / name, SAMPLE_RATE)

    paths = recordings_in("vibrato_dataset", part)
    solos = [load(path, SAMPLE_RATE)[: _LONGEST_SOLO_S * SAMPLE_RATE] for path in paths]
    if part == "test":
        piano = stem("mixes/trios/mozart/piano.opus")
        for name in ("clarinet", "viola"):
            yield Duo(f"Mozart: {name} and piano", stem(f"mixes/trios/mozart/{name}.opus"), piano)
        for number, solo in enumerate(solos):
            yield Duo("Solos over that piano part", solo, piano[number * SAMPLE_RATE :])
    else:
        names = ("violin", "clarinet", "saxphone", "bassoon")
        violin, *winds = (stem(f"bach10/01-AchGottundHerr-{name}.wav") for name in names)
        yield Duo("A violin and three winds", violin, np.sum(winds, 0))
    halls, (font,) = halls_of(part, SAMPLE_RATE), SOUND_FONTS[part]
    for number, solo in enumerate(solos):
        chords = piano_under(solo, SAMPLE_RATE, font, np.random.default_rng(number))
        yield Duo("Solos over a sampled piano's chords", solo, chords)
        hall = halls[number % len(halls)]
        yield Duo("The same in a hall", *(in_hall(x, hall, _HALL_DB) for x in (solo, chords)))
    songs = recordings_in("mixes/mir1k", part)
    for path in songs[:: len(songs) // _SONGS][:_SONGS]:
        yield Duo("Singers and a band", load(path, SAMPLE_RATE, 1), load(path, SAMPLE_RATE, 0))


def sdr_db(found: Tensor, right: Tensor) -> float:
    """The signal-to-distortion ratio."""
    return float(20 * torch.log10(right.norm() / (found - right).norm()))


def spectral_sdr_db(found: Tensor, right: Tensor) -> float:
    """That of the magnitude spectrograms."""
    window = torch.hann_window(_WINDOW)
    spectra = torch.stft(torch.stack((found, right)), _WINDOW, window=window, return_complex=True)
    return sdr_db(*spectra.abs())


def figures_of(duo: Duo) -> Figures:
    soloist, accompaniment = duo.equally_loud()
    mix = soloist + accompaniment
    analysis = analyze(mix, sample_rate=SAMPLE_RATE)
    line = separate(mix, SAMPLE_RATE, analysis.pitch).line

    def bent(sound: Tensor, target: PitchCurve) -> Tensor:
        return repitch(sound, SAMPLE_RATE, analysis.pitch, target)

    aimed, plain = restyle(analysis, load_style("erhu")), restyle(analysis, None, amount=0)
    right, right_plain = (bent(soloist, target) + accompaniment for target in (aimed, plain))
    ours, ours_plain = (remix(mix, SAMPLE_RATE, line, bent(line, c)) for c in (aimed, plain))
    heard = analyze(ours, sample_rate=SAMPLE_RATE).pitch
    error_st = (heard.midi - aimed.midi)[heard.voiced & aimed.voiced]
    return Figures(
        all_bent=spectral_sdr_db(bent(mix, aimed), right),
        line_bent=spectral_sdr_db(ours, right),
        vibrato_removed=spectral_sdr_db(ours_plain, right_plain),
        line_alone=sdr_db(line, soloist),
        error_cents=100 * float(error_st.abs().median()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    rows = defaultdict(list)
    for duo in duos_of(parser.parse_args().part):
        rows[duo.row].append(figures_of(duo))
    print(
        "| Mix | Count | All bent (dB) | Line bent (dB) | Vibrato removed (dB) | Line alone (dB) "
        "| Error (cents) |\n|---|---|---|---|---|---|---|"
    )
    for row, figures in rows.items():
        means = " | ".join(f"{mean:.1f}" for mean in np.mean(figures, 0))
        print(f"| {row} | {len(figures)} | {means} |")


if __name__ == "__main__":
    main()
