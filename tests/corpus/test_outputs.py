"""No command replaces what it was given, or what a person made."""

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


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("vibratos.csv", "analyze take.wav"),
        ("portamenti.csv", "analyze take.wav"),
        ("players.csv", "compare take.wav other.wav"),
        ("report.html", "compare take.wav other.wav"),
        ("erhu.wav", "demo"),
    ],
)
def test_a_users_own_file_is_not_taken_for_an_old_result(name, command, capsys):
    Path(name).write_text("start,end\n1,2\n")
    assert_refused(f"{command} -o .", capsys, name)


def test_a_table_with_a_column_of_the_users_is_kept(capsys):
    table = Path("ava-results/vibratos.csv")
    table.write_text(table.read_text().replace("edited", "edited,my notes"))
    assert_refused("analyze take.wav", capsys, "vibratos.csv")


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
