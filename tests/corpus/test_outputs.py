"""No command replaces what it was given, or what a person made."""

import errno
import os
from pathlib import Path

import pytest

from ava_torch.cli.main import main

SAVED = "ava-results/take.wav.ava.json"


@pytest.fixture(autouse=True)
def take(here, record, analyze):
    analyze(record("take.wav"))
    record("other.wav", rate_hz=7)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(command, capsys, words):
    before = files()
    assert main(command.split()) == 1
    assert words in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"transfer {SAVED} --style erhu -o take.wav", "was made from"),
        (f"resynth {SAVED} -o take.wav", "was made from"),
        (f"transfer other.wav --style {SAVED} -o take.wav", "was made from"),
        ("transfer take.wav --style erhu -o nowhere/../take.wav", "replace an input"),
        ("resynth take.wav -o x.wav --curve nowhere/../take.wav", "replace an input"),
        (f"style other.wav -o {SAVED}", "a saved analysis"),
    ],
)
def test_an_input_is_safe_under_any_name(command, words, capsys):
    assert_refused(command, capsys, words)


def test_a_recording_that_has_moved_is_known_by_its_digest(capsys):
    Path("take.wav").rename("moved.wav")
    assert_refused(f"resynth {SAVED} -o moved.wav", capsys, "was made from")


MINE = b"start,end\n1,2\n"


def kept_files():
    return {path.name: path.read_bytes() for path in Path().rglob("*.kept-*")}


@pytest.mark.parametrize(
    ("name", "kept", "command"),
    [
        ("vibratos.csv", "vibratos.kept-1.csv", "analyze take.wav -o ."),
        ("take.wav.svg", "take.wav.kept-1.svg", "analyze take.wav -o . --plot-format=svg"),
        ("players.csv", "players.kept-1.csv", "compare take.wav other.wav -o . --workers=1"),
        ("x.html", "x.kept-1.html", "compare take.wav other.wav -o x.html --workers=1"),
        ("take.wav.TextGrid", "take.wav.kept-1.TextGrid", f"export {SAVED} -o ."),
        ("x.style.json", "x.kept-1.style.json", "style take.wav -o x.style.json"),
        ("x.wav", "x.kept-1.wav", "transfer take.wav --style erhu -o x.wav"),
        ("x.csv", "x.kept-1.csv", "transfer take.wav --style erhu -o x.mid --curve x.csv"),
        ("x.mid", "x.kept-1.mid", "resynth take.wav -o x.mid"),
        ("x.csv", "x.kept-1.csv", f"evaluate {SAVED} {SAVED} -o x.csv"),
        ("x.safetensors", "x.kept-1.safetensors", "instrument take.wav -o x.safetensors --steps=1"),
        ("x.safetensors", "x.kept-1.safetensors", f"train {SAVED} -o x.safetensors --steps=1"),
        ("erhu.mid", "erhu.kept-1.mid", "demo -o ."),
    ],
)
def test_a_users_own_file_is_kept_beside_the_output(name, kept, command, capsys):
    Path(name).write_bytes(MINE)
    assert main(command.split()) == 0
    assert kept_files() == {kept: MINE}
    assert Path(name).read_bytes() != MINE
    assert f"kept as {kept}" in capsys.readouterr().err


def play(seed, output="x.csv"):
    return main(["transfer", SAVED, "--style=erhu", f"--seed={seed}", f"--output={output}"])


def test_an_output_is_replaced_until_someone_changes_it(capsys):
    assert (play(1), play(2)) == (0, 0)
    assert (kept_files(), capsys.readouterr().err) == ({}, "")
    for seed in (3, 4):
        Path("x.csv").write_text(f"note {seed}")
        play(seed)
    assert kept_files() == {"x.kept-1.csv": b"note 3", "x.kept-2.csv": b"note 4"}


def test_nothing_is_kept_twice_or_if_the_output_equals_it():
    play(1)
    Path("x.csv").rename("copy.csv")
    play(1, "copy.csv")
    for _ in range(2):
        Path("x.csv").write_bytes(MINE)
        play(1)
    assert kept_files() == {"x.kept-1.csv": MINE}


def test_a_disk_without_hard_links_gets_a_copy(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    recording = Path("other.wav").read_bytes()
    play(1, "other.wav")
    assert kept_files() == {"other.kept-1.wav": recording}


def test_a_file_that_cannot_be_kept_is_not_replaced(capsys):
    Path(name := "x" * 250 + ".csv").write_bytes(MINE)
    assert_refused(f"resynth {SAVED} -o {name}", capsys, "a copy cannot be kept")


def test_a_write_that_fails_leaves_the_users_file_alone(capsys, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left")

    Path("x.csv").write_bytes(MINE)
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    assert_refused(f"transfer {SAVED} --style=erhu -o x.csv", capsys, "No space left")


def test_a_table_with_a_value_of_the_users_is_kept(analyze):
    table = Path("ava-results/vibratos.csv")
    table.write_bytes(changed := table.read_bytes().replace(b"false", b"true"))
    assert analyze("take.wav") == 0
    assert kept_files() == {"vibratos.kept-1.csv": changed}


@pytest.mark.parametrize(
    "command",
    [
        "analyze take.wav -o loop.wav",
        "analyze take.wav -o loop.wav/inside",
        "analyze loop.wav -o out",
        "compare take.wav other.wav -o loop.wav",
        "transfer take.wav --style erhu -o loop.wav --curve x.csv",
        "transfer take.wav --style erhu -o x.wav --curve loop.wav",
        "transfer loop.wav --style erhu -o x.wav",
        "style take.wav -o loop.wav/x.json",
        f"export {SAVED} -o loop.wav",
        "edit take.wav -o loop.wav --no-browser",
    ],
)
def test_a_loop_of_links_is_an_error(command, capsys):
    Path("loop.wav").symlink_to("loop.wav")
    assert_refused(command, capsys, "loop.wav")


def test_a_run_that_drops_other_rows_says_how_to_get_them_all(analyze, rows, capsys):
    analyze("take.wav")
    assert "To get them all" not in capsys.readouterr().err
    analyze("other.wav")
    command = capsys.readouterr().err.split("`")[1].split()
    assert main(command[1:]) == 0
    assert [row["source"] for row in rows("ava-results/vibratos.csv")] == ["other.wav", "take.wav"]
