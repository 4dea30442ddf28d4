import csv
import json

import pytest
import torch

from ava_torch.cli.main import main
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Portamento, Vibrato
from ava_torch.io.analysis import write_analysis


def save(path, rate_hz=6.0):
    analysis = Analysis(
        pitch=PitchCurve(torch.full((500,), 440.0), 0.01),
        vibratos=(Vibrato(1, 2, rate_hz=rate_hz, extent_st=0.5),),
        portamenti=(Portamento(3, 3.5),),
    )
    write_analysis(path, analysis)
    return path


def label(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def scores(capsys, *arguments, status=0):
    assert main(["evaluate", *map(str, arguments), "--json"]) == status
    out, err = capsys.readouterr()
    return {(row["recording"], row["kind"]): row for row in json.loads(out)["scores"]}, err


def test_two_analyses_give_rate_accuracy(tmp_path, capsys):
    rows, _ = scores(capsys, save(tmp_path / "a.ava.json", 5.0), save(tmp_path / "b.ava.json"))
    vibrato = rows["(all)", "vibrato"]
    assert (vibrato["rate_accuracy"], vibrato["extent_accuracy"]) == (pytest.approx(0.8), 1)
    assert rows["(all)", "portamento"]["note_f"] == 1


def test_the_summary_and_the_kind_of_unnamed_labels(tmp_path, capsys):
    labels, found = label(tmp_path / "x.txt", "3\t3.5\n4\t4.5\n"), save(tmp_path / "y.ava.json")
    assert main(["evaluate", str(labels), str(found), "--kind", "portamento"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == ["portamento"]
    assert ["Note", "recall", "0.500"] in lines


def test_folders_are_paired_by_recording_and_pooled(tmp_path, capsys):
    labels, found = tmp_path / "labels", tmp_path / "found"
    label(labels / "one_vibratos.csv", "1,2,1\n")
    label(labels / "one_portamentos.csv", "0.2,0.5,0.3\n")
    label(labels / "deep" / "two-Annotation.csv", "")
    label(labels / "three.txt", "1\t2\tvibrato\n")
    label(found / "vibratos.csv", "source,start_s,end_s\none.wav,1,2\n")
    save(found / "one.wav.ava.json")
    save(found / "two.mp3.ava.json")
    rows, err = scores(capsys, labels, found, "-o", tmp_path / "scores.csv")
    assert rows["one", "portamento"]["frame_f"] == 0
    assert ("deep/two", "portamento") not in rows
    pooled = rows["(all)", "vibrato"]
    assert (pooled["note_precision"], pooled["note_recall"]) == (0.5, 1)
    assert err == f"ava: {labels / 'three.txt'} has no partner and is left out.\n"
    with (tmp_path / "scores.csv").open() as file:
        assert {(r["recording"], r["kind"]) for r in csv.DictReader(file)} == set(rows)


def test_equal_names_stay_in_their_sub_folders(tmp_path, capsys):
    for folder, text in (("a", "1\t2\tvibrato\n"), ("b", "3\t4\tvibrato\n")):
        label(tmp_path / "labels" / folder / "take.txt", text)
        save(tmp_path / "found" / folder / "take.wav.ava.json")
    rows, _ = scores(capsys, tmp_path / "labels", tmp_path / "found")
    assert [rows[f"{folder}/take", "vibrato"]["note_f"] for folder in "ab"] == [1, 0]


def test_a_bad_file_costs_only_itself(tmp_path, capsys):
    for name, text in (("good", "1\t2\tvibrato\n"), ("bad", "1\t2\tvibrato\n4\t3\tvibrato\n")):
        label(tmp_path / "labels" / f"{name}.txt", text)
        save(tmp_path / "found" / f"{name}.wav.ava.json")
    rows, err = scores(capsys, tmp_path / "labels", tmp_path / "found", status=1)
    assert set(rows) == {("good", "vibrato"), ("(all)", "vibrato")}
    assert "bad.txt, line 2" in err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.csv", "v_vibratos.csv"], 1, "no such file"),
        (["v_vibratos.csv", "v_portamentos.csv"], 1, "marks portamento"),
        (["v_vibratos.csv", "v.wav"], 1, "is a recording"),
        (["v_vibratos.csv", "empty"], 1, "nothing here is named like"),
        (["v_vibratos.csv", "v_vibratos.csv", "-o", "v_vibratos.csv"], 1, "replace an input"),
        (["v_vibratos.csv", "v_vibratos.csv", "--tolerance", "nan"], 2, "tolerance"),
    ],
)
def test_mistakes_are_explained(tmp_path, monkeypatch, capsys, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    for name in ("v_vibratos.csv", "v_portamentos.csv"):
        label(tmp_path / name, "1,2,1\n")
    (tmp_path / "v.wav").write_bytes(b"RIFF\0\0\0\0WAVE")
    assert main(["evaluate", *arguments]) == status
    assert message in capsys.readouterr().err
