"""Training clips for the melody tracker: a solo in new surroundings every time."""

from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ava_torch.core.units import HOP_S
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from recipes.surroundings import (
    Samples,
    chords_under,
    figuration,
    load,
    recordings_in,
    reflections,
    rms,
)
from recipes.train import melody_sources as sources
from recipes.train.melody_sounds import (
    BINS_HZ,
    OCTAVES,
    SIZE,
    drone,
    equaliser,
    excerpt_of,
    invented_room,
    late_share,
    passband,
    whistle,
)
from recipes.train.melody_sources import HELD, KEYS, STRUCK, Solo, read_at

FRAMES = 256
_FRAME_S = FRAME / RATE_HZ
_OWN_ROOM = 0.1  # The late energy that a solo recording is taken to have, against the early.


class Family(NamedTuple):
    """Solos of one kind: how to make them, how often to draw them, and how far to transpose."""

    make: partial
    share: float
    shift_st: tuple[float, float]


_FAMILIES = {
    "singers": Family(partial(sources.singers), 0.22, (-3, 7)),
    "trained-singers": Family(partial(sources.real_solos, "voice/gtsinger", True), 0.07, (-5, 7)),
    "excerpts": Family(partial(sources.real_solos, "vibrato_dataset", False), 0.14, (-6, 6)),
    "violin": Family(partial(sources.real_solos, "violin", False), 0.08, (-12, 5)),
    "violin-notes": Family(partial(sources.real_solos, "notes/violin", True), 0.05, (-14, 5)),
    "saxophone": Family(partial(sources.real_solos, "notes/saxophone", True), 0.01, (-7, 7)),
    "erhu": Family(partial(sources.real_solos, "erhu", False), 0.06, (-7, 7)),
    "winds": Family(partial(sources.real_solos, "solos", False), 0.03, (-7, 5)),
    "stems": Family(partial(sources.resynthesised_stems), 0.06, (-7, 7)),
    "sampled": Family(partial(sources.sampled_solos, np.random.default_rng(0)), 0.11, (-2, 2)),
    "additive": Family(
        partial(sources.additive_solos, 900, np.random.default_rng(0)), 0.17, (-1, 1)
    ),
}


# How often each is drawn, and its range of levels.
_ACCOMPANIMENTS = {
    "struck": (0.36, (-16, 5)),
    "held": (0.07, (-18, 0)),
    "band": (0.29, (-12, 5)),
    "recording": (0.07, (-16, 2)),
    "drone": (0.04, (-30, -5)),
    "solo": (0.05, (-14, 1)),
    "none": (0.12, (0, 0)),
}


class Clip(NamedTuple):
    """Samples, and labels for each of the network's frames. NaN is not known."""

    samples: Samples
    pitch_midi: Samples
    voiced: Samples
    exact: NDArray[np.bool_]
    accompaniment_db: Samples
    reverberation_db: Samples
    second_line: Samples


class Recipe(NamedTuple):
    """What to put around a solo. Levels are in decibels against it.

    Attributes:
        accompaniment: A key of `_ACCOMPANIMENTS`, or ``string``.
        room_db: The reflections' level; NaN for no room.
        tacet: Whether the soloist rests throughout.
        plucked: Whether a keyboard, a guitar or a whistle plays in the soloist's place.
        second_db: The level of another solo below it, besides the accompaniment.
        family: A key of `_FAMILIES` to take the solo from, in place of any.
        hall: Whether the room must be a large one.
        keyboard_st: How far the keyboard's samples are transposed, for another timbre.
    """

    accompaniment: str
    accompaniment_db: float
    room_db: float
    noise_db: float
    tacet: bool = False
    plucked: bool = False
    second_db: float = -np.inf
    family: str | None = None
    hall: bool = False
    keyboard_st: int = 0


def draw_recipe(random: np.random.Generator) -> Recipe:
    shares = [share for share, _ in _ACCOMPANIMENTS.values()]
    kind = random.choice(list(_ACCOMPANIMENTS), p=shares)
    return Recipe(
        kind,
        random.uniform(*_ACCOMPANIMENTS[kind][1]),
        room_db=random.uniform(-14, 7) if random.random() < 0.55 else np.nan,
        noise_db=random.uniform(-25, 2) if random.random() < 0.33 else random.uniform(-80, -30),
        tacet=kind in ("struck", "held", "band", "recording") and random.random() < 0.1,
        second_db=random.uniform(-14, 1) if random.random() < 0.06 else -np.inf,
    )


def harder(recipe: Recipe, random: np.random.Generator) -> Recipe:
    """In a soft passage, a piano that is level with the player overall is far above them."""
    if recipe.accompaniment != "struck":
        return recipe
    level_db = random.uniform(0, 14) if random.random() < 0.4 else recipe.accompaniment_db
    return recipe._replace(accompaniment_db=level_db, keyboard_st=random.integers(-4, 5))


def prepare(cache: Path) -> None:
    """Label and render whatever is not in the folder yet."""
    cache.mkdir(parents=True, exist_ok=True)
    with Pool(initializer=torch.set_num_threads, initargs=(1,)) as pool:
        pool.map(partial(_prepare, cache), ["keyboards", "backing", *_FAMILIES], 1)


def _prepare(cache: Path, name: str) -> None:
    if (path := cache / f"{name}.npz").exists():
        return
    torch.manual_seed(0)
    if name == "keyboards":
        np.savez(path, sources.keyboards())
    elif name == "backing":
        bands = [load(p, RATE_HZ, 0) for p in recordings_in("mixes/mir1k")]
        others = [load(p, RATE_HZ) for p in recordings_in("accompaniment")]
        joined = (np.concatenate([x / rms(x) for x in sounds]) for sounds in (bands, others))
        np.savez(path, *(sound.astype(np.float16) for sound in joined))
    else:
        sources.save(path, _FAMILIES[name].make())


class Clips(torch.utils.data.Dataset[Clip]):
    """Each clip depends on its number alone. The ``hard`` ones are other clips, made `harder`."""

    def __init__(self, cache: Path, count: int, hard: bool = False) -> None:
        self.count, self.hard = count, hard
        self.solos = {name: sources.restore(cache / f"{name}.npz") for name in _FAMILIES}
        self.keyboards = np.load(cache / "keyboards.npz")["arr_0"]
        self.bands, self.others = np.load(cache / "backing.npz").values()
        noises = [load(path, RATE_HZ) for path in recordings_in("noise")]
        self.noises = [np.resize(x / rms(x), max(len(x), 2 * SIZE)) for x in noises]
        random = np.random.default_rng(0)
        rooms = [reflections(path, RATE_HZ) for path in recordings_in("rooms")] * 4
        rooms = [room[: SIZE // 3] for room in rooms + [invented_room(random) for _ in range(100)]]
        self.rooms = [(fft.rfft(r / np.linalg.norm(r), SIZE), late_share(r)) for r in rooms]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> Clip:
        random = np.random.default_rng(number + 10**9 * self.hard)
        recipe = draw_recipe(random)
        return self.mix(harder(recipe, random) if self.hard else recipe, random)

    def mix(self, recipe: Recipe, random: np.random.Generator) -> Clip:
        spectrum, solo = self._solo(random, family=recipe.family)
        if recipe.plucked:
            spectrum = fft.rfft(self._single_notes(random))
        line = fft.irfft(spectrum * equaliser(random, 4))
        sounding = np.repeat(solo.voiced == 1, FRAME)
        line /= rms(line[sounding] if sounding.mean() > 0.05 else line)
        others = self._accompaniment(recipe.accompaniment, solo, random, recipe.keyboard_st)
        others *= 10 ** (recipe.accompaniment_db / 20)
        second = others * (recipe.accompaniment == "solo")
        if recipe.tacet:
            line, rest = line * 0, np.zeros_like(solo.voiced)
            solo = solo._replace(pitch_midi=rest * np.nan, voiced=rest, exact=rest > 0)
        elif recipe.second_db > -np.inf:
            another = self._accompaniment("solo", solo, random) * 10 ** (recipe.second_db / 20)
            others, second = others + another, second + another

        lateness = 0.01 if solo.dry else _OWN_ROOM
        parts = fft.rfft(np.stack((line, others)).astype(np.float32))
        parts[1] *= equaliser(random, 4)
        if np.isfinite(wet := 10 ** (recipe.room_db / 20)):
            rooms = [room for room in self.rooms if room[1] > 0.6 * recipe.hall]
            (room, late), (other_room, _) = (rooms[i] for i in random.choice(len(rooms), 2))
            parts *= (1 + wet * np.stack((room, other_room))) / np.sqrt(1 + wet**2)
            lateness += (1 + lateness) * late * wet**2 / (1 + (1 - late) * wet**2)
        noise = self._noise(random) * 10 ** (recipe.noise_db / 20)
        mix = fft.irfft((parts.sum(0) + noise) * passband(solo, random)).astype(np.float32)

        line_db, others_db, second_db = (_level_db(x) for x in (line, others, second))
        heard = np.where(solo.voiced == 1, 1, np.nan)
        labels = (
            solo.pitch_midi,
            solo.voiced,
            (others_db - line_db).clip(-30, 10) * heard,
            10 * np.log10(lateness) * heard,
            (second_db - line_db > -5) * heard,
        )
        pitch_midi, voiced, *around = (x[-FRAMES:].astype(np.float32) for x in labels)
        # A room of its own has already taken some depth from a solo's curve.
        exact = solo.exact[-FRAMES:] & solo.dry
        return Clip(mix[-FRAMES * FRAME :], pitch_midi, voiced, exact, *around)

    def _accompaniment(
        self, kind: str, solo: Solo, random: np.random.Generator, keyboard_st: int = 0
    ) -> Samples:
        """About as loud as a solo."""
        if kind in ("struck", "held"):
            programs, first = (STRUCK, 0) if kind == "struck" else (HELD, len(STRUCK))
            return self._chords(solo, random, programs, first, keyboard_st)
        if kind in ("band", "recording"):
            return excerpt_of(self.bands if kind == "band" else self.others, random)
        if kind == "solo":
            below_midi = np.nanmedian(np.append(solo.pitch_midi, 60)) - random.uniform(3, 14)
            sound = fft.irfft(self._solo(random, below_midi)[0])
            return sound / max(rms(sound), np.abs(sound).max() / 4)
        if kind in ("drone", "string"):
            return drone(solo, random, string=kind == "string")
        return np.zeros(SIZE, np.float32)

    def _noise(self, random: np.random.Generator) -> NDArray[np.complex64]:
        """The spectrum of a recorded or a coloured noise, as loud as a solo."""
        noise = excerpt_of(self.noises[random.integers(len(self.noises))], random)
        noise = random.standard_normal(SIZE, np.float32) if random.random() < 0.5 else noise
        tilt = 2 ** (-random.uniform(-0.2, 1) * OCTAVES.clip(2))
        spectrum = fft.rfft(noise) * equaliser(random, 5) * tilt
        return spectrum * (SIZE**0.5 / rms(np.abs(spectrum)))

    def _single_notes(self, random: np.random.Generator) -> Samples:
        if random.random() < 0.35:
            return whistle(random)
        bank = self.keyboards[
            random.integers(len(self.keyboards)), random.choice((1, 6, 6, 7, 7, 8))
        ]
        length = round(RATE_HZ * random.uniform(0.4, sources.KEY_S))
        notes = bank[random.integers(14, 62, SIZE // length + 1), :length].astype(np.float32)
        return (notes * np.linspace(length / 200, 0, length).clip(max=1)).flatten()[-SIZE:]

    def _solo(
        self, random: np.random.Generator, near_midi: float | None = None, family: str | None = None
    ) -> tuple[NDArray[np.complex64], Solo]:
        """A transposed excerpt's spectrum, and its labels on the network's frames."""
        name = random.choice(list(_FAMILIES), p=[family.share for family in _FAMILIES.values()])
        name = family or name
        lengths = np.array([len(solo.voiced) for solo in self.solos[name]]) ** 0.7
        solo = self.solos[name][random.choice(len(lengths), p=lengths / lengths.sum())]
        shift_st = random.uniform(*_FAMILIES[name].shift_st) * (random.random() < 0.8)
        if near_midi is not None:
            shift_st = np.clip(near_midi - np.nanmedian(solo.pitch_midi), -24, 12)
        natural = SIZE * sources.SAMPLE_RATE / RATE_HZ
        size = 16 * fft.next_fast_len(round(natural * 2 ** (shift_st / 12) / 16))
        start = random.integers(-size // 2, max(len(solo.samples) - 3 * size // 4, -size // 3))
        excerpt = solo.samples[max(start, 0) : start + size].astype(np.float32)
        spectrum = fft.rfft(np.pad(excerpt, (max(-start, 0), 0)), size)[: len(BINS_HZ)]

        samples = start + size * np.arange(0, SIZE, FRAME) / SIZE
        positions = samples / sources.SAMPLE_RATE / HOP_S
        inside = (samples >= 0) & (samples < len(solo.samples))
        nearest = positions.round().astype(int).clip(0, len(solo.voiced) - 1)
        pitch_midi = read_at(solo.pitch_midi, positions) + 12 * np.log2(size / natural)
        known = inside & (pitch_midi > 26) & (pitch_midi < 109)
        return np.pad(spectrum, (0, len(BINS_HZ) - len(spectrum))), solo._replace(
            pitch_midi=np.where(known, pitch_midi, np.nan),
            voiced=np.where(inside, solo.voiced[nearest], 0),
            exact=known & solo.exact[nearest],
        )

    def _chords(
        self,
        solo: Solo,
        random: np.random.Generator,
        programs: tuple[int, ...],
        first: int,
        keyboard_st: int,
    ) -> Samples:
        """In tune with the solo, or nearly."""
        program = random.integers(3 if first == 0 and random.random() < 0.55 else len(programs))
        bank = self.keyboards[random.integers(len(self.keyboards)), first + program]
        known = solo.pitch_midi[np.isfinite(solo.pitch_midi)]
        tuning_st = np.angle(np.exp(2j * np.pi * known).sum()) / (2 * np.pi)
        tuning_st += keyboard_st + random.normal(0, 0.08)
        size = 16 * fft.next_fast_len(round(SIZE * 2 ** (tuning_st / 12) / 16))
        sound = np.zeros(size + bank.shape[1], np.float32)
        release = np.exp(-np.arange(2000, dtype=np.float32) / 400)
        presses = chords_under(solo.pitch_midi - tuning_st, _FRAME_S, random)
        if programs is STRUCK and random.random() < 0.45:
            presses = presses[:: random.choice((1, 1, 3, 99))]
            presses += figuration(SIZE / RATE_HZ, random.integers(55, 78), random)
        for press in presses:
            if (start := int(press.start_s * RATE_HZ)) < size:
                note = bank[np.clip(press.key - KEYS[0], 0, len(KEYS) - 1)]
                note = note[: int(press.length_s * RATE_HZ) + len(release)].astype(np.float32)
                note[-len(release) :] *= release
                sound[start : start + len(note)] += note * (press.velocity / 80) ** 2
        sound = fft.irfft(fft.rfft(sound[:size]), SIZE)
        return sound / rms(sound)


def _level_db(samples: Samples) -> Samples:
    """Over about half a second, at each frame."""
    power = uniform_filter1d(np.square(samples).reshape(-1, FRAME).mean(-1), 43)
    return 10 * np.log10(power.clip(min=1e-8))
