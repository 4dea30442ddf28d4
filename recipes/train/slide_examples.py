"""Changes of note to train the slide network on, as the melody tracker finds them.

Invented phrases give every label. Real solos give only whether a change slides: never on a keyed
instrument, and otherwise by how long the pitch of the dry recording takes on its way.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.records import SLIDE_TYPES
from ava_torch.core.units import hz_to_midi
from ava_torch.pitch.melody.follow import hear, track_melody
from ava_torch.pitch.melody.network import MelodyTracker
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from ava_torch.pitch.signal import prepare
from ava_torch.portamento.heard.changes import find_changes
from ava_torch.portamento.heard.network import STEPS, bands_around, first_frame
from recipes.surroundings import load, recordings_in, rms
from recipes.train.melody_clips import (
    DOUBLINGS,
    FRAMES,
    SOLO_SAMPLES,
    Clip,
    Clips,
    Recipe,
    draw_recipe,
    excerpt_from,
)
from recipes.train.melody_families import banks_of_notes, draw_bank
from recipes.train.melody_sounds import SIZE
from recipes.train.melody_sources import SAMPLE_RATE, Solo
from recipes.train.phrases import Change, invent_phrase

_FRAME_S = FRAME / RATE_HZ
_LEAD_S = SIZE / RATE_HZ - FRAMES * _FRAME_S  # What a clip drops of its solo.
_KEYED = ("Bassoon", "Clarinet", "Flute", "Oboe", "Trumpet", "Horn", "sax", "clarinet", "bassoon")
_STEPPING = ("keyed", "keyed", "sampled", "sampled-straight", "sampled-plucks", "plucks")
_GLIDING = ("erhu", "erhu", "trained-singers", "violin")
_SAME_NOTE_ST = 0.8


class Labels(NamedTuple):
    """Those of one change. NaN is not known.

    Attributes:
        slides: 1 or 0.
        slide_type: Its place in `SLIDE_TYPES`.
        start, middle, end: In frames, from the first that the network sees.
    """

    slides: float
    slide_type: float = np.nan
    start: float = np.nan
    middle: float = np.nan
    end: float = np.nan
    out_st: float = np.nan
    in_st: float = np.nan


class Examples(NamedTuple):
    """``bands`` are bytes, to save memory, and ``labels`` has a column for each of `Labels`."""

    bands: Tensor
    from_midi: Tensor
    to_midi: Tensor
    labels: Tensor


class _Take(NamedTuple):
    """A clip, and its written changes if it was invented. Otherwise, whether it may slide."""

    clip: Clip
    changes: Sequence[Change] | None = None
    may_slide: bool = False


def make_examples(cache: Path, tracker: MelodyTracker, rounds: range) -> Examples:
    """Each round gives 16 clips, and about 50 changes."""
    clips, banks = Clips(cache), banks_of_notes(cache)
    clips.solos["keyed"] = list(_keyed_solos())
    parts = []
    for number in rounds:
        random = np.random.default_rng([2, number])
        takes = []
        for _ in range(4):
            phrase = invent_phrase(5.3, 0.45, draw_bank(banks, random), random)
            takes += [_invented_take(clips, *phrase, random) for _ in range(3)]
        for families in (_STEPPING, _STEPPING, _GLIDING, _GLIDING):
            excerpt = clips.excerpt(random.choice(families), random)
            clip = clips.mix(excerpt, _draw_recipe(random), random)
            takes.append(_Take(clip, may_slide=families is _GLIDING))
        parts.append(_examples_in(takes, tracker))
    return Examples(*map(torch.cat, zip(*parts, strict=True)))


def _keyed_solos() -> Iterator[Solo]:
    for path in recordings_in("vibrato_dataset") + recordings_in("bach10_synth"):
        if any(word in path.name for word in _KEYED) and not path.name.startswith("01"):
            samples = load(path, SAMPLE_RATE)
            ones = np.ones(len(samples) // 93, np.float32)
            yield Solo(samples / rms(samples), 65 * ones, ones, ones < 0, False)


def _draw_recipe(random: np.random.Generator) -> Recipe:
    """Mostly what a record of a soloist has: a room, hiss, and often a piano."""
    kind = random.choice(("none", "struck", draw_recipe(random).accompaniment), p=(0.5, 0.3, 0.2))
    kind = "none" if kind in DOUBLINGS else kind
    room_db = random.uniform(-14, 5) if random.random() < 0.85 else np.nan
    return Recipe(kind, random.uniform(-16, 1), room_db, random.uniform(-50, -10))


def _invented_take(
    clips: Clips, solo: Solo, changes: Sequence[Change], random: np.random.Generator
) -> _Take:
    start, shift_st = random.integers(-20000, 10000), random.uniform(-2, 2)
    excerpt = excerpt_from(solo, start, shift_st)
    speed = excerpt.size / SOLO_SAMPLES

    def moved(change: Change) -> Change:
        times_s = ((time_s - start / SAMPLE_RATE) / speed - _LEAD_S for time_s in change[1:4])
        notes_midi = (pitch + 12 * np.log2(speed) for pitch in (change.from_midi, change.to_midi))
        return Change(change.kind, *times_s, *notes_midi, change.out_st, change.in_st)

    return _Take(clips.mix(excerpt, _draw_recipe(random), random), [moved(c) for c in changes])


@torch.no_grad()
def _examples_in(takes: Sequence[_Take], tracker: MelodyTracker) -> Examples:
    signal = prepare(torch.from_numpy(np.stack([t.clip.samples for t in takes])), RATE_HZ, 0.1)
    lengths = torch.full((len(takes),), 2 * FRAMES)
    hearing = hear(tracker, signal, lengths)
    f0_hz = track_melody(tracker, signal, hearing, lengths, (40, 4000)).f0_hz[:, ::2]
    found = find_changes(hz_to_midi(f0_hz.clamp(min=1)), f0_hz > 0)
    columns = (found.row, first_frame(found), found.from_midi, found.to_midi)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    labels = torch.tensor([_labels(takes[row], *rest) for row, *rest in rows], dtype=torch.float32)
    found = found.only(known := labels[:, 0].isfinite())
    bands = (255 * bands_around(hearing.spectra, found, lengths // 2)).round().byte()
    return Examples(bands, found.from_midi, found.to_midi, labels[known])


def _labels(take: _Take, first: int, from_midi: float, to_midi: float) -> Labels:
    if take.changes is None:
        seen_midi = take.clip.pitch_midi[max(first, 0) : first + 2 * STEPS]
        return Labels(_glides(seen_midi, from_midi, to_midi) if take.may_slide else 0)
    time_s = (first + STEPS) * _FRAME_S
    near = [c for c in take.changes if c.start_s - 0.2 < time_s < c.end_s + 0.2]
    for change in near:
        if max(abs(change.from_midi - from_midi), abs(change.to_midi - to_midi)) < _SAME_NOTE_ST:
            if change.kind == "step":
                return Labels(0)
            frames = (at_s / _FRAME_S - first for at_s in change[1:4])
            amounts_st = (x if x and change.kind != "continuous" else np.nan for x in change[-2:])
            return Labels(1, SLIDE_TYPES.index(change.kind), *frames, *amounts_st)
    # The tracker has strayed, to another octave or another instrument, or has missed a note.
    return Labels(0 if all(change.kind == "step" for change in near) else np.nan)


def _glides(pitch_midi: np.ndarray, from_midi: float, to_midi: float) -> float:
    """1 if a dry curve plainly takes its time between two notes. Otherwise it is not known."""
    progress = (pitch_midi - from_midi) / (to_midi - from_midi)
    leaving = np.flatnonzero(progress[: STEPS + 2] < 0.15)
    arriving = np.flatnonzero(progress[STEPS - 2 :] > 0.85) + STEPS - 2
    if not (len(leaving) and len(arriving)):
        return np.nan
    steps = np.diff(progress[leaving[-1] : arriving[0] + 1])
    return 1 if len(steps) > 6 and (steps > -0.01).all() and steps.max() < 0.25 else np.nan
