"""The performances that the performer learns from, and the parts of them that it never sees.

Moon's vibratos and portamenti and Jingju's portamenti are people's labels. Every other event is
model-labelled, by the default analysis. Analyses are kept in a folder, since they take minutes.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from ava_torch import Analysis, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import Regions
from ava_torch.core.span import Span
from ava_torch.following import follow
from ava_torch.io import read_analysis, write_analysis
from ava_torch.performer import Lesson, read_lesson
from ava_torch.transfer import read_score
from recipes.datasets import Labelled, data_root, excerpts, jingju, moon
from recipes.splits import Part, part_of

CACHE = Path(os.environ.get("AVA_PERFORMER_CACHE", "runs/performer"))
MOON_STYLES = {
    "Huangjiangqin": "erhu",
    "Wangguotong": "erhu",
    "Yangjian": "violin",
    "Laurel": "violin",
}
NEW_PLAYER = "erhu/悲歌.mp3"
"""The network is never trained on this player, so that adapting to a stranger can be tested."""

_MOON_TEST_SHARE = 0.2
_MOON_BLOCK_S, _MOON_DEV_EVERY = 15.0, 4
_SOLOS = {
    "erhu/二胡.mp3": "erhu solo",
    "erhu/eh-sample1.wav": "erhu sample",
    "erhu/ccom_huqin/*": "erhu phrases",
    "erhu/techniques/[dghlsv]*": "erhu techniques",
    "violin/thais.wav": "violin Thais",
    "violin/小提琴.mp3": "violin solo",
    "violin/bwv1002*": "violin partita",
    "violin/bwv1003*": "violin sonata",
    "violin/clips/*": "violin pieces",
    "notes/violin/*/*": "violin notes",
    "notes/cello/*/*": "cello notes",
    "voice/vocadito_1.wav": "voice vocadito",
    "voice/gtsinger/*": "voice GTSinger",
}
_DYNAMICS = {
    "erhu": ("erhu/二胡", "erhu/eh-sample1", "erhu/ccom_huqin"),
    "violin": ("violin/thais", "violin/小提琴", "violin/clips", "violin/bwv1003"),
}
_LOWEST_STRING_HZ = 180
_read = cache(read_analysis)


@dataclass(frozen=True)
class Performance:
    """One recording or curve. ``score`` is set if the analysis has been followed onto one."""

    name: str
    player: str
    make: Callable[[], Analysis]
    score: Path | None = None

    def analysis(self) -> Analysis:
        if not (path := CACHE / f"{self.name.replace('/', '_')}.ava.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            analysis = replace(self.make(), source=Path(self.name).name)
            write_analysis(path, follow(analysis, self.score) if self.score else analysis)
        return _read(path)

    def lesson(self, *parts: Part) -> Lesson:
        """Of the notes in these parts, or else of all."""
        analysis = self.analysis()
        lesson = read_lesson(analysis, read_score(self.score) if self.score else None)
        passages = self.passages(analysis)
        return lesson.within([p for part in parts or passages for p in passages.get(part, ())])

    def passages(self, analysis: Analysis) -> dict[Part, list[Span]]:
        """The end of each Moon performance is for testing. Other players are held out whole."""
        end_s = analysis.pitch.end_s
        if self.name not in MOON_STYLES:
            return {part_of(self.name): [Span(0, end_s)]}
        test_s = (1 - _MOON_TEST_SHARE) * end_s
        passages: dict[Part, list[Span]] = {"train": [], "dev": [], "test": [Span(test_s, end_s)]}
        for number in range(int(test_s // _MOON_BLOCK_S) + 1):
            block = Span(number * _MOON_BLOCK_S, min((number + 1) * _MOON_BLOCK_S, test_s))
            passages["dev" if number % _MOON_DEV_EVERY == 2 else "train"].append(block)
        return passages


def labelled_analysis(recording: Labelled) -> Analysis:
    vibratos = recording.vibratos
    if vibratos is None:
        vibratos = analyze(recording.curve).vibratos
    analysis = measure(recording.curve, Regions(vibratos, recording.portamenti or ()))
    return replace(analysis, source=recording.name)


def heard(path: Path, player: str) -> Performance:
    name = path.relative_to(data_root()).as_posix()
    limits = {"fmin_hz": _LOWEST_STRING_HZ} if name.startswith(("erhu/", "violin/")) else {}
    scores = (data_root() / "musicxml" / f"{path.stem}.mxl", path.parent.with_suffix(".mid"))
    score = next((score for score in scores if score.exists()), None)
    return Performance(
        name, player, partial(analyze, path, ignore_corrections=True, **limits), score
    )


def new_player() -> Performance:
    return heard(data_root() / NEW_PLAYER, "new")


@cache
def moon_performances() -> tuple[Performance, ...]:
    return tuple(
        Performance(own.name, MOON_STYLES[own.name], partial(labelled_analysis, own))
        for own in moon()
    )


@cache
def performances() -> tuple[Performance, ...]:
    return tuple(_performances())


def _performances() -> Iterator[Performance]:
    root = data_root()
    yield from moon_performances()
    for recording in jingju():
        role = "laosheng" if recording.performer.startswith("male") else "zhengdan"
        yield Performance(recording.name, role, partial(labelled_analysis, recording))
    for path in sorted(root.glob("medleydb_pitch/*/*.csv")):
        yield heard(path, f"{path.parent.name} {path.name.split('_')[0]}")
    for pattern, player in _SOLOS.items():
        yield from (heard(path, player) for path in sorted(root.glob(pattern)))
    for path in sorted((*root.glob("solos/*"), *root.glob("flute/*/*.opus"))):
        yield heard(path, path.stem)
    for recording in excerpts():
        if recording.audio:
            yield heard(recording.audio, recording.performer)


def lessons(*parts: Part) -> dict[str, Lesson]:
    """By player. Moon has no audio, so the shipped strings take their loudness from others."""
    found = defaultdict(list)
    for performance in performances():
        if performance.analysis().notes and (lesson := performance.lesson(*parts)).notes:
            found[performance.player].append(lesson)
            if style := style_lent_to(performance):
                found[style].append(lesson.only_loudness())
    return {player: Lesson.joined(own) for player, own in found.items()}


def style_lent_to(performance: Performance) -> str | None:
    return next((s for s, names in _DYNAMICS.items() if performance.name.startswith(names)), None)


def main() -> None:
    for performance in (*performances(), new_player()):
        analysis = performance.analysis()
        print(f"{performance.name}: {len(analysis.notes)} notes", flush=True)


if __name__ == "__main__":
    main()
