"""Train the shipped separator, on the solos and accompaniments of the melody tracker's clips.

It needs what `recipes.train.melody` needs, and shares its cache.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.utils.data import DataLoader

from ava_torch.analysis.hearing import heard_in, tracker_for
from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.segments import interpolate
from ava_torch.core.settings import Settings
from ava_torch.core.units import midi_to_hz
from ava_torch.pitch.melody.spectra import FRAME
from ava_torch.separation.harmonics import STEP
from ava_torch.separation.line import presence, read_steps
from ava_torch.separation.network import FORMAT, WEIGHTS, Separator
from ava_torch.separation.spectra import BINS, RATE_HZ, low_band, power_of, to_spectra
from recipes.surroundings import Samples, rms
from recipes.train.melody_clips import Clips
from recipes.train.melody_families import prepare
from recipes.train.melody_sounds import SIZE, equaliser
from recipes.train.muon import MuonTask, fit, read_options

_BATCH_SIZE = 3
_SOLOS = {
    "excerpts": 0.27,
    "violin": 0.17,
    "violin-notes": 0.02,
    "erhu": 0.06,
    "winds": 0.05,
    "stems": 0.1,
    "sampled": 0.06,
    "sampled-straight": 0.06,
    "phrases": 0.05,
    "singers": 0.09,
    "trained-singers": 0.04,
    "sampled-plucks": 0.03,
}
_ACCOMPANIMENTS = {
    "struck": 0.6,
    "real-piano": 0.12,
    "band": 0.1,
    "recording": 0.04,
    "drums": 0.01,
    "held": 0.02,
    "parts": 0.03,
    "solo": 0.04,
    "none": 0.04,
}
_OTHER_LINES = ("held", "parts", "solo")
# As in an analysis, the slides that it hears are drawn into the curve.
_TRACKER = tracker_for(RATE_HZ, Settings(tracker="melody"))
_TIMES_S = torch.arange(0, SIZE, STEP, dtype=torch.float64) / RATE_HZ


class Stems(NamedTuple):
    """A mixture, the soloist in it with their room, and the curve to separate them by."""

    mixture: Samples
    line: Samples
    f0_hz: Tensor
    voiced: Tensor


class Mixtures(Clips):
    """Each mixture depends on its number alone."""

    def __getitem__(self, index: int) -> Stems:
        random = np.random.default_rng(self.numbers[index])
        family, kind = (
            random.choice(list(shares), p=list(shares.values()))
            for shares in (_SOLOS, _ACCOMPANIMENTS)
        )
        tries = (self.excerpt(family, random) for _ in range(3))
        spectrum, solo, _ = max(tries, key=lambda excerpt: (excerpt.solo.voiced == 1).sum())
        line = fft.irfft(spectrum * equaliser(random, 5))
        others = self._accompaniment(kind, solo, random)
        level_db = random.normal(0, 5) if random.random() < 0.85 else random.uniform(-25, -5)
        parts = fft.rfft(np.stack((line / rms(line), others * 10 ** (level_db / 20))))
        parts[1] *= equaliser(random, 5)
        for part, chance in zip(parts, (0.7 if solo.dry else 0.3, 0.8), strict=True):
            if random.random() < chance:
                room, _ = self.rooms[random.integers(len(self.rooms))]
                wet = 10 ** (random.uniform(-14, 4) / 20)
                part *= (1 + wet * room) / math.hypot(1, wet)
        noise_db = random.uniform(-30, -10) if random.random() < 0.15 else random.uniform(-80, -35)
        parts[1] += self._noise(random) * 10 ** (noise_db / 20)
        line, others = fft.irfft(parts).astype(np.float32)

        # The tracker's own mistakes teach the network to leave a piano's note alone. But where
        # either of two players could be the soloist, the curve has to say which is meant.
        if kind in _OTHER_LINES or family == "sampled-plucks":
            f0_hz, voiced = _labelled_steps(solo.pitch_midi)
        else:
            curve = heard_in(_TRACKER, _TRACKER.stream([torch.from_numpy(line + others)])).pitch
            f0_hz, voiced = read_steps(curve, _TIMES_S)
        if random.random() < 0.1:
            wow_st = random.uniform(0, 0.3) * torch.sin(random.uniform(3, 12) * _TIMES_S + index)
            f0_hz = f0_hz * torch.exp2(wow_st / 12)
        # One channel of a stereo recording may have the soloist far softer than the tracker did.
        if random.random() < 0.05:
            line *= random.uniform(0, 0.4)
        return Stems(line + others, line, f0_hz.float(), voiced.float())


def _labelled_steps(pitch_midi: Samples) -> tuple[Tensor, Tensor]:
    labels, places = torch.tensor(pitch_midi, dtype=torch.float64), _TIMES_S * RATE_HZ / FRAME
    held_midi = hold_over_gaps(labels.nan_to_num(60), labels.isfinite())
    voiced = interpolate(labels.isfinite().double(), places)
    return midi_to_hz(interpolate(held_midi, places)), voiced


class SeparatorTask(MuonTask):
    def on_before_optimizer_step(self, _: object) -> None:
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)

    def losses(self, stems: Stems) -> dict[str, Tensor]:
        mixture, line = (low_band(to_spectra(x)) for x in (stems.mixture, stems.line))
        with torch.autocast(self.device.type, torch.bfloat16):
            found = self.network(mixture, stems.f0_hz, stems.voiced)
        error, power = power_of(found - line), power_of(mixture)
        # A bend moves a low partial by few hertz, so a mistake there is heard less.
        bin_hz = torch.arange(BINS) * RATE_HZ / 2 / BINS
        heard = presence(stems.voiced)[..., None] * (bin_hz / 600).clamp(0.2, 1)
        whitened = heard * (power + power_of(line) + 1e-3 * power.mean((1, 2), True)).rsqrt()

        def relative_error(weight: Tensor) -> Tensor:
            wrong, whole = ((x * weight).sum((1, 2)) for x in (error, power))
            return (wrong / (whole + 1e-6) + 1e-4).sqrt().mean()

        return {"loud": relative_error(heard), "soft": 0.5 * relative_error(whitened)}


def main() -> None:
    args = read_options(__doc__, WEIGHTS, steps=2100, learning_rate=4e-3)
    prepare(args.cache)
    torch.manual_seed(0)
    save = partial(FORMAT.write, args.output)
    network = FORMAT.read(args.start, lambda *_: Separator()).train() if args.start else Separator()
    task = SeparatorTask(network, ("entry", "exit"), args.learning_rate, args.steps, save)
    numbers = range(args.first_clip, args.first_clip + args.steps * _BATCH_SIZE)
    fit(task, DataLoader(Mixtures(args.cache, numbers), _BATCH_SIZE))


if __name__ == "__main__":
    main()
