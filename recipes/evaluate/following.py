"""Real performances on their scores, the same with cuts and other music, and wrong scores.

python -m recipes.evaluate.following
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import soxr
import torch
from torch import Tensor

from ava_torch import Analysis, AvaError, Sources
from ava_torch.following import Match, describe
from ava_torch.io.audio.files import Audio, read_audio, write_audio
from recipes.datasets import data_root
from recipes.scoring import print_table

_RATE = 22050
_MOVEMENT = "violin/bwv1002_mov6.mp3"
_QUARTET = "bach10/01-AchGottundHerr.wav"


def performances() -> dict[Path, Path]:
    """Each recording that has a score, with that score."""
    root = data_root()
    found = {path: root / f"musicxml/{path.stem}.mxl" for path in sorted(root.glob("violin/bwv*"))}
    for pattern, suffix in (("cello/*/*.mp3", ".musicxml"), ("flute/*/*.opus", ".mid")):
        found |= {path: path.parent.with_suffix(suffix) for path in sorted(root.glob(pattern))}
    return found | {root / _QUARTET: (root / _QUARTET).with_suffix(".mid")}


def followed(recording: Path, score: Path) -> Analysis:
    """Of an ensemble, the first part."""
    return Sources(score=score).analyze(recording, ignore_corrections=True)[0].analysis


def _real_rows() -> Iterator[list[object]]:
    groups: dict[str, list[Match]] = {}
    for recording, score in performances().items():
        name = recording.relative_to(data_root()).parts[0]
        name = recording.stem if name == "violin" else name
        groups.setdefault(name, []).append(followed(recording, score).match)
    for name, matches in groups.items():
        counts = Counter(note.status for match in matches for note in match.notes)
        kinds = Counter(own.kind for match in matches for own in match.departures)
        statuses = (counts[status] for status in ("heard", "covered", "missed", "unmatched"))
        yield [name, len(matches), *statuses, ", ".join(f"{n} {k}" for k, n in kinds.items())]


@cache
def _sound(name: str) -> Tensor:
    audio = read_audio(data_root() / name)
    samples = torch.from_numpy(soxr.resample(audio.mono().numpy(), audio.sample_rate, _RATE))
    return 0.05 * samples / samples.std()


def _spliced_rows(folder: Path) -> Iterator[list[object]]:
    """Each is cut where the bars start in the whole performance, so the right answer is known."""
    other = _sound("violin/thais.wav")
    applause = _sound(next(data_root().glob("noise/*ppl*")).relative_to(data_root()).as_posix())
    for name, bars in ((_MOVEMENT, ("12", "17", "24")), (_QUARTET, ("3", "5", "8"))):
        sound, score = _sound(name), performances()[data_root() / name]
        notes = followed(data_root() / name, score).match.notes
        a, b, c = (
            round(_RATE * next(n.start_s for n in notes if n.bar == bar and n.start_s))
            for bar in bars
        )
        first, middle, last = map(int, bars)
        cases = {
            f"only bars {first}-{last - 1}": [sound[a:c]],
            f"without bars {first}-{middle - 1}": [sound[:a], sound[b:]],
            f"other music for bars {first}-{middle - 1}": [sound[:a], other[: b - a], sound[b:]],
            "after other music, before applause": [other, sound, applause[: 10 * _RATE]],
        }
        for case, pieces in cases.items():
            write_audio(path := folder / "spliced.wav", Audio(torch.cat(pieces)[None], _RATE))
            yield [Path(name).stem, case, " ".join(describe(followed(path, score).match))]


def _accepted_wrong_pairs() -> tuple[list[list[object]], int]:
    """One recording of each score, with each of the other scores."""
    recordings = {score: recording for recording, score in performances().items()}
    pairs = [(r, other) for own, r in recordings.items() for other in recordings if other != own]
    accepted: list[list[object]] = []
    for recording, score in pairs:
        try:
            accepted.append([recording, score.name, describe(followed(recording, score).match)[0]])
        except AvaError:
            continue
    return accepted, len(pairs)


def main() -> None:
    header = ["Recordings", "Count", "Heard", "Covered", "Missed", "Unmatched", "Departures"]
    print_table(header, _real_rows())
    with TemporaryDirectory() as folder:
        print_table(["Recording", "Spliced", "Found"], _spliced_rows(Path(folder)))
    accepted, count = _accepted_wrong_pairs()
    print(f"{count - len(accepted)} of {count} wrong pairings are refused.\n")
    print_table(["Accepted", "With", "As"], accepted)


if __name__ == "__main__":
    main()
