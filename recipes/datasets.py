"""The public labelled sets, from the folder that ``$AVA_DATA`` names.

The folder holds ``portamento_dataset`` and ``vibrato_dataset`` as they are published
(github.com/skx300), whole or in part, and Jingju's ``*_pitchtrack.csv`` curves
(github.com/jingju-SMC2016-PCS/SMC2016) in any sub-folder. ``python -m recipes.datasets`` lists
what is found.
"""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import file_error
from ava_torch.core.records import Region
from ava_torch.core.span import Span
from ava_torch.io.annotations.labels import read_labels
from ava_torch.io.audio.files import open_audio
from ava_torch.io.options import ReadOptions
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.io.tables.delimited import parse_table
from ava_torch.io.text import read_text

_AVA = ReadOptions(label_columns="start,end")
_TONY = ReadOptions(label_columns="start,_,duration")


@dataclass(frozen=True)
class Labelled:
    """A recording's given curve and labels. ``None`` is not labelled; ``()`` is no events."""

    name: str
    performer: str
    curve: PitchCurve
    audio: Path | None
    vibratos: tuple[Region, ...] | None
    portamenti: tuple[Region, ...] | None


@dataclass(frozen=True)
class Passage:
    """Part of a Moon performance, labelled again, on the clock of that performance's curve.

    Attributes:
        extrema_s: For each vibrato, the marked times of its peaks and troughs.
        offset_s: What was added to the passage's own times.
    """

    name: str
    performer: str
    curve: PitchCurve
    vibratos: tuple[Region, ...]
    extrema_s: tuple[tuple[float, ...], ...]
    offset_s: float


def data_root() -> Path:
    root = Path(os.environ.get("AVA_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not root.is_dir():
        raise file_error(root, "no such folder", "Set AVA_DATA to the folder of the data sets")
    return root


def _find(folder: str, pattern: str) -> list[Path]:
    """Files at any depth of a folder, which an unpacked archive calls ``<folder>-master``."""
    root = data_root()
    found = [path for path in root.glob(f"{folder}*/**/{pattern}") if path.name[0] != "."]
    if not found:
        raise file_error(root / folder, f"holds no {pattern}", "Download the data set into it")
    return sorted(found)


def moon() -> list[Labelled]:
    """Four performances of *Erquan Yingyue*: curves, vibratos and portamenti."""
    recordings = []
    for path in _find("portamento_dataset", "Erquanyingyue_*_pitch.csv"):
        name = path.name.removesuffix("_pitch.csv")
        vibratos = read_labels(path.with_name(f"{name}_vibratos.csv"), "vibrato", _AVA)
        portamenti = read_labels(path.with_name(f"{name}_portamentos.csv"), "portamento", _AVA)
        performer = name.removeprefix("Erquanyingyue_")
        curve = read_pitch_table(path)
        recordings.append(Labelled(performer, performer, curve, None, vibratos, portamenti))
    return recordings


def jingju() -> list[Labelled]:
    """Beijing opera: curves and portamenti, of the recordings for which both are there."""
    curves = {path.name.removesuffix("_pitchtrack.csv"): path for path in _find("", "*track.csv")}
    recordings = []
    for path in _find("portamento_dataset", "Beijing*/**/*_portamentos.csv"):
        if (name := path.name.removesuffix("_portamentos.csv")) in curves:
            singer = "_".join(name.split("_")[:2])
            portamenti = read_labels(path, "portamento", _AVA)
            curve = read_pitch_table(curves[name])
            recordings.append(Labelled(name, singer, curve, None, None, portamenti))
    return recordings


def excerpts() -> list[Labelled]:
    """CMMSD and Coler2011: audio, curves and vibratos. Coler2011 does not name its players."""
    audio = {path.stem: path for path in _find("vibrato_dataset", "Areas_only/**/*.wav")}
    recordings = []
    for path in _find("vibrato_dataset", "Areas_only/**/*-Yin.csv"):
        name = path.name.removesuffix("-Yin.csv")
        curve = read_pitch_table(path)
        if regions := sorted(path.parent.glob(f"{name}-Annotation*.csv")):
            performer, vibratos = name.split("_")[-1], read_labels(regions[-1], "vibrato", _TONY)
        elif (points := path.with_name(f"{name}.txt")).exists():
            # A vibrato that is never turned off lasts to the end of the recording.
            end_s = open_audio(audio[name]).duration_s if name in audio else None
            whole = None if end_s is None else Span(0, end_s)
            performer, vibratos = name, read_labels(points, "vibrato", within=whole)
        else:
            continue
        recordings.append(Labelled(name, performer, curve, audio.get(name), vibratos, None))
    return recordings


def half_cycles() -> list[Passage]:
    """The passages whose peaks and troughs are marked, and whose place in Moon is known.

    ``half_cycle_offsets.csv`` gives each place as ``excerpt,performance,offset_s``.
    """
    curves = {recording.performer: recording.curve for recording in moon()}
    passages = []
    for row in csv.DictReader(read_text(data_root() / "half_cycle_offsets.csv").splitlines()):
        name, performer, offset_s = row["excerpt"], row["performance"], float(row["offset_s"])
        path = _find("vibrato_dataset", f"{name}-Annotation-Stat.csv")[0]
        marked_s = sorted(parse_table(read_text(path), path).numbers(0) + offset_s)
        labels = read_labels(path.with_name(f"{name}-Annotation-new.csv"), "vibrato", _TONY)
        vibratos = tuple(Region(r.start_s + offset_s, r.end_s + offset_s) for r in labels)
        extrema_s = _share_out(marked_s, vibratos)
        passages.append(Passage(name, performer, curves[performer], vibratos, extrema_s, offset_s))
    return passages


def _share_out(
    times_s: Sequence[float], regions: Sequence[Region]
) -> tuple[tuple[float, ...], ...]:
    """Give each time to the nearest region, if that is within half a cycle."""
    shares: list[list[float]] = [[] for _ in regions]
    for time_s in times_s:
        distances_s = [max(region.start_s - time_s, time_s - region.end_s) for region in regions]
        if min(distances_s) < 0.07:
            shares[distances_s.index(min(distances_s))].append(float(time_s))
    return tuple(map(tuple, shares))


def main() -> None:
    print("| Set | Recordings | Performers | Voiced minutes | Vibratos | Portamenti |")
    print("|---|---|---|---|---|---|")
    for name, recordings in (("Moon", moon()), ("Jingju", jingju()), ("Excerpts", excerpts())):
        minutes = sum(int(r.curve.voiced.sum()) * r.curve.hop_s for r in recordings) / 60
        print(
            f"| {name} | {len(recordings)} | {len({r.performer for r in recordings})} "
            f"| {minutes:.1f} | {sum(len(r.vibratos or ()) for r in recordings)} "
            f"| {sum(len(r.portamenti or ()) for r in recordings)} |"
        )


if __name__ == "__main__":
    main()
