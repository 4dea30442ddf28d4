"""The kinds of solo that the networks are trained on, and the folder that keeps them ready."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ava_torch.pitch.melody.spectra import RATE_HZ
from recipes.datasets import data_root
from recipes.surroundings import load, recordings_in, rms
from recipes.train import melody_sources as sources
from recipes.train import phrases, speech
from recipes.train.melody_sources import Solo

_PHRASE_S = 5.0
_REAL_PIANOS = ("accompaniment/piano.opus", "mixes/trios/take_five/piano.opus")
_BANKS = ("excerpts", "violin-notes", "erhu", "stems", "sampled", "trained-singers")


class Family(NamedTuple):
    """Solos of one kind: how to make them, how often to draw them, and how far to transpose.

    ``make`` is ``None`` for the phrases, which are played on the notes of other families.
    """

    make: Callable[[], Iterator[Solo]] | None
    share: float
    shift_st: tuple[float, float]
    role: Literal["line", "plucked", "speech", "section"] = "line"


def _invented(invent: Callable[[float, np.random.Generator], Solo], count: int) -> Iterator[Solo]:
    random = np.random.default_rng(0)
    return (invent(_PHRASE_S, random) for _ in range(count))


_real, _sampled = sources.real_solos, sources.sampled_solos
FAMILIES = {
    "singers": Family(sources.singers, 0.19, (-3, 7)),
    "trained-singers": Family(partial(_real, "voice/gtsinger", True), 0.06, (-5, 7)),
    "excerpts": Family(partial(_real, "vibrato_dataset", False), 0.125, (-7, 6)),
    "violin": Family(partial(_real, "violin", False), 0.07, (-14, 5)),
    "violin-notes": Family(partial(_real, "notes/violin", True), 0.025, (-14, 5)),
    "saxophone": Family(partial(_real, "notes/saxophone", True), 0.01, (-7, 7)),
    "erhu": Family(partial(_real, "erhu", False), 0.04, (-7, 7)),
    "winds": Family(partial(_real, "solos", False), 0.025, (-7, 5)),
    "stems": Family(sources.resynthesised_stems, 0.065, (-8, 7)),
    "sampled": Family(partial(_sampled, sources.LEADS, 0.6), 0.06, (-2, 2)),
    "sampled-straight": Family(partial(_sampled, sources.LEADS, 0), 0.04, (-3, 3)),
    "additive": Family(partial(sources.additive_solos, 900), 0.07, (-1, 1)),
    "phrases": Family(None, 0.055, (-2, 2)),
    "synthesiser": Family(partial(_invented, phrases.synthesiser, 600), 0.08, (-1, 1)),
    "sampled-plucks": Family(
        partial(_sampled, sources.PLUCKED_LEADS, 0.2), 0.03, (-3, 3), "plucked"
    ),
    "plucks": Family(partial(_invented, phrases.plucks, 150), 0.01, (-2, 2), "plucked"),
    "speech": Family(speech.speakers, 0.02, (-4, 4), "speech"),
    "sections": Family(partial(_invented, phrases.section, 200), 0.02, (-2, 2), "section"),
    "sampled-sections": Family(
        partial(_sampled, sources.SECTION_LEADS, 0), 0.005, (-3, 3), "section"
    ),
}


def prepare(cache: Path) -> None:
    """Label and render whatever is not in the folder yet."""
    cache.mkdir(parents=True, exist_ok=True)
    for name, render in (("keyboards", sources.keyboards), ("drums", sources.drum_kits)):
        if not (path := cache / f"{name}.npz").exists():
            np.savez(path, render())
    if not (path := cache / "recorded.npz").exists():
        np.savez(path, **_recorded_accompaniments())
    for name, family in FAMILIES.items():
        if not (path := cache / f"{name}.npz").exists():
            sources.save(path, family.make() if family.make else _phrases(cache))


def solos_of(cache: Path, family: str) -> list[Solo]:
    return sources.restore(cache / f"{family}.npz")


def banks_of_notes(cache: Path) -> list[list[phrases.HeldNote]]:
    """Real and sampled notes to play phrases on, each bank from one family of solos."""
    return [list(phrases.held_notes(solos_of(cache, family))) for family in _BANKS]


def draw_bank(
    banks: list[list[phrases.HeldNote]], random: np.random.Generator
) -> list[phrases.HeldNote]:
    """Neighbours in a bank, which are mostly one player's notes; or none, for plain tones."""
    if random.random() < 0.3:
        return []
    bank = banks[random.integers(len(banks))]
    return bank[random.integers(len(bank)) :][:8]


def _phrases(cache: Path) -> Iterator[Solo]:
    banks, random = banks_of_notes(cache), np.random.default_rng(0)
    for _ in range(1000):
        yield phrases.invent_phrase(_PHRASE_S, 0.4, draw_bank(banks, random), random).solo


def _recorded_accompaniments() -> dict[str, np.ndarray]:
    kinds = {
        "band": [load(path, RATE_HZ, 0) for path in recordings_in("mixes/mir1k")],
        "recording": [load(path, RATE_HZ) for path in recordings_in("accompaniment")],
        "real-piano": [load(data_root() / name, RATE_HZ) for name in _REAL_PIANOS],
    }
    return {
        kind: np.concatenate([sound / rms(sound) for sound in sounds]).astype(np.float16)
        for kind, sounds in kinds.items()
    }
