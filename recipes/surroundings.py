"""What surrounds a soloist in a real recording: chords, a room and noise."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soxr
from numpy.typing import NDArray

from ava_torch.io import read_audio
from recipes.datasets import data_root
from recipes.judge import fluidsynth
from recipes.splits import Part, part_of

Samples = NDArray[np.float32]
PIANO = 0
_TRIADS = ((0, 4, 7), (0, 3, 7), (0, 4, 7, 10), (0, 3, 7, 10), (0, 3, 6), (0, 5, 7))


class Press(NamedTuple):
    start_s: float
    length_s: float
    key: int
    velocity: int


def load(path: Path, sample_rate: int, channel: int | None = None) -> Samples:
    audio = read_audio(path)
    mono = audio.mono() if channel is None else audio.samples[channel]
    return soxr.resample(mono.numpy(), audio.sample_rate, sample_rate)


def recordings_in(folder: str, part: Part = "train") -> list[Path]:
    paths = sorted((data_root() / folder).rglob("*"))
    audio = (".wav", ".opus", ".mp3", ".flac", ".ogg")
    return [path for path in paths if path.suffix in audio and part_of(path) == part]


def rms(samples: NDArray[np.floating]) -> float:
    return float(np.sqrt(np.mean(np.square(samples, dtype=np.float32)))) + 1e-9


def reflections(path: Path, sample_rate: int) -> Samples:
    """A measured response without its direct sound, which would be at 0; its energy is 1."""
    response = load(path, sample_rate)
    tail = response[np.argmax(np.abs(response) > 0.5 * np.abs(response).max()) :].copy()
    tail[: round(0.0025 * sample_rate)] = 0
    return tail / np.linalg.norm(tail)


def chords_under(
    melody_midi: NDArray[np.floating], hop_s: float, random: np.random.Generator
) -> list[Press]:
    """Blocked or broken chords that contain the melody's note, as a pianist's would.

    ``melody_midi`` is NaN in rests. A chord may double the note itself.
    """
    presses, time_s, note = [], 0.0, 60 + random.integers(12)
    beat_s, broken = random.uniform(0.3, 1.3), random.random() < 0.4
    top, strength = random.integers(64, 86), random.uniform(50, 100)
    while time_s < len(melody_midi) * hop_s:
        ahead = melody_midi[int(time_s / hop_s) : int((time_s + beat_s / 2) / hop_s) + 1]
        note = round(np.nanmedian(ahead)) if np.isfinite(ahead).any() else note
        shape = _TRIADS[random.choice(len(_TRIADS), p=(0.35, 0.3, 0.12, 0.1, 0.06, 0.07))]
        root = note - random.choice(shape)
        tones = [key for key in range(top - 22, top) if (key - root) % 12 in shape]
        keys = [36 + root % 12, *sorted(random.choice(tones, random.integers(2, 5), replace=False))]
        keys += [keys[0] + random.choice((-12, 12))] * (random.random() < 0.3)
        length_s = beat_s * random.choice((1, 1, 2))
        for order, key in enumerate(keys):
            delay_s = order * length_s / len(keys) * broken + random.uniform(0, 0.015)
            held_s = max(length_s * random.uniform(0.7, 1.2) - delay_s, 0.15)
            velocity = int(np.clip(strength + random.normal(0, 10), 20, 127))
            presses.append(Press(time_s + delay_s, held_s, int(key), velocity))
        time_s += length_s
    return presses


def figuration(duration_s: float, low: int, random: np.random.Generator) -> list[Press]:
    """A pianist's right hand: a tune, or a pattern that repeats, from key ``low`` upwards."""
    keys = low + np.array((0, 2, 4, 5, 7, 9, 11, 12, 14, 16, 17, 19))
    step_s, overlap = np.exp(random.uniform(np.log(0.12), np.log(0.8))), random.uniform(0.9, 3)
    steps = random.choice((-3, -2, -1, -1, 0, 1, 1, 2, 3), random.choice((3, 4, 6, 40)))
    pattern, presses, time_s = keys[(5 + steps.cumsum()) % len(keys)], [], 0.0
    while time_s < duration_s:
        length_s = step_s * (random.choice((1, 1, 2, 3)) if len(pattern) > 6 else 1)
        key, velocity = pattern[len(presses) % len(pattern)], random.integers(70, 120)
        presses.append(Press(time_s, overlap * length_s, int(key), int(velocity)))
        time_s += length_s
    return presses


def key_messages(presses: Iterable[Press], channel: int = 0) -> list[tuple[float, mido.Message]]:
    return [
        (time_s, mido.Message("note_on", channel=channel, note=press.key, velocity=velocity))
        for press in presses
        for time_s, velocity in (
            (press.start_s, press.velocity),
            (press.start_s + press.length_s, 0),
        )
    ]


def play(messages: Sequence[tuple[float, mido.Message]], font: Path, sample_rate: int) -> Samples:
    """Timed messages on a sound font, dry."""
    file, tick = mido.MidiFile(ticks_per_beat=500), 0
    track = file.add_track()
    for time_s, message in sorted(messages, key=lambda timed: timed[0]):
        track.append(message.copy(time=round(1000 * time_s) - tick, skip_checks=True))
        tick = round(1000 * time_s)
    with tempfile.TemporaryDirectory() as folder:
        file.save(path := Path(folder, "played.mid"))
        return soxr.resample(fluidsynth(path, 32000, font).numpy(), 32000, sample_rate)
