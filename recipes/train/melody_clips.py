"""Training clips for the melody tracker: a solo in new surroundings every time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ava_torch.core.units import HOP_S
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from recipes.surroundings import Samples, load, recordings_in, reflections, rms
from recipes.train import melody_backing as backing
from recipes.train.melody_families import FAMILIES, solos_of
from recipes.train.melody_sounds import (
    BINS_HZ,
    OCTAVES,
    SIZE,
    crackle,
    drone,
    equaliser,
    excerpt_of,
    invented_room,
    late_share,
    passband,
)
from recipes.train.melody_sources import HELD, SAMPLE_RATE, STRUCK, Solo, read_at

FRAMES = 256
SOLO_SAMPLES = SIZE * SAMPLE_RATE / RATE_HZ
"""How much of a solo fills a clip, if it is not transposed."""

DOUBLINGS = ("harmony", "open-string", "octave")
"""The accompaniments that play the solo's own rhythm."""

_OWN_ROOM = 0.1  # The late energy that a solo recording is taken to have, against the early.
_PIANOS = 3  # The first of the struck programs.


class Accompaniment(NamedTuple):
    """How often it is drawn, its levels against the solo, and whether it may play alone."""

    share: float
    range_db: tuple[float, float]
    plays_alone: bool = False


_ACCOMPANIMENTS = {
    "struck": Accompaniment(0.2, (-16, 5), plays_alone=True),
    # In a soft passage, a piano that is level with the player overall is far above them.
    "loud-struck": Accompaniment(0.1, (0, 14), plays_alone=True),
    "real-piano": Accompaniment(0.04, (-8, 10), plays_alone=True),
    "held": Accompaniment(0.04, (-18, 0), plays_alone=True),
    "band": Accompaniment(0.25, (-12, 5), plays_alone=True),
    "recording": Accompaniment(0.05, (-16, 2), plays_alone=True),
    "drums": Accompaniment(0.03, (-14, 4), plays_alone=True),
    "parts": Accompaniment(0.05, (-14, -2), plays_alone=True),
    "harmony": Accompaniment(0.03, (-14, -4)),
    "open-string": Accompaniment(0.025, (-9, 1)),
    "octave": Accompaniment(0.04, (-14, -2)),
    "drone": Accompaniment(0.015, (-30, -5)),
    "solo": Accompaniment(0.03, (-14, 0)),
    "none": Accompaniment(0.1, (0, 0)),
}


class Clip(NamedTuple):
    """Samples, and labels for each of the network's frames, named as in `Salience`.

    NaN is not known. ``exact`` marks the frames whose pitch is good to a few cents.
    """

    samples: Samples
    exact: NDArray[np.bool_]
    pitch_midi: Samples
    voicing: Samples
    accompaniment_db: Samples
    reverberation_db: Samples
    second_line: Samples
    plucked: Samples
    speech: Samples
    section: Samples


class Recipe(NamedTuple):
    """What to put around a solo. Levels are in decibels against it.

    Attributes:
        accompaniment: A key of `_ACCOMPANIMENTS`.
        room_db: The reflections' level; NaN for no room.
        tacet: Whether the soloist rests throughout.
        second_db: The level of another solo below it, besides the accompaniment.
    """

    accompaniment: str
    accompaniment_db: float
    room_db: float
    noise_db: float
    tacet: bool = False
    second_db: float = -np.inf


class Excerpt(NamedTuple):
    """The spectrum of a clip's worth of a solo, and its labels on the network's frames.

    ``size`` is how many of the solo's samples it holds, which says how far it was transposed.
    """

    spectrum: NDArray[np.complex64]
    solo: Solo
    size: int


def draw_recipe(random: np.random.Generator, kind: str = "") -> Recipe:
    """With a random kind of accompaniment, unless one is given."""
    shares = [accompaniment.share for accompaniment in _ACCOMPANIMENTS.values()]
    kind = kind or random.choice(list(_ACCOMPANIMENTS), p=shares)
    return Recipe(
        kind,
        random.uniform(*_ACCOMPANIMENTS[kind].range_db),
        room_db=random.uniform(-14, 7) if random.random() < 0.55 else np.nan,
        noise_db=random.uniform(-25, 2) if random.random() < 0.3 else random.uniform(-90, -30),
        tacet=_ACCOMPANIMENTS[kind].plays_alone and random.random() < 0.08,
        second_db=random.uniform(-14, 0) if random.random() < 0.05 else -np.inf,
    )


def excerpt_from(solo: Solo, start: int, shift_st: float) -> Excerpt:
    """From sample ``start``, which may lie before the solo, and transposed by playing faster."""
    size = 16 * fft.next_fast_len(round(SOLO_SAMPLES * 2 ** (shift_st / 12) / 16))
    excerpt = solo.samples[max(start, 0) : max(start + size, 0)].astype(np.float32)
    spectrum = fft.rfft(np.pad(excerpt, (max(-start, 0), 0)), size)[: len(BINS_HZ)]

    samples = start + size * np.arange(0, SIZE, FRAME) / SIZE
    positions = samples / SAMPLE_RATE / HOP_S
    inside = (samples >= 0) & (samples < len(solo.samples))
    nearest = positions.round().astype(int).clip(0, len(solo.voiced) - 1)
    pitch_midi = read_at(solo.pitch_midi, positions) + 12 * np.log2(size / SOLO_SAMPLES)
    known = inside & (pitch_midi > 26) & (pitch_midi < 109)
    labels = solo._replace(
        pitch_midi=np.where(known, pitch_midi, np.nan),
        voiced=np.where(inside, solo.voiced[nearest], 0),
        exact=known & solo.exact[nearest],
    )
    return Excerpt(np.pad(spectrum, (0, len(BINS_HZ) - len(spectrum))), labels, size)


class Clips(torch.utils.data.Dataset[Clip]):
    """Each clip depends on its number alone. ``cache`` has been filled by `prepare`."""

    def __init__(self, cache: Path, numbers: range = range(0)) -> None:
        self.numbers = numbers
        self.solos = {name: solos_of(cache, name) for name in FAMILIES}
        self.keyboards = np.load(cache / "keyboards.npz")["arr_0"]
        self.drums = np.load(cache / "drums.npz")["arr_0"]
        self.recorded = dict(np.load(cache / "recorded.npz"))
        noises = [load(path, RATE_HZ) for path in recordings_in("noise")]
        self.noises = [np.resize(x / rms(x), max(len(x), 2 * SIZE)) for x in noises]
        random = np.random.default_rng(0)
        rooms = [reflections(path, RATE_HZ) for path in recordings_in("rooms")] * 4
        rooms = [room[: SIZE // 3] for room in rooms + [invented_room(random) for _ in range(100)]]
        self.rooms = [(fft.rfft(r / np.linalg.norm(r), SIZE), late_share(r)) for r in rooms]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Clip:
        random = np.random.default_rng(self.numbers[index])
        family = random.choice(list(FAMILIES), p=[family.share for family in FAMILIES.values()])
        recipe, role = draw_recipe(random), FAMILIES[family].role
        if family == "synthesiser" and random.random() < 0.7:
            recipe = draw_recipe(random, random.choice((*DOUBLINGS, "parts", "none")))
        if role != "line":
            # These can be told for what they are only when they stand out.
            level_db = min(recipe.accompaniment_db, random.uniform(-22, -5))
            noise_db = min(recipe.noise_db, -10)
            recipe = Recipe(recipe.accompaniment, level_db, recipe.room_db - 3, noise_db)
        clip = self.mix(self.excerpt(family, random), recipe, random)
        if role == "section":
            return clip._replace(section=np.where(clip.voicing == 1, 1, np.nan).astype(np.float32))
        if role == "line":
            return clip
        return clip._replace(voicing=np.zeros_like(clip.voicing), **{role: clip.voicing})

    def excerpt(
        self, family: str, random: np.random.Generator, near_midi: float | None = None
    ) -> Excerpt:
        """From anywhere in one of a family's solos, transposed at random or to ``near_midi``."""
        lengths = np.array([len(solo.voiced) for solo in self.solos[family]]) ** 0.7
        solo = self.solos[family][random.choice(len(lengths), p=lengths / lengths.sum())]
        shifts_st = FAMILIES[family].shift_st if family in FAMILIES else (-7, 5)
        shift_st = random.uniform(*shifts_st) if random.random() < 0.8 else 0
        if near_midi is not None:
            shift_st = np.clip(near_midi - np.nanmedian(np.append(solo.pitch_midi, 60)), -24, 12)
        size = round(SOLO_SAMPLES * 2 ** (shift_st / 12))
        start = random.integers(-size // 2, max(len(solo.samples) - 3 * size // 4, -size // 3))
        return excerpt_from(solo, start, shift_st)

    def mix(self, excerpt: Excerpt, recipe: Recipe, random: np.random.Generator) -> Clip:
        spectrum, solo, _ = excerpt
        line = fft.irfft(spectrum * equaliser(random, 4))
        sounding = np.repeat(solo.voiced == 1, FRAME)
        line /= rms(line[sounding] if sounding.mean() > 0.05 else line)
        others = self._accompaniment(recipe.accompaniment, solo, random)
        others *= 10 ** (recipe.accompaniment_db / 20)
        is_second_line = recipe.accompaniment in ("solo", "harmony", "open-string")
        second = others if is_second_line else np.zeros_like(others)
        if recipe.tacet:
            line, rest = np.zeros_like(line), np.zeros_like(solo.voiced)
            solo = solo._replace(pitch_midi=rest * np.nan, voiced=rest, exact=rest > 0)
        elif recipe.second_db > -np.inf:
            another = self._accompaniment("solo", solo, random) * 10 ** (recipe.second_db / 20)
            others, second = others + another, second + another

        lateness = 0.01 if solo.dry else _OWN_ROOM
        parts = fft.rfft(np.stack((line, others)).astype(np.float32))
        parts[1] *= equaliser(random, 4)
        if np.isfinite(wet := 10 ** (recipe.room_db / 20)):
            (room, late), (other, _) = (self.rooms[i] for i in random.choice(len(self.rooms), 2))
            parts *= (1 + wet * np.stack((room, other))) / np.sqrt(1 + wet**2)
            lateness += (1 + lateness) * late * wet**2 / (1 + (1 - late) * wet**2)
        noise = self._noise(random) * 10 ** (recipe.noise_db / 20)
        mix = fft.irfft((parts.sum(0) + noise) * passband(solo, random)).astype(np.float32)

        line_db, others_db, second_db = (_level_db(x) for x in (line, others, second))
        heard, never = np.where(solo.voiced == 1, 1, np.nan), np.zeros_like(line_db)
        labels = {
            "pitch_midi": solo.pitch_midi,
            "voicing": solo.voiced,
            "accompaniment_db": (others_db - line_db).clip(-30, 10) * heard,
            "reverberation_db": 10 * np.log10(lateness) * heard,
            "second_line": (second_db - line_db > -5) * heard,
            "plucked": never,
            "speech": never,
            "section": never * heard,
        }
        # A room of its own has already taken some depth from a solo's curve.
        exact = solo.exact[-FRAMES:] & solo.dry
        kept = {name: values[-FRAMES:].astype(np.float32) for name, values in labels.items()}
        return Clip(mix[-FRAMES * FRAME :], exact, **kept)

    def _accompaniment(self, kind: str, solo: Solo, random: np.random.Generator) -> Samples:
        """About as loud as a solo."""
        keyboards = self.keyboards[random.integers(len(self.keyboards))]
        if kind in ("struck", "loud-struck"):
            bank = keyboards[random.integers(_PIANOS if random.random() < 0.6 else len(STRUCK))]
            return backing.chords(solo, bank, True, random.integers(-4, 5), random)
        if kind == "held":
            bank = keyboards[len(STRUCK) + random.integers(len(HELD))]
            return backing.chords(solo, bank, False, 0, random)
        if kind in self.recorded:
            return excerpt_of(self.recorded[kind], random)
        if kind == "drums":
            return backing.drums(self.drums[random.integers(len(self.drums))], random)
        if kind == "parts":
            return backing.parts(solo, random)
        if kind in DOUBLINGS:
            return backing.parallel_voice(solo, kind, random)
        if kind == "solo":
            below_midi = np.nanmedian(np.append(solo.pitch_midi, 60)) - random.uniform(3, 14)
            family = random.choice(("singers", "excerpts", "violin", "stems", "sampled", "phrases"))
            sound = fft.irfft(self.excerpt(family, random, below_midi).spectrum)
            return sound / max(rms(sound), np.abs(sound).max() / 4)
        return drone(solo, random) if kind == "drone" else np.zeros(SIZE, np.float32)

    def _noise(self, random: np.random.Generator) -> NDArray[np.complex64]:
        """The spectrum of a recorded noise, a coloured one or crackle, as loud as a solo."""
        if (draw := random.random()) < 0.45:
            noise = excerpt_of(self.noises[random.integers(len(self.noises))], random)
        else:
            noise = crackle(random) if draw < 0.55 else random.standard_normal(SIZE, np.float32)
        tilt = 2 ** (-random.uniform(-0.2, 1) * OCTAVES.clip(2))
        spectrum = fft.rfft(noise) * equaliser(random, 5) * tilt
        return spectrum * (SIZE**0.5 / rms(np.abs(spectrum)))


def _level_db(samples: Samples) -> Samples:
    """Over about half a second, at each frame."""
    power = uniform_filter1d(np.square(samples).reshape(-1, FRAME).mean(-1), 43)
    return 10 * np.log10(power.clip(min=1e-8))
