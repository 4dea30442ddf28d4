import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ava_torch import Settings
from ava_torch.cli.main import main

pytestmark = pytest.mark.usefixtures("here")
RESULTS = Path("ava-results")


def test_a_take_gives_json_tables_a_picture_and_a_summary(record, analyze, rows, capsys):
    assert analyze(record("二胡 [red].wav", rate_hz=6.5, extent_st=0.3), "--plot") == 0

    saved = json.loads((RESULTS / "二胡 [red].wav.ava.json").read_bytes())
    (vibrato,), (slide,) = rows(RESULTS / "vibratos.csv"), rows(RESULTS / "portamenti.csv")
    assert saved["source"] == vibrato["source"] == slide["source"] == "二胡 [red].wav"
    assert float(vibrato["rate_hz"]) == pytest.approx(6.5, abs=0.15)
    assert float(vibrato["extent_st"]) == pytest.approx(saved["vibratos"][0]["extent_st"], 1e-5)
    assert float(slide["interval_st"]) == pytest.approx(3, abs=0.2)
    assert (RESULTS / "二胡 [red].wav.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "二胡 [red].wav" in out
    assert f"{float(vibrato['rate_hz']):.2f}" in out
    assert not err


def test_every_setting_has_a_flag(record, analyze):
    flags = "--vibrato tree --portamento gmm --fmin 100 --fmax 900 --preset erhu --rate-range 5 8"
    assert (
        analyze(
            record("a.wav"), *f"{flags} --extent-range 0.2 1 --gmm-energy --tracker pyin".split()
        )
        == 0
    )

    settings = json.loads((RESULTS / "a.wav.ava.json").read_bytes())["settings"]
    unchanged = [f.name for f in fields(Settings) if settings[f.name] == f.default]
    assert unchanged == ["checkpoint"]
    assert (settings["fmin_hz"], settings["rate_range_hz"]) == (100, [5, 8])


def test_bad_weights_are_refused_once(record, analyze, capsys):
    Path("weights.safetensors").write_text("not weights")
    assert analyze(record("a.wav"), record("b.wav"), "--checkpoint", "weights.safetensors") == 1
    assert capsys.readouterr().err.count("weights.safetensors") == 1


@pytest.mark.parametrize(
    "flags",
    [
        ["--device", "tpu"],
        ["--device", "cuda:99"],
        ["--workers", "0"],
        ["--batch-size", "0"],
        ["--fmin", "5"],
        ["--preset", "erhu"],
        ["--scheduler", ""],
        ["-o", "a.wav"],
    ],
)
def test_wrong_usage_is_status_2(record, analyze, flags, capsys):
    assert analyze(record("a.wav"), *flags) == 2
    assert capsys.readouterr().err.startswith("ava: ")
    assert not RESULTS.exists()


def test_a_bad_file_costs_only_itself(record, analyze, rows, capsys):
    good = record("in/good.wav").read_bytes()
    Path("in/empty.wav").touch()
    Path("in/cut.wav").write_bytes(good[: len(good) // 2])
    Path("in/text\x1b[2J.wav").write_text("not audio")
    soundfile.write("in/nan.wav", np.full(32000, np.nan), 16000, "FLOAT")
    Path("nothing").mkdir()

    assert analyze("in", "missing.wav", "nothing") == 1

    problems = capsys.readouterr().err.splitlines()
    for name in ("empty.wav", "cut.wav", r"text\x1b[2J.wav", "nan.wav", "missing.wav", "nothing"):
        assert sum(f"{name}: " in line for line in problems) == 1
    assert [path.name for path in RESULTS.glob("*.json")] == ["good.wav.ava.json"]
    assert [row["source"] for row in rows(RESULTS / "vibratos.csv")] == ["good.wav"]


def test_silence_and_a_tiny_clip_give_empty_analyses(record, analyze, rows):
    soundfile.write("silence.wav", np.zeros(16000), 16000)
    Path("rests.csv").write_text("time_s,f0_hz\n" + "".join(f"{i / 100},0\n" for i in range(99)))
    assert analyze("silence.wav", "rests.csv", record("tiny.wav", duration_s=0.05)) == 0
    assert len(list(RESULTS.glob("*.ava.json"))) == 3
    assert rows(RESULTS / "vibratos.csv") == rows(RESULTS / "portamenti.csv") == []


def test_equal_names_do_not_collide(record, analyze, rows):
    takes = [record("a/take.wav", rate_hz=5), record("b/take.wav", rate_hz=7)]
    assert analyze(*takes) == 0
    rates = {row["source"]: float(row["rate_hz"]) for row in rows(RESULTS / "vibratos.csv")}
    assert rates == pytest.approx({"a/take.wav": 5, "b/take.wav": 7}, abs=0.2)
    assert (RESULTS / "b/take.wav.ava.json").exists()


def test_equal_names_in_separate_runs_do_not_collide(record, analyze, capsys):
    analyze(record("a/take.wav", rate_hz=5))
    before = (RESULTS / "take.wav.ava.json").read_bytes()
    assert analyze(record("b/take.wav", rate_hz=7)) == 1
    assert "belongs to" in capsys.readouterr().err
    assert (RESULTS / "take.wav.ava.json").read_bytes() == before
    assert analyze("b/take.wav", "--force") == 0


def test_an_input_is_never_replaced_by_a_table(analyze):
    table = "time_s,f0_hz\n" + "".join(f"{i / 100},440\n" for i in range(99))
    Path("vibratos.csv").write_text(table)
    assert analyze("vibratos.csv", "-o", ".") == 1
    assert Path("vibratos.csv").read_text() == table


def test_a_large_run_is_summarised_by_folder(record, analyze, capsys):
    for number in range(22):
        record(f"in/{'erhu' if number < 12 else 'violin'}/{number}.wav", duration_s=0.25)
    analyze("in")
    first_cells = [line.split("  ")[0] for line in capsys.readouterr().out.splitlines()]
    assert first_cells[2:5] == ["erhu/", "violin/", "All 22"]


def test_a_score_gives_parts_that_are_skipped_and_kept_singly(data, analyze, rows, capsys):
    samples, rate = soundfile.read(data / "bach10/01-AchGottundHerr.wav")
    soundfile.write("mix.wav", samples[::2], rate // 2)
    flags = ["mix.wav", "--score", data / "bach10/01-AchGottundHerr.mid"]
    assert analyze(*flags) == 0
    parts = sorted(RESULTS.glob("*.json"))
    assert [path.name for path in parts] == [f"mix.wav.part{n}.ava.json" for n in (1, 2, 3, 4)]
    assert "part1" in {row["part"] for row in rows(RESULTS / "vibratos.csv")}

    parts[1].write_bytes(parts[1].read_bytes().replace(b'"edited": false', b'"edited": true'))
    assert analyze(*flags) == 0
    assert "3 skipped as already done, 1 kept as edited" in capsys.readouterr().out


def test_help_does_not_import_torch():
    script = (
        "import contextlib, sys; from ava_torch.cli.main import main\n"
        "for command in ('analyze', 'compare'):\n"
        "    with contextlib.suppress(SystemExit): main([command, '--help'])\n"
        "sys.exit('torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("usage:")) == (0, 2)


def test_results_inside_the_input_folder_are_not_inputs(record, rows):
    record("take.wav")
    for _ in range(2):
        assert main(["analyze", "."]) == 0
    assert [row["source"] for row in rows(RESULTS / "vibratos.csv")] == ["take.wav"]
