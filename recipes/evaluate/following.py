"""Real performances on their scores, the same with cuts and other music, and wrong scores.

A score with some notes changed makes a real performance one with wrong notes or other octaves.

python -m recipes.evaluate.following
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import soxr
import torch
from torch import Tensor

from ava_torch import Analysis, AvaError, Sources, analyze
from ava_torch.analysis.following import on_score
from ava_torch.analysis.load import Waveform
from ava_torch.following import Match, describe, note_rows
from ava_torch.following.line import parts_to_follow
from ava_torch.io.audio.files import Audio, read_audio, write_audio
from ava_torch.io.scores import read_score
from ava_torch.score.model import Score
from recipes.datasets import data_root
from recipes.scoring import print_table

_STATUSES = ("heard", "covered", "wrong", "missed", "unmatched")
# By how much the written notes are moved, by their index in the part.
_CHANGES = {
    "Every seventh note, by a step": lambda i: (i % 7 == 3) * (1, -1, 2, -2)[i // 7 % 4],
    "Every seventh note, by a leap": lambda i: (i % 7 == 3) * (7, -4, 5, -7, 19)[i // 7 % 5],
    "Four notes in 16, an octave up": lambda i: 12 * (4 <= i % 16 < 8),
    "Four notes in 16, an octave down": lambda i: -12 * (4 <= i % 16 < 8),
}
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
        statuses = (counts[status] for status in _STATUSES)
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


def _changed_rows() -> Iterator[list[object]]:
    """What becomes of the notes that are heard with the true score, if the score changes them."""
    counts = {name: Counter[str]() for name in _CHANGES}
    for recording, path in performances().items():
        if recording.parent.parent.name not in ("cello", "flute"):
            continue
        audio, analysis, score = read_audio(recording), analyze(recording), read_score(path)
        sound = Waveform(audio.mono(), audio.sample_rate)
        true = {row.written_id: row for row in note_rows(on_score(analysis, score, None, sound))}
        for name, shift_of in _CHANGES.items():
            changed, ids = _changed(score, shift_of)
            try:
                rows = note_rows(on_score(analysis, changed, None, sound))
            except AvaError:
                rows = ()
            found = {row.written_id: row.pitch_midi for row in rows}
            for own in (true[id_] for id_ in ids if true[id_].status == "heard"):
                if (pitch_midi := found.get(own.written_id)) is None:
                    counts[name]["none"] += 1
                else:
                    counts[name]["true" if abs(pitch_midi - own.pitch_midi) < 0.5 else "false"] += 1
    for name, own in counts.items():
        yield [name, own["true"], own["none"], own["false"]]


def _changed(score: Score, shift_of: Callable[[int], int]) -> tuple[Score, list[str]]:
    """The score's first part with some notes moved, and their ids. Tied notes move together."""
    part = parts_to_follow(score)[0]
    shifts_st = {note.id: shift_of(index) for index, note in enumerate(part.notes)}
    written, shift_st = [], 0
    for note in part.written:
        shift_st = shifts_st.get(note.id, shift_st)
        written.append(replace(note, pitch_midi=note.pitch_midi + shift_st))
    changed = replace(score, parts=(replace(part, written=tuple(written)),), file=None)
    return changed, [name for name, own_st in shifts_st.items() if own_st]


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
    header = ["Recordings", "Count", *map(str.capitalize, _STATUSES), "Departures"]
    print_table(header, _real_rows())
    with TemporaryDirectory() as folder:
        print_table(["Recording", "Spliced", "Found"], _spliced_rows(Path(folder)))
    print_table(["Changed in the score", "True pitch", "No pitch", "False pitch"], _changed_rows())
    accepted, count = _accepted_wrong_pairs()
    print(f"{count - len(accepted)} of {count} wrong pairings are refused.\n")
    print_table(["Accepted", "With", "As"], accepted)


if __name__ == "__main__":
    main()
