"""Whether real recordings give the same events and measures after a change that nobody could hear.

Each recording is analysed again after 3 ms of added silence, and after 8 ms at another sample rate
and level. The recipe also counts the continuous slides that are wider than their own two notes.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from ava_torch import Analysis, Portamento, Region, Vibrato, analyze
from ava_torch.core.span import Span, shared_s
from ava_torch.io import read_audio
from recipes.datasets import data_root
from recipes.scoring import print_table
from recipes.surroundings import recordings_in

RECORDINGS = {
    "Cello records": ("cello",),
    "Erhu": ("erhu/二胡.mp3", "erhu/悲歌.mp3", "erhu/ccom_huqin"),
    "Violin": ("violin/clips", "violin/thais.wav", "mixes/violin_piano"),
    "Voice": ("voice/vocadito_1.wav", "mixes/mirex05"),
    "Held back": ("vibrato_dataset", "violin/bwv1003_mov3.opus", "mixes/赛马.mp3", "solos"),
}
"""The last group was not looked at while the measures were designed."""
_LIKE_SLIDE, _LIKE_RATE, _LIKE_EXTENT = 0.2, 0.05, 0.15
_WIDER_ST = 0.3


class Change(NamedTuple):
    silence_s: float
    sample_rate: int | None = None
    gain: float = 1.0


CHANGES = (Change(0.003), Change(0.008, 32000, 0.5))


def paths_of(names: Sequence[str]) -> Iterator[Path]:
    for name in names:
        found = [path for part in ("train", "dev", "test") for path in recordings_in(name, part)]
        yield from found or [data_root() / name]


def analyses_of(path: Path) -> list[Analysis]:
    """The recording as it is, and then after each of the changes."""
    audio, analyses = read_audio(path), []
    for silence_s, sample_rate, gain in (Change(0), *CHANGES):
        sample_rate = sample_rate or audio.sample_rate
        sound = gain * soxr.resample(audio.mono().numpy(), audio.sample_rate, sample_rate)
        sound = np.pad(sound, (round(silence_s * sample_rate), 0))
        analyses.append(analyze(sound, sample_rate=sample_rate))
    return analyses


def partner_of(event: Region, others: Sequence[Region], delay_s: float) -> Region | None:
    """The one of the others that shares most time with the event, if any does."""
    span = Span(event.start_s + delay_s, event.end_s + delay_s)
    sharing = [other for other in others if shared_s(span, other)]
    return max(sharing, key=lambda other: shared_s(span, other), default=None)


def is_near(first: float | None, second: float | None, share: float) -> bool:
    if first is None or second is None:
        return first == second
    return abs(second - first) <= share * first


def is_alike(first: Portamento | Vibrato, second: Portamento | Vibrato) -> bool:
    if isinstance(first, Vibrato):
        like_rate = is_near(first.rate_hz, second.rate_hz, _LIKE_RATE)
        return like_rate and is_near(first.extent_st, second.extent_st, _LIKE_EXTENT)
    return (
        first.slide_type == second.slide_type
        and is_near(first.sliding_s, second.sliding_s, _LIKE_SLIDE)
        and is_near(first.slid_st, second.slid_st, _LIKE_SLIDE)
    )


def pairs_of(runs: Sequence[Analysis], kind: str) -> Iterator[tuple[Region, Region | None]]:
    """Each event of the first run, with its partner in each of the others."""
    for change, again in zip(CHANGES, runs[1:], strict=True):
        for event in getattr(runs[0], kind):
            yield event, partner_of(event, getattr(again, kind), change.silence_s)


def within_notes(analysis: Analysis) -> Iterator[bool]:
    """For each continuous slide from one note to another, whether it is no wider than they are."""
    for slide in analysis.portamenti:
        notes = [note for note in analysis.notes if shared_s(note, slide)]
        if slide.slide_type == "continuous" and len(notes) > 1:
            yield slide.interval_st <= abs(notes[-1].pitch_midi - notes[0].pitch_midi) + _WIDER_ST


def share_of(outcomes: Sequence[bool]) -> str:
    return f"{np.mean(outcomes):.1%} of {len(outcomes)}" if outcomes else "-"


def row_of(recordings: Sequence[Sequence[Analysis]]) -> Iterator[str]:
    for kind in ("portamenti", "vibratos"):
        pairs = [pair for runs in recordings for pair in pairs_of(runs, kind)]
        yield share_of([again is not None for _, again in pairs])
        yield share_of([is_alike(event, again) for event, again in pairs if again])
    yield share_of([fits for runs in recordings for fits in within_notes(runs[0])])


def print_figures(groups: dict[str, list[list[Analysis]]]) -> None:
    groups = groups | {"All": [runs for own in groups.values() for runs in own]}
    kinds = ("Slides found again", "Alike", "Vibratos found again", "Alike")
    print_table(
        ["", *kinds, "Slides within their notes"],
        ([title, *row_of(recordings)] for title, recordings in groups.items()),
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_figures(
        {title: [*map(analyses_of, paths_of(names))] for title, names in RECORDINGS.items()}
    )


if __name__ == "__main__":
    main()
