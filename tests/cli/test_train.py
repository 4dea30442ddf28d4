import json
from dataclasses import replace

import pytest
import torch

from ava_torch import Analysis, Vibrato
from ava_torch.cli.main import main
from ava_torch.detector import load_detector
from ava_torch.io.analysis import write_analysis
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.training.folder import collect_examples
from ava_torch.training.synthetic import synthetic_examples

EXAMPLE = next(e for e in synthetic_examples(20, seed=3) if len(e.vibratos) > 1)


@pytest.fixture
def folder(tmp_path):
    write_pitch_table(tmp_path / "in" / "take.csv", EXAMPLE.curve)
    return tmp_path / "in"


def train(folder, *options):
    output = folder.parent / "mine.safetensors"
    return main(["train", str(folder), "-o", str(output), "--batch-size", "2", *options])


def test_fine_tuning_follows_the_users_labels_and_analyze_uses_it(folder, tmp_path):
    def vibratos(*options):
        assert main(["analyze", str(folder), "-o", str(tmp_path / "out"), *options]) == 0
        return json.loads((tmp_path / "out" / "take.csv.ava.json").read_text())["vibratos"]

    # This user hears no vibrato at all.
    (folder / "take_vibratos.csv").write_text("")
    assert vibratos()
    assert train(folder, "--steps", "30", "--learning-rate", "0.004") == 0
    assert not vibratos("--checkpoint", str(tmp_path / "mine.safetensors"))
    assert "| take.csv |" in (tmp_path / "mine.safetensors.md").read_text()
    tuned, shipped = load_detector(tmp_path / "mine.safetensors"), load_detector()
    assert torch.equal(tuned.blocks[0][1].running_mean, shipped.blocks[0][1].running_mean)


def test_every_faulty_label_file_is_reported_by_line_before_training(folder, capsys):
    write_pitch_table(folder / "other.csv", EXAMPLE.curve)
    (folder / "take_vibratos.csv").write_text("start,end\n0.5,1.0\n900,901\n")
    (folder / "other_portamenti.csv").write_text("start,end\n0.5,0.2\n")
    assert train(folder) == 1
    errors = capsys.readouterr().err
    assert "take_vibratos.csv, line 3" in errors
    assert "other_portamenti.csv, line 2" in errors
    assert not list(folder.parent.glob("mine*"))


def test_labels_that_do_not_name_their_kind_need_the_option(folder, capsys):
    (folder / "take.txt").write_text("0.5\t1.0\t\n")
    assert train(folder) == 1
    assert "--kind" in capsys.readouterr().err
    (example,) = collect_examples([folder], "portamento").examples.values()
    assert example.vibratos is None
    assert [(r.start_s, r.end_s) for r in example.portamenti] == [(0.5, 1.0)]


def test_corrected_analyses_count_and_raw_detections_do_not(folder, tmp_path):
    assert main(["analyze", str(folder), "-o", str(tmp_path / "out")]) == 0
    analysis = Analysis(pitch=EXAMPLE.curve, vibratos=(Vibrato(0.5, 1.0),))
    write_analysis(tmp_path / "out" / "corrected.ava.json", replace(analysis, edited=True))
    collection = collect_examples([tmp_path / "out"])
    assert [path.name for path in collection.examples] == ["corrected.ava.json"]
    assert "take.csv.ava.json: left out" in collection.remarks[0]


def test_a_folder_without_labels_is_explained(folder, capsys):
    assert train(folder) == 1
    assert "no labelled pitch" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "is_worse"),
    [(["--learning-rate=1e-9"], False), (["--learning-rate=1"], True), (["--from-scratch"], True)],
)
def test_weights_that_score_worse_are_not_recommended(tmp_path, capsys, options, is_worse):
    for number, example in enumerate(synthetic_examples(20, seed=3)):
        labelled = Analysis(pitch=example.curve, vibratos=tuple(example.vibratos))
        write_analysis(tmp_path / "in" / f"{number}.ava.json", labelled)
    assert train(tmp_path / "in", "--steps=2", *options) == 0
    said = capsys.readouterr()
    assert ("score worse than the shipped detector" in said.err) == is_worse
    assert ("Give it to" in said.out) != is_worse
    assert ("score worse" in (tmp_path / "mine.safetensors.md").read_text()) == is_worse


def test_a_recording_called_notes_keeps_its_labels(folder):
    (folder / "take.csv").rename(folder / "notes.tsv")
    (folder / "notes.csv").write_text("start_s,end_s,label\n0.5,1.0,vibrato\n")
    assert [path.name for path in collect_examples([folder]).examples] == ["notes.tsv"]
