import argparse
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ava_torch import AvaError
from ava_torch.cli import reading
from ava_torch.io import export_analysis, write_analysis
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.options import ReadOptions
from ava_torch.io.tables.writer import write_table
from ava_torch.store.discover import find_inputs

CURVE = "".join(f"{i / 100},440\n" for i in range(30))


def record(*paths):
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, np.zeros(100), 8000, format="WAV")


def names(*paths, **options):
    return [item.name for item in find_inputs(paths, **options)]


def test_a_folder_gives_its_performances_and_nothing_else(analysis, tmp_path):
    record(*(tmp_path / name for name in ("A.WAV", "b/no suffix", ".git/c.wav", "__MACOSX/d.wav")))
    for name, content in {
        "curve.txt": CURVE.encode(),
        "bad cell.csv": CURVE.replace("0.1,", "0.1,x").encode(),
        "broken.mp3": b"",
        "._A.WAV": b"\0\5\x16\7",
        ".DS_Store": b"\0\0\0\1Bud1",
        "cover.jpg": b"\xff\xd8\xff\xe0\0\x10JFIF\0",
        "cover.heic": b"\0\0\0\x18ftypheic",
        "A-Annotation.csv": b"",
        "notes.txt": "Take 1, 2 and 3\n".encode("utf-16"),
        "score.mid": b"MThd\0\0\0\6",
        "me.style.json": b'{"format": "ava-style"}',
    }.items():
        (tmp_path / name).write_bytes(content)
    write_analysis(tmp_path / "out/A.WAV.part1.ava.json", analysis)
    write_analysis(tmp_path / "out/elsewhere.wav.ava.json", analysis)
    export_analysis(analysis, tmp_path / "export/A.WAV")
    write_table(tmp_path / "out/vibratos.csv", ["source", "start_s", "end_s"], [["A.WAV", 1, 2]])
    (tmp_path / "b/loop").symlink_to(tmp_path)

    rest = ["b/no suffix", "bad cell.csv", "broken.mp3", "curve.txt"]
    assert names(tmp_path) == ["A.WAV", *rest, "out/elsewhere.wav.ava.json"]
    assert names(tmp_path, exclude=[tmp_path / "out"]) == ["A.WAV", *rest]
    assert names(tmp_path, prefer_saved=lambda _: True) == [
        *rest,
        "out/A.WAV.part1.ava.json",
        "out/elsewhere.wav.ava.json",
    ]


def test_an_analysis_is_matched_to_its_recording_by_its_provenance(analysis, tmp_path):
    record(tmp_path / "erhu/take.wav")
    made = replace(analysis, provenance={"input": "../erhu/take.wav"})
    write_analysis(tmp_path / "results/take.wav.ava.json", made)
    assert names(tmp_path) == ["erhu/take.wav"]
    assert names(tmp_path, prefer_saved=lambda _: True) == ["results/take.wav.ava.json"]


def test_jams_is_a_curve_or_labels_as_wanted(analysis, tmp_path):
    [path] = export_analysis(analysis, tmp_path / "take.wav", "jams")
    for kinds in ([Kind.LABELS], [Kind.PITCH_TABLE], [Kind.PITCH_TABLE, Kind.LABELS]):
        for argument in (path, tmp_path):
            assert [item.kind for item in find_inputs([argument], kinds=kinds)] == kinds


def test_names_that_clash_get_their_folders(tmp_path):
    record(*(tmp_path / name for name in ("x/a/take.wav", "y/a/Take.wav", "b/take.wav", "c/d.wav")))
    folders = [tmp_path / name for name in ("x/a", "y/a", "b/take.wav", "c")]
    assert names(*folders) == ["x/a/take.wav", "y/a/Take.wav", "b/take.wav", "d.wav"]


def test_a_file_named_twice_counts_once_and_a_missing_one_is_kept(tmp_path):
    record(tmp_path / "a.wav")
    assert names(tmp_path, tmp_path / "a.wav", tmp_path / "b.wav") == ["a.wav", "b.wav"]


def test_a_named_file_goes_to_the_reader_that_can_explain_it(tmp_path):
    for content, kind in ((b"1,2\n", Kind.PITCH_TABLE), (b"\x89PNG\0\0\0\r\0a", Kind.AUDIO)):
        (tmp_path / "a").write_bytes(content)
        assert input_kind(tmp_path / "a") == kind
    for content, message in ((b"MThd", "MIDI"), (b"PK\3\4", "as CSV")):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(AvaError, match=message):
            input_kind(tmp_path / "a")


def test_the_flags_make_the_options():
    reading.add_arguments(parser := argparse.ArgumentParser())
    assert reading.from_arguments(parser.parse_args([])) == ReadOptions()
    args = parser.parse_args(["--pitch-columns", "_,time,pitch", "--channel", "2"])
    assert reading.from_arguments(args) == ReadOptions(pitch_columns="_,time,pitch", channel=2)


def test_finding_inputs_does_not_import_torch():
    code = (
        "import sys, ava_torch.store.discover, ava_torch.cli.export; exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_public_sets_hold_only_their_curves_and_recordings(data):
    found = find_inputs([data / "portamento_dataset", data / "vibrato_dataset", data / "bach10"])
    endings = (".wav", "_pitch.csv", "-Yin.csv", "-Praat.csv")
    everything = (p for name in ("*_dataset", "bach10") for p in data.glob(f"{name}/**/*"))
    assert {item.path for item in found} == {p for p in everything if p.name.endswith(endings)}
