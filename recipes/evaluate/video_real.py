"""Vibrato from the two real videos: muted, with their sound, in mixtures, and in altered copies.

python -m recipes.evaluate.video_real [--altered]
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cv2
import numpy as np
import torch

from ava_torch.analysis import load_curve, measure
from ava_torch.analysis.video import without_score
from ava_torch.core.records import Region, Regions, Vibrato
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.demo.footage import write_video
from ava_torch.io.audio.files import Audio, open_audio, read_audio, write_audio
from ava_torch.video.detect import by_autocorrelation, find_vibratos
from ava_torch.video.frames import Array, open_video
from ava_torch.video.hand import HandTrack, track_hands
from ava_torch.video.motion import fine_motion
from recipes.datasets import data_root
from recipes.scoring import print_table

KINDS = ("normal", "none", "slow", "fast")

_OTHERS = {
    "clarinet": "bach10/01-AchGottundHerr-clarinet.wav",
    "bassoon": "bach10/01-AchGottundHerr-bassoon.wav",
    "violin, with vibrato": "bach10/01-AchGottundHerr-violin.wav",
    "erhu, with vibrato": "erhu/二胡.mp3",
    "quartet": "bach10/01-AchGottundHerr.wav",
}
_ALTERATIONS: dict[str, Callable[[Array], Array]] = {
    "mirrored, negative": lambda picture: 255 - picture[:, ::-1],
    "on its side": np.rot90,
    "half the size": lambda picture: cv2.resize(picture, (176, 120), interpolation=cv2.INTER_AREA),
    "cropped, enlarged": lambda picture: cv2.resize(picture[40:, 100:], (630, 500)),
    "a ninth of the picture": lambda picture: np.pad(picture, ((240,), (352,)), "edge"),
}


class Clip(NamedTuple):
    """A video, and its four notes in the order of ``KINDS``: model-labelled from the pitch."""

    name: str
    file: str
    edges_s: tuple[tuple[float, float], ...]

    @property
    def path(self) -> Path:
        return data_root() / "video" / self.file

    @property
    def notes(self) -> list[Region]:
        return [Region(*edges) for edges in self.edges_s]


CLIPS = (
    Clip(
        "violin",
        "violin_harmonicsVibratoGlissando.mp4",
        ((16.5, 19.2), (21.2, 24.5), (26.1, 29.9), (31.2, 34.2)),
    ),
    Clip(
        "viola",
        "viola_harmonicsVibratoGlissandoVa.mp4",
        ((18.2, 20.5), (21.1, 22.8), (23.6, 26.2), (26.6, 29.2)),
    ),
)


@cache
def tracked(clip: Clip) -> HandTrack:
    """The hand, found without a box and without the sound."""
    return track_hands(open_video(clip.path))[0]


@cache
def heard(clip: Clip) -> tuple[Vibrato, ...]:
    """The four notes as measured from the clean sound alone."""
    return measure(load_curve(clip.path), Regions(tuple(clip.notes))).vibratos


def overlap_s(a: Span, b: Span) -> float:
    return max(0.0, min(a.end_s, b.end_s) - max(a.start_s, b.start_s))


def found_in(note: Span, vibratos: Sequence[Vibrato]) -> Vibrato | None:
    """The vibrato that covers most of a note, if any covers more than a quarter of a second."""
    best = max(vibratos, key=lambda vibrato: overlap_s(note, vibrato), default=None)
    return best if best and overlap_s(note, best) > 0.25 else None


def _rates(clip: Clip, vibratos: Sequence[Vibrato]) -> list[str]:
    """For each note, the rate found and how much of the note it covers."""
    return [
        f"{found.rate_hz:.2f} ({overlap_s(note, found) / (note.end_s - note.start_s):.0%})"
        if (found := found_in(note, vibratos))
        else "-"
        for note in clip.notes
    ]


def _cents(clip: Clip, vibratos: Sequence[Vibrato]) -> list[str]:
    found = (found_in(note, vibratos) for note in clip.notes)
    return [f"{100 * v.extent_st:.1f}" if v and v.extent_st is not None else "-" for v in found]


def _sounds(clip: Clip, folder: Path) -> Iterator[tuple[str, Path]]:
    """The clip's own sound, then that with each other instrument, equally loud during the notes."""
    import librosa

    yield "alone", clip.path
    own = read_audio(clip.path)
    samples, rate = own.mono().numpy(), own.sample_rate
    level = np.concatenate([samples[int(a * rate) : int(b * rate)] for a, b in clip.edges_s]).std()
    for name, file in _OTHERS.items():
        other = read_audio(data_root() / file)
        added = librosa.resample(other.mono().numpy(), orig_sr=other.sample_rate, target_sr=rate)
        mixed = samples + np.resize(added, len(samples)) * level / added.std()
        write_audio(folder / "mix.wav", Audio(torch.from_numpy(mixed), rate, "FLOAT"))
        yield f"with {name}", folder / "mix.wav"


def _altered(clip: Clip, folder: Path) -> Iterator[tuple[str, list[Vibrato]]]:
    """The passage of the four notes, changed and encoded again."""
    start_s, end_s = clip.edges_s[0][0] - 0.5, clip.edges_s[-1][1] + 0.5
    frames = [f for f in open_video(clip.path).frames() if start_s <= f.time_s < end_s]
    for name, alter in _ALTERATIONS.items():
        path = write_video(folder / "altered.mp4", (alter(f.picture) for f in frames), 24)
        motion = fine_motion(track_hands(open_video(path))[0])
        yield name, find_vibratos(replace(motion, start_s=motion.start_s + frames[0].time_s))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--altered", action="store_true", help="also altered copies; slow")
    altered = parser.parse_args().altered
    rates, extents = [], []
    settings = Settings(vibrato="tree", portamento="rules")  # neither decides what is reported
    with TemporaryDirectory() as name:
        for clip in CLIPS:
            truth = [v for kind, v in zip(KINDS, heard(clip), strict=True) if kind != "none"]
            rates.append([clip.name, "its sound", *_rates(clip, truth)])
            muted = find_vibratos(fine_motion(tracked(clip)))
            rates.append([clip.name, "muted", *_rates(clip, muted)])
            for change, found in _altered(clip, Path(name)) if altered else ():
                rates.append([clip.name, f"muted, {change}", *_rates(clip, found)])
            extents.append([clip.name, "its sound, no video", *_cents(clip, truth)])
            for sound, path in _sounds(clip, Path(name)):
                curve, audio = load_curve(path), open_audio(path)
                result = without_score(tracked(clip), curve, audio, settings, by_autocorrelation)
                extents.append([clip.name, sound, *_cents(clip, result.analysis.vibratos)])
    print_table(["Clip", "Rate in Hz (share of the note)", *KINDS], rates)
    print_table(["Clip", "Extent in cents", *KINDS], extents)


if __name__ == "__main__":
    main()
