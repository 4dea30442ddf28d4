"""The pitch trackers beside their peers on dry solos: vibrato depth kept, and accuracy."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import librosa
import mido
import mir_eval
import numpy as np
import scipy.io
from numpy.typing import NDArray

from ava_torch.io.audio.files import read_audio
from recipes.datasets import data_root
from recipes.peers import Track, librosa_pitch, our_pitch, praat_pitch, swift_pitch
from recipes.splits import SOUND_FONTS
from recipes.surroundings import Press, key_messages, load, play, recordings_in

Tracker = Callable[[NDArray[np.float32], int], Track]
SAMPLE_RATE = 44100
VIBRATO_HZ = 7.0
_SAMPLED = (
    ("Sampled cello", 42, range(36, 77)),
    ("Sampled guitars", 24, range(40, 81)),
    ("Sampled guitars", 25, range(40, 81)),
)


class Reference(NamedTuple):
    name: str
    samples: NDArray[np.float32]
    sample_rate: int
    truth: Track


def depth_kept(tracker: Tracker, f0_hz: float, extent_st: float) -> float:
    """The tracked share of a vibrato's depth, on a tone whose harmonics fall off as 1 / k."""
    times_s = np.arange(2 * SAMPLE_RATE) / SAMPLE_RATE
    bend_st = extent_st * np.sin(2 * np.pi * VIBRATO_HZ * times_s)
    phase = 2 * np.pi * np.cumsum(f0_hz * 2 ** (bend_st / 12)) / SAMPLE_RATE
    tone = sum(np.sin(k * phase) / k for k in range(1, min(20, int(20000 / f0_hz))))
    track = tracker(np.asarray(tone / 3, dtype=np.float32), SAMPLE_RATE)
    inner = (track.times_s > 0.2) & (track.times_s < 1.8)
    angle = 2 * np.pi * VIBRATO_HZ * track.times_s[inner]
    design = np.stack([np.sin(angle), np.cos(angle), np.ones_like(angle)], -1)
    sine, cosine, _ = np.linalg.lstsq(design, 12 * np.log2(track.f0_hz[inner]), rcond=None)[0]
    return float(np.hypot(sine, cosine) / extent_st)


def references() -> Iterator[Reference]:
    """Bach10's four stems and vocadito. The tracker's constants are fitted on other recordings."""

    def load(name: str, path: str, truth: Track) -> Reference:
        audio = read_audio(data_root() / path)
        return Reference(name, audio.mono().numpy(), audio.sample_rate, truth)

    piece = "bach10/01-AchGottundHerr"
    parts = scipy.io.loadmat(data_root() / f"{piece}-GTF0s.mat")["GTF0s"]
    for name, midi in zip(("violin", "clarinet", "saxphone", "bassoon"), parts, strict=True):
        f0_hz = np.where(midi > 0, 440 * 2 ** ((midi - 69) / 12), 0)
        yield load(name, f"{piece}-{name}.wav", Track(0.023 + 0.01 * np.arange(len(midi)), f0_hz))
    table = np.loadtxt(data_root() / "voice/vocadito_1_f0.csv", delimiter=",")
    yield load("vocadito", "voice/vocadito_1.wav", Track(*table.T))


def single_notes() -> Iterator[tuple[str, NDArray[np.float32], int]]:
    """A real cello's, whose names are an octave high, and sampled ones from the test's font."""
    for path in recordings_in("notes/cello"):
        letter, octave = path.stem.split("-")[2:4]
        yield "Real cello", load(path, SAMPLE_RATE), librosa.note_to_midi(letter + octave) - 12
    for name, program, keys in _SAMPLED:
        presses = [Press(1.5 * place, 1.0, key, 90) for place, key in enumerate(keys)]
        messages = [(0.0, mido.Message("program_change", program=program)), *key_messages(presses)]
        sound = play(messages, SOUND_FONTS["test"][0], SAMPLE_RATE)
        for press in presses:
            yield name, sound[round(press.start_s * SAMPLE_RATE) :][:SAMPLE_RATE], press.key


def is_at_its_pitch(tracker: Tracker, samples: NDArray[np.float32], key: int) -> bool:
    """The median of the voiced frames, up to a semitone high: the names leave out sharps."""
    f0_hz = tracker(samples, SAMPLE_RATE).f0_hz
    return f0_hz.any() and -0.7 < librosa.hz_to_midi(np.median(f0_hz[f0_hz > 0])) - key < 1.7


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out librosa, which is slow")
    trackers: dict[str, Tracker] = {
        "ava-torch": our_pitch,
        "melody": partial(our_pitch, tracker="melody"),
        "Praat": praat_pitch,
        "SwiftF0": swift_pitch,
    }
    if not parser.parse_args().quick:
        trackers["librosa"] = librosa_pitch

    print("Depth kept of a 7 Hz vibrato, 0.15 to 0.7 semitone, 110 to 1760 Hz")
    for name, tracker in trackers.items():
        kept = [
            depth_kept(tracker, f0_hz, extent_st)
            for f0_hz in (110, 220, 440, 880, 1760)
            for extent_st in (0.15, 0.35, 0.7)
        ]
        print(f"  {name:10} {min(kept):.1%} to {max(kept):.1%}")

    print("Voiced frames within 50 cents / all frames right, voicing included")
    for reference in references():
        cells = []
        for name, tracker in trackers.items():
            track = tracker(reference.samples, reference.sample_rate)
            scores = mir_eval.melody.evaluate(*reference.truth, *track)
            cells.append(
                f"{name} {scores['Raw Pitch Accuracy']:.2%} / {scores['Overall Accuracy']:.2%}"
            )
        print(f"  {reference.name:10}", "   ".join(cells), flush=True)

    print("Single notes at their pitch")
    for title, group in groupby(single_notes(), lambda note: note[0]):
        notes = [note[1:] for note in group]
        counts = (f"{n} {sum(is_at_its_pitch(t, *x) for x in notes)}" for n, t in trackers.items())
        print(f"  {title}, of {len(notes)}:", "   ".join(counts), flush=True)


if __name__ == "__main__":
    main()
