"""What the detector is trained on: labelled curves, and those that the trackers really give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mido
import numpy as np
import torch
from torch.nn.functional import max_pool1d

from ava_torch import PitchCurve, Region, Regions, Span, track_pitch
from ava_torch.core.curve import HeardSlide
from ava_torch.synthesis import synthesize
from ava_torch.training import Example
from ava_torch.training.synthetic import synthetic_examples
from recipes import datasets
from recipes.conditions import SAMPLE_RATE, Condition, surroundings_for
from recipes.splits import SOUND_FONTS, Part, part_of
from recipes.surroundings import Press, Samples, key_messages, load, play, recordings_in, rms

SHARES = {
    "moon": 0.27,
    "jingju": 0.2,
    "excerpts": 0.22,
    "synthetic": 0.15,
    "notes": 0.04,
    "trills": 0.02,
    "flutes": 0.02,
    "unlabelled": 0.08,
}
"""The share of the training frames that each source supplies."""

_TEST_SHARE = 0.3
_TEST_SINGER = "male_01"
_TEST_FLAUTISTS = ("beauregard", "bernold", "dwyer", "zoon")
_WOODWINDS = ("Flute", "Oboe", "Bassoon", "Clarinet")
_UNLABELLED = ("violin", "erhu/悲歌.mp3", "erhu/ccom_huqin", "solos", "voice/gtsinger")
_TRILLED = (40, 41, 42, 56, 65, 68, 70, 71, 73, 74)


@dataclass(frozen=True)
class Recording:
    """One performance's labels on each curve that there is of it.

    Attributes:
        curves: ``given`` with the labels, ``dry`` from its sound by pYIN, and ``degraded`` copies.
            The Excerpts also have ``default``, from the tracker that an analysis would choose.
    """

    source: str
    name: str
    is_test: bool
    curves: dict[str, list[Example]]


def labelled() -> Iterator[Recording]:
    """The test part is the end of each Moon performance, a Jingju singer, and Excerpts' players.

    Moon and Jingju have no audio, so their curves are played by the synthesiser and tracked.
    """
    random = np.random.default_rng(0)
    for item in datasets.moon():
        whole = Example(item.curve, item.vibratos, item.portamenti)
        cut = round((1 - _TEST_SHARE) * item.curve.frames)
        yield _played("moon", item.name, False, _cropped(whole, 0, cut), random)
        yield _played("moon", item.name, True, _cropped(whole, cut, item.curve.frames), random)
    for item in datasets.jingju():
        given = Example(item.curve, None, item.portamenti)
        yield _played("jingju", item.name, item.performer == _TEST_SINGER, given, random)
    for item in (item for item in datasets.excerpts() if item.audio):
        # Slides are not labelled in this set, but a keyed instrument has all but none.
        given = Example(item.curve, item.vibratos, [] if item.name.startswith(_WOODWINDS) else None)
        sound = load(item.audio, SAMPLE_RATE)
        curves = _heard(sound, given, random, copies=4)
        # In a real room the melody tracker, which is the usual choice, ripples where pYIN is level.
        curves["default"] = [replace(given, curve=_tracked(sound, "auto"))]
        yield Recording(
            "excerpts", item.name, part_of(item.audio) == "test", {"given": [given], **curves}
        )


def single_notes() -> Iterator[Recording]:
    """Labelled as wholes, by what the player was asked for. The violinist's may be trained on."""
    for path in recordings_in("notes"):
        curve = _tracked(load(path, SAMPLE_RATE), "auto")
        example = Example(curve, [], None)
        if path.parent.name != "none":
            # Where it starts and ends is not known, so only the middle of the note teaches.
            loud_s = curve.times_s[curve.voiced & (curve.energy > 0.2 * curve.energy.max())]
            middle = [Span(*loud_s.quantile(loud_s.new_tensor((0.35, 0.75))).tolist())]
            example = Example(curve, middle, None, reviewed=Regions(tuple(middle)))
        yield Recording(
            "notes",
            f"{path.parts[-3]} {path.parts[-2]}",
            "violin" not in path.parts[-3],
            {"dry": [example]},
        )


def flutes() -> Iterator[Recording]:
    """A room blurs their changes of note, which are still no slides."""
    for path in sorted(datasets.data_root().glob("flute/*/*.opus")):
        example = Example(_tracked(load(path, SAMPLE_RATE), "auto"), None, [])
        yield Recording("flutes", path.stem, path.stem in _TEST_FLAUTISTS, {"dry": [example]})


def sampled_trills(part: Part, count: int) -> Iterator[Recording]:
    """Trills of a tone or a semitone on the sound fonts' strings and winds, in a little room."""
    random, slot_s = np.random.default_rng(1), 2.5
    for font in SOUND_FONTS[part]:
        messages = []
        for start_s in slot_s * np.arange(count):
            program, key = random.choice(_TRILLED), random.integers(55, 78)
            messages.append((start_s, mido.Message("program_change", program=program)))
            steps_s = random.normal(0.5 / random.uniform(4.5, 9), 0.004, random.integers(8, 17))
            keys = key + np.arange(len(steps_s)) % 2 * random.choice((1, 2))
            times_s = start_s + 0.1 + steps_s.cumsum() - steps_s
            messages += key_messages(map(Press, times_s, steps_s - 0.002, keys, [90] * len(keys)))
        sound = play(messages, font, SAMPLE_RATE)
        for number, piece in enumerate(
            np.split(sound, round(slot_s * SAMPLE_RATE) * np.arange(1, count))
        ):
            room = Condition(hall_db=random.uniform(-25, -3))
            curve = _tracked(surroundings_for(piece, part, number)(room), "auto")
            yield Recording("trills", font.stem, part == "test", {"dry": [Example(curve, [], [])]})


def unlabelled() -> Iterator[Recording]:
    """Solos and a degraded copy of each, for teachers to label from the dry curve."""
    random = np.random.default_rng(2)
    for name in _UNLABELLED:
        paths = recordings_in(name) or [datasets.data_root() / name]
        sounds = (load(path, SAMPLE_RATE) for path in paths)
        sound = np.concatenate([np.pad(x / rms(x), (0, SAMPLE_RATE // 3)) for x in sounds])
        for piece in np.array_split(sound, len(sound) // (40 * SAMPLE_RATE) + 1):
            blank = Example(PitchCurve(torch.zeros(0), 1), None, None)
            yield Recording("unlabelled", name, False, _heard(piece, blank, random, copies=1))


def invented(count: int = 900) -> Iterator[Recording]:
    """Synthetic phrases: as they are, played and tracked, or played in other surroundings."""
    random = np.random.default_rng(3)
    for number, example in enumerate(synthetic_examples(count, seed=0)):
        if number % 2:
            sound = synthesize(example.curve, SAMPLE_RATE).numpy()
            far = number % 6 == 1
            levels_db = random.uniform(*(((-8, -25), (2, -6)) if far else ((-30, -45), (-10, -25))))
            sound = surroundings_for(sound, "train", number)(Condition(None, *levels_db))
            example = replace(example, curve=_tracked(sound, "melody" if far else "pyin"))
        yield Recording("synthetic", str(number), False, {"given": [example]})


def mixture(recordings: Sequence[Recording]) -> list[Example]:
    """Training examples, weighted so that each source has its share."""
    groups: dict[str, list[Example]] = {}
    for item in recordings:
        # The curve that was really measured from the sound counts for more.
        real = item.source not in ("moon", "jingju")
        weights = {"given": 1, "dry": 2 if real else 0.3, "degraded": 2 if real else 0.15}
        weights["default"] = 4
        for route, examples in item.curves.items():
            weighted = (replace(e, weight=weights[route] / len(examples)) for e in examples)
            groups.setdefault(item.source, []).extend(weighted)
    mixed = []
    for source, group in groups.items():
        scale = SHARES[source] / sum(example.voiced_s * example.weight for example in group)
        mixed += [replace(example, weight=example.weight * scale) for example in group]
    return mixed


def _cropped(example: Example, start: int, stop: int) -> Example:
    curve = example.curve.crop(start, stop)

    def labels(spans: Sequence[Span]) -> list[Span]:
        cut = (Span(max(s.start_s, curve.start_s), min(s.end_s, curve.end_s)) for s in spans)
        return [span for span in cut if span.end_s > span.start_s]

    return Example(curve, labels(example.vibratos), labels(example.portamenti))


def _played(
    source: str, name: str, is_test: bool, given: Example, random: np.random.Generator
) -> Recording:
    """Sounding on through short gaps, where the pYIN plug-in drops out at a change of note."""
    curve = given.curve
    widened = max_pool1d(curve.voiced[None].float(), 15, 1, 7)
    closed = -max_pool1d(-widened, 15, 1, 7)[0] > 0
    # A loudness that means nothing teaches that slides do not depend on it.
    level = 0.4 * np.interp(
        np.arange(curve.frames) / 40, np.arange(curve.frames), random.normal(size=curve.frames)
    )
    legato = PitchCurve.from_midi(
        curve.midi, closed, curve.hop_s, 0, torch.tensor(0.1 * np.exp(level)).float()
    )
    sound = synthesize(legato, SAMPLE_RATE).numpy()
    sound = surroundings_for(sound, "train", random.integers(99))(Condition(None, -20, -30))
    curves = _heard(sound, given, random, copies=1, start_s=curve.start_s)
    return Recording(source, name, is_test, {"given": [given], **curves})


def _heard(
    sound: Samples, labels: Example, random: np.random.Generator, copies: int, start_s: float = 0
) -> dict[str, list[Example]]:
    mix = surroundings_for(sound, "train", random.integers(9999))
    degraded = []
    for _ in range(copies):
        levels_db = random.uniform((-12, -8, -20), (2, 3, -3))
        present = (random.random(3) < 0.4) | (np.arange(3) == random.integers(3))
        degraded.append(mix(Condition(*np.where(present, levels_db, None))))
    routes = {
        "dry": [_tracked(sound, "pyin")],
        "degraded": [_tracked(x, "melody") for x in degraded],
    }
    return {
        route: [replace(labels, curve=replace(curve, start_s=start_s)) for curve in curves]
        for route, curves in routes.items()
    }


def _tracked(sound: Samples, tracker: str) -> PitchCurve:
    return track_pitch(sound, SAMPLE_RATE, tracker=tracker)


def everything(cache: Path) -> list[Recording]:
    """Made once, and then kept in a file of this recipe's own."""
    if not cache.exists():
        trills = (*sampled_trills("train", 60), *sampled_trills("test", 60))
        recordings = [*labelled(), *single_notes(), *flutes(), *trills, *unlabelled(), *invented()]
        cache.parent.mkdir(parents=True, exist_ok=True)
        torch.save(recordings, cache)
    numbers = [np.float64(0).__reduce__()[0], np.dtype, np.dtypes.Float64DType]
    with torch.serialization.safe_globals(
        [Recording, Example, PitchCurve, HeardSlide, Span, Region, Regions, *numbers]
    ):
        return torch.load(cache)
