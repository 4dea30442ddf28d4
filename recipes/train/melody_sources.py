"""What the melody tracker's training clips are mixed from: solos with their pitch, and the rest.

A real solo's pitch is pYIN's, where a second opinion agrees: people's labels, or else Praat.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soxr
import torch
from numpy.typing import NDArray

from ava_torch import PitchCurve, track_pitch
from ava_torch.core.units import HOP_S, midi_to_hz
from ava_torch.pitch.melody.harmonics import follow_harmonics
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from ava_torch.training.synthetic import synthetic_examples
from recipes import datasets
from recipes.peers import praat_pitch
from recipes.splits import SOUND_FONTS
from recipes.surroundings import Press, Samples, key_messages, load, play, recordings_in, rms

SAMPLE_RATE = 16000
KEYS = range(24, 97)
KEY_S = 2.8
STRUCK = (0, 0, 0, 1, 4, 6, 24, 25, 46, 15)
"""Accompanying General MIDI programs: pianos at three strengths, harpsichord, guitars, harps."""
HELD = (48, 49, 19, 52, 61)
"""Strings, organ, choir and brass."""

_FMIN_HZ = {"violin": 180, "erhu": 200, "notes/violin": 180, "voice/gtsinger": 70}
# Each program's range.
LEADS = {
    40: (55, 100),
    41: (48, 86),
    42: (36, 76),
    43: (28, 58),
    110: (55, 93),
    53: (48, 79),
    56: (54, 84),
    57: (40, 72),
    58: (28, 55),
    60: (41, 77),
    64: (56, 87),
    65: (49, 80),
    66: (44, 75),
    68: (58, 91),
    69: (52, 81),
    70: (34, 72),
    71: (50, 91),
    72: (74, 107),
    73: (60, 96),
    74: (60, 96),
    77: (55, 84),
    78: (72, 107),
    111: (58, 86),
    22: (60, 86),
}
PLUCKED_LEADS = {
    24: (40, 84),
    25: (40, 84),
    26: (40, 84),
    27: (40, 84),
    32: (28, 55),
    45: (48, 84),
    46: (48, 90),
    104: (48, 77),
    105: (48, 84),
    106: (50, 79),
    107: (55, 84),
}
SECTION_LEADS = {48: (40, 90), 49: (40, 90), 52: (48, 79)}
DRUM_KEYS = range(35, 60)
Floats = NDArray[np.float32]


class Solo(NamedTuple):
    """A line and its labels, at the standard hop.

    Attributes:
        pitch_midi: NaN where it is unvoiced or not known.
        voiced: 1, 0, or NaN where it is not known.
        exact: Where the pitch is good to a few cents.
        dry: Whether it is known to have no room of its own.
    """

    samples: NDArray[np.float16]
    pitch_midi: Floats
    voiced: Floats
    exact: NDArray[np.bool_]
    dry: bool


def real_solos(folder: str, dry: bool) -> Iterator[Solo]:
    for path in recordings_in(folder):
        if path.name in ("thais.wav", "小提琴.mp3", "二胡.mp3") or "pizzicato" in path.name:
            continue  # Left for looking at.
        samples, fmin_hz = load(path, SAMPLE_RATE), _FMIN_HZ.get(folder, 45)
        praat = praat_pitch(samples, SAMPLE_RATE, fmin_hz=fmin_hz, fmax_hz=3000, hop_s=0.0116)
        yield _labelled(samples, *praat, fmin_hz=fmin_hz, dry=dry)


def singers() -> Iterator[Solo]:
    for path in recordings_in("mixes/mir1k"):
        midi = np.loadtxt(path.parents[1] / "PitchLabel" / f"{path.stem}.pv")
        times_s, f0_hz = 0.02 * np.arange(1, len(midi) + 1), (midi > 0) * hz_of(midi)
        yield _labelled(load(path, SAMPLE_RATE, 1), times_s, f0_hz, fmin_hz=60, trusted=True)


def resynthesised_stems() -> Iterator[Solo]:
    """Without the first piece, whose real stems are a test."""
    for path in recordings_in("bach10_synth"):
        if not path.name.startswith("01"):
            truth = np.loadtxt(path.with_suffix(".csv"), delimiter=",").T
            yield _labelled(load(path, SAMPLE_RATE), *truth, trusted=True)


def sampled_solos(
    leads: dict[int, tuple[int, int]], vibrating: float, each_s: float = 20
) -> Iterator[Solo]:
    """Random phrases on the sound fonts. ``vibrating`` is the share of long notes with vibrato."""
    random = np.random.default_rng(0)
    for font in SOUND_FONTS["train"]:
        messages, written = [], np.zeros(round(each_s * len(leads) / 0.01))
        for number, (program, (low, high)) in enumerate(leads.items()):
            time_s, key = number * each_s + 0.05, random.integers(low, high)
            messages.append((time_s - 0.01, mido.Message("program_change", program=program)))
            while time_s < (number + 1) * each_s - 2.5:
                length_s = float(np.exp(random.uniform(np.log(0.1), np.log(2))))
                key = int(
                    np.clip(key + random.choice((-7, -4, -2, -1, 0, 1, 2, 3, 5, 9)), low, high)
                )
                messages += key_messages(
                    [Press(time_s, length_s - 0.005, key, random.integers(60, 120))]
                )
                steps = np.arange(round(time_s / 0.01), round((time_s + length_s) / 0.01))
                extent_st = random.uniform(0.05, 0.45)
                if length_s <= 0.3 or random.random() >= vibrating:
                    extent_st = 0
                bend_st = extent_st * np.sin(0.0628 * random.uniform(4.5, 7) * (steps - steps[0]))
                written[steps] = hz_of(key + bend_st)
                for step, value in zip(steps if extent_st else steps[:1], bend_st, strict=False):
                    messages.append(
                        (0.01 * step, mido.Message("pitchwheel", pitch=int(4096 * value)))
                    )
                time_s += length_s + (random.random() < 0.2) * random.uniform(0.05, 1)
        sound, size = play(messages, font, SAMPLE_RATE), round(each_s * SAMPLE_RATE)
        for number, f0_hz in enumerate(written.reshape(len(leads), -1)):
            yield _labelled(sound[number * size :][:size], 0.01 * np.arange(len(f0_hz)), f0_hz)


def additive_solos(count: int) -> Iterator[Solo]:
    """Real and invented curves on random timbres, at every pitch. Their labels are exact."""
    random = np.random.default_rng(0)
    torch.manual_seed(0)
    real = [item.curve for item in (*datasets.moon(), *datasets.jingju())]
    for example in synthetic_examples(count, seed=7):
        curve, kind = example.curve, random.random()
        if kind < 0.25:
            curve = real[random.integers(len(real))]
            start = random.integers(curve.frames - 700)
            curve = curve.crop(start, start + 700)
        elif kind < 0.55:
            curve = _plain_notes(random, quick=kind < 0.37)
        if curve.voiced.float().mean() > 0.5 and abs(curve.hop_s / HOP_S - 1) < 0.01:
            yield _played(curve, random)


def keyboards() -> NDArray[np.float16]:
    """Every key of every accompanying instrument, held: ``(font, program, key, samples)``."""
    slot_s, banks = KEY_S + 0.2, []
    for font in SOUND_FONTS["train"]:
        messages = []
        for number, program in enumerate(STRUCK + HELD):
            start_s, velocity = (
                number * len(KEYS) * slot_s,
                (45, 80, 115)[number] if number < 3 else 85,
            )
            messages.append((start_s, mido.Message("program_change", program=program)))
            for place, key in enumerate(KEYS):
                time_s = start_s + place * slot_s
                messages += key_messages([Press(time_s, KEY_S, key, velocity)])
                messages.append((time_s + KEY_S + 0.1, mido.Message("control_change", control=120)))
        shape = (len(STRUCK + HELD), len(KEYS), round(slot_s * RATE_HZ))
        sound = np.resize(play(messages, font, RATE_HZ), shape)
        banks.append(sound[..., : round(KEY_S * RATE_HZ)] / np.abs(sound).max())
    return np.array(banks, np.float16)


def drum_kits() -> NDArray[np.float16]:
    """A stroke on each drum of the standard, jazz and brush kits: ``(kit, key, samples)``."""
    slot_s, kits = 1.0, []
    presses = [Press(place * slot_s, 0.5, key, 100) for place, key in enumerate(DRUM_KEYS)]
    silences = [
        (press.start_s + 0.95 * slot_s, mido.Message("control_change", channel=9, control=120))
        for press in presses
    ]
    for font, kit in product(SOUND_FONTS["train"], (0, 32, 40)):
        choice = (0.0, mido.Message("program_change", channel=9, program=kit))
        sound = play([choice, *key_messages(presses, 9), *silences], font, RATE_HZ)
        kits.append(np.resize(sound / np.abs(sound).max(), (len(presses), round(slot_s * RATE_HZ))))
    return np.array(kits, np.float16)


def hz_of(pitch_midi: NDArray[np.floating]) -> NDArray[np.floating]:
    return 440 * 2 ** ((pitch_midi - 69) / 12)


def _labelled(
    samples: Samples,
    times_s: NDArray[np.floating],
    f0_hz: NDArray[np.floating],
    *,
    fmin_hz: float = 40,
    dry: bool = True,
    trusted: bool = False,
) -> Solo:
    """pYIN's curve beside a second opinion, which stands by itself if it is ``trusted``."""
    ours = track_pitch(samples, SAMPLE_RATE, fmin_hz=fmin_hz, fmax_hz=4400, tracker="pyin")
    grid_s = np.arange(0, len(samples) / SAMPLE_RATE, HOP_S)
    nearest = np.interp(grid_s, times_s, np.arange(len(times_s))).round().astype(int)
    theirs = 69 + 12 * np.log2(np.where(f0_hz > 0, f0_hz, np.nan)[nearest] / 440)
    mine = read_at(ours.midi.where(ours.voiced, torch.nan).numpy(), grid_s / ours.hop_s)
    exact = np.abs(mine - theirs) < 0.7
    if not trusted:
        exact &= read_at(_half_harmonics(samples, ours), grid_s / ours.hop_s) < 0.5
    agree = trusted | (np.isfinite(mine) == np.isfinite(theirs))
    return Solo(
        (samples / rms(samples)).astype(np.float16),
        np.where(exact, mine, theirs if trusted else np.nan).astype(np.float32),
        np.where(agree, np.isfinite(theirs), np.nan).astype(np.float32),
        exact,
        dry,
    )


def read_at(values: NDArray[np.floating], positions: NDArray[np.floating]) -> NDArray[np.floating]:
    """Between frames along straight lines, or from the nearer one at a rest or a leap."""
    before = positions.astype(int).clip(0, len(values) - 2)
    first, second, along = values[before], values[before + 1], (positions - before).clip(0, 1)
    nearer = np.where(along < 0.5, first, second)
    return np.where(np.abs(second - first) < 1.5, first + along * (second - first), nearer)


def _half_harmonics(samples: Samples, curve: PitchCurve) -> Floats:
    """1 where partials stand between the harmonics: both trackers may be an octave high."""
    pitch_midi = curve.midi[None, ::2]
    low = torch.from_numpy(soxr.resample(samples, SAMPLE_RATE, 64 / curve.hop_s))
    low = torch.nn.functional.pad(low, (0, pitch_midi.shape[1] * FRAME - len(low)))
    tuning_st = 12 * np.log2(HOP_S / curve.hop_s)
    power = follow_harmonics(low[None], pitch_midi - 24 - tuning_st).power[0, -1]
    halves, quarters = power[1::4].mean(0), power[::2].mean(0)
    doubtful = (halves > 10 * quarters) & (halves > 3e-4 * power.sum(0))
    return doubtful.repeat_interleave(2).float().numpy()


def _plain_notes(random: np.random.Generator, quick: bool) -> PitchCurve:
    """As a synthesiser plays them: dead straight, or with a perfect vibrato."""
    frames = random.integers(*((10, 40) if quick else (60, 400)), 40 if quick else 4)
    keys = np.cumsum(random.choice((-5, -3, -2, -1, 1, 2, 2, 4, 7, -7), len(frames)))
    extent_st = np.exp(random.uniform(np.log(0.05), np.log(2.5))) * (
        random.random() < 0.6 and not quick
    )
    vibrato = np.sin(2 * np.pi * random.uniform(4, 8) * HOP_S * np.arange(frames.sum()))
    pitch_midi = torch.tensor(60 + np.repeat(keys, frames) + extent_st * vibrato)[:800].float()
    return PitchCurve.from_midi(pitch_midi, pitch_midi > 0, HOP_S)


def _played(curve: PitchCurve, random: np.random.Generator) -> Solo:
    rest = random.integers(20, 120)
    voiced = np.pad(curve.voiced.numpy(), rest)
    pitch_midi = np.pad(curve.midi.numpy(), rest, "edge")
    centre_midi = random.uniform(29, 106) if random.random() < 0.4 else random.uniform(50, 88)
    pitch_midi = (pitch_midi - np.median(pitch_midi[voiced]) + centre_midi).clip(26.5, 108.5)

    def wander(shape: tuple[int, ...], length: int, step: float) -> torch.Tensor:
        knots = torch.from_numpy(
            random.standard_normal((1, *shape, int(length / step) + 2))
        ).float()
        return torch.nn.functional.interpolate(knots, length, mode="linear")[0]

    # The body's resonances stay put while the harmonics pass through them.
    frames, lively = len(voiced), random.random() < 0.75
    number = torch.arange(1, min(40, int(7500 / hz_of(pitch_midi.min()))) + 1)[:, None]
    harmonic_hz = number * midi_to_hz(torch.from_numpy(pitch_midi))
    body = sum(random.uniform(0, 6) * wander((1,), 1200, n)[0] for n in (100, 15)) * lively
    level_db = body[(100 * harmonic_hz.log2() - 400).long().clamp(0, 1199)]
    level_db += number.log2() * -random.choice(
        (random.uniform(1, 10), random.uniform(8, 30)), p=(0.8, 0.2)
    )
    level_db -= (
        random.uniform(8, 25) * (number % 2 == (random.random() < 0.5)) * (random.random() < 0.25)
    )
    level_db[0] -= random.uniform(5, 25) * (random.random() < 0.25 and centre_midi < 70)
    level_db += lively * (wander((len(number),), frames, 20) + 4 * wander((1,), frames, 90))
    edge = np.hanning(random.integers(3, 12))
    gate = torch.from_numpy(np.convolve(voiced, edge / edge.sum(), "same")).float()
    level = 10 ** (level_db / 20) * (harmonic_hz < 7500) * gate

    positions = np.arange(int((frames - 1) * HOP_S * SAMPLE_RATE)) / (HOP_S * SAMPLE_RATE)
    cycles = np.cumsum(hz_of(read_at(pitch_midi.astype(float), positions))) / SAMPLE_RATE % 1
    angle = 2 * np.pi * (number * torch.from_numpy(cycles).float() + torch.rand(len(number), 1))
    level = torch.nn.functional.interpolate(
        level[None], len(cycles), mode="linear", align_corners=True
    )
    sound = (level[0] * angle.sin()).sum(0)
    breath = level[0].norm(dim=0) * torch.randn(len(sound)) * 10 ** random.uniform(-3, -1)
    sound = (sound + lively * breath).numpy()
    labels = np.where(voiced, pitch_midi, np.nan).astype(np.float32), voiced.astype(np.float32)
    return Solo((sound / rms(sound)).astype(np.float16), *labels, voiced, True)


def save(path: Path, solos: Iterator[Solo]) -> None:
    """End to end in one file."""
    kept = [solo for solo in solos if (solo.voiced == 1).sum() > 50]
    fields = {n: np.concatenate([getattr(s, n) for s in kept]) for n in Solo._fields[:-1]}
    sizes = [(len(solo.samples), len(solo.voiced), solo.dry) for solo in kept]
    np.savez(path, sizes=sizes, **fields)


def restore(path: Path) -> list[Solo]:
    with np.load(path) as saved:
        samples, frames, dry = saved["sizes"].T
        sounds = np.split(saved["samples"], samples.cumsum()[:-1])
        labels = (np.split(saved[name], frames.cumsum()[:-1]) for name in Solo._fields[1:-1])
        return list(map(Solo, sounds, *labels, dry.astype(bool)))
