"""Files that hold several movements."""

import csv

import pytest

from ava_torch import AvaError
from ava_torch.cli.main import main
from ava_torch.comparison.excerpts import named_bars
from ava_torch.editor.melodies import top_line_of
from ava_torch.editor.workspace import Workspace
from ava_torch.following import describe, follow, note_rows
from ava_torch.following.line import part_digest
from ava_torch.io import read_analysis, write_analysis
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.score import Marking
from ava_torch.transfer import read_score
from tests.following.playing import analysis_of, bars_of, curve_of, tune
from tests.notation import BACKWARD, FINAL, document, note, time, words

A, B, C, D = (note(f"{step}4") for step in "ABCD")
NAMES = {69: "A", 71: "B", 60: "C", 62: "D"}
FINE, DA_CAPO = words("Fine"), words("D.C.")
NEW_METRE = f"<attributes>{time(4, 4)}</attributes>"


@pytest.fixture
def write(tmp_path):
    def write(bars, numbers=(1, 2, 1, 2)):
        (path := tmp_path / "sonata.musicxml").write_text(document(bars, numbers=numbers), "utf-8")
        return path

    return write


def played(score):
    return "".join(NAMES[own.key] for own in score.notes)


@pytest.mark.parametrize(
    ("bars", "numbers", "expected"),
    [
        ([A, B + FINAL, C, D + BACKWARD], (1, 2, 1, 2), "AB CDCD"),
        ([A, B + FINAL, C, D + BACKWARD], (1, 2, 0, 1), "AB CDCD"),
        ([A, B + FINAL, C, D + BACKWARD], (1, 2, "X1", 1), "AB CDCD"),
        ([A, B + FINAL, C, D + BACKWARD], (2, "X1", 1, 2), "AB CDCD"),
        ([A + FINAL, B, C, D + BACKWARD], (1, 1, 2, 3), "A BCDBCD"),
        ([A, B + FINAL, words("II. Adagio") + C, D + BACKWARD], None, "AB CDCD"),
        ([A, B + FINAL, NEW_METRE + words("Presto") + C, D + BACKWARD], None, "AB CDCD"),
        ([A + FINE, B + DA_CAPO + FINAL, C, D], (1, 2, 1, 2), "ABA CD"),
        ([A, B + FINAL, C + FINE, D + DA_CAPO], (1, 2, 1, 2), "AB CDC"),
        ([A + FINE, B + DA_CAPO, C + FINE, D + DA_CAPO], (1, 2, 1, 2), "ABA CDC"),
        ([A, B + FINAL, C, D + DA_CAPO], (1, 2, 1, 2), "AB CDCD"),
        ([A + FINE, B + words("D.C. al Fine") + FINAL, C, D], None, "ABA CD"),
        ([A, B + FINAL, '<print new-page="yes"/>' + NEW_METRE + C, D + BACKWARD], None, "AB CDCD"),
        # These have one movement.
        ([A, B + FINE + FINAL, C, D + DA_CAPO], (1, 2, 1, 2), "ABCDAB"),
        ([A, B + FINAL, words("Trio") + C, D + DA_CAPO], (1, 2, 1, 2), "ABCDAB"),
        ([A, B + FINAL, C, D + BACKWARD], None, "ABCDABCD"),
        ([A, B + FINAL + BACKWARD, words("II") + C, D + DA_CAPO], None, "ABABCDABCD"),
        ([A, B, C, D], (1, 1, 1, 1), "ABCD"),
        ([A, B, C, D], (1, 2, 0, 3), "ABCD"),
    ],
)
def test_each_movement_has_its_own_repeats_and_jumps(write, bars, numbers, expected, caplog):
    path, movements = write(bars, numbers), expected.split()
    assert played(read_score(path)) == "".join(movements)
    for number, own in enumerate(movements, 1):
        score = read_score(path, movement=number)
        assert (played(score), score.notes[0].start_s) == (own, 0)
    assert not caplog.text
    with pytest.raises(AvaError, match=f"no movement {len(movements) + 1}"):
        read_score(path, len(movements) + 1)


def test_a_movement_starts_afresh_and_has_its_own_first_tempo(write):
    first = [words("pizz.", 'tempo="60"') + A, words("rit.") + B + FINAL]
    third = [words("Vivo", 'tempo="240"') + C, words("Lento", 'tempo="30"') + C]
    path = write([*first, C, D + FINAL, *third, words("Tempo I") + D], (1, 2, 1, 2, 1, 2, 3))
    later = read_score(path).notes[2:]
    assert [own.end_s - own.start_s for own in later] == pytest.approx([4, 4, 1, 8, 1])
    assert not any(own.markings & {Marking.PIZZICATO, Marking.RITARDANDO} for own in later)


def test_choosing_a_movement_keeps_the_digest_and_names_only_its_markings(write):
    path = write([words("dolce") + A, B + FINAL, words("II") + C, words("secco") + D])
    whole, second = read_score(path), read_score(path, 2)
    assert part_digest(whole.parts[0]) == part_digest(second.parts[0])
    assert second.other_markings == (("'secco'", "2 of movement 2"),)
    assert named_bars("2", whole.bars) == [range(1, 2), range(3, 4)]


def test_transfer_and_the_editor_take_one_movement(write, tmp_path):
    path, out = write([A, B + FINAL, C, D + BACKWARD]), tmp_path / "out.mid"
    options = ["--style", "violin", "--amount", "0", "--movement", "2", "-o", str(out)]
    assert main(["transfer", str(path), *options]) == 0
    assert played(read_score(out)) == "CDCD"
    for movement, count in ((1, 2), (None, 6), (2, 4)):
        opened = Workspace(tmp_path / "work", path, movement=movement).open(path, path.name)
        assert len(top_line_of(opened.part).melody) == count


KEYS = [tune(6, seed) for seed in (1, 2, 3)]


@pytest.fixture
def sonata(write):
    bars = [bar for keys in KEYS for bar in bars_of(keys)]
    bars[11] += BACKWARD
    return write(bars, [*range(1, 7)] * 3)


@pytest.mark.parametrize("movement", [None, 2])
def test_following_finds_the_movement_and_says_so(sonata, movement, tmp_path):
    followed = follow(analysis_of(KEYS[1] * 2), read_score(sonata, movement))
    assert describe(followed.match) == [
        "Plays movement 2, bars 1-6, then 1-6; 48 of 48 written notes are heard.",
        "The repeat of bars 1-6 of movement 2 is taken.",
    ]
    write_analysis(tmp_path / "saved.ava.json", followed)
    first = note_rows(read_analysis(tmp_path / "saved.ava.json"))[0]
    assert (first.movement, first.bar) == (2, "1")


@pytest.mark.parametrize("numbers", [(1, 3), (3, 1), (1, 2, 3)])
def test_a_recording_may_hold_several_movements(sonata, numbers):
    match = follow(
        analysis_of([key for n in numbers for key in [*KEYS[n - 1], None]]), sonata
    ).match
    passages = [(own.movement, own.first_bar, own.last_bar) for own in match.passages]
    assert passages == [(number, "1", "6") for number in numbers]
    assert {own.kind for own in match.departures} <= {"repeat skipped"}
    assert match.heard_share == 1


def test_an_excerpt_is_one_of_its_movement(sonata):
    match = follow(analysis_of(KEYS[2][:20]), sonata).match
    assert describe(match)[1] == "It is an excerpt: bars 1-5 of movement 3."


def test_a_recording_of_another_movement_than_the_chosen_one_is_refused(sonata):
    with pytest.raises(AvaError):
        follow(analysis_of(KEYS[0]), read_score(sonata, 3))


@pytest.mark.parametrize("option", [[], ["--movement", "3"]])
def test_the_tables_and_the_report_name_the_movement(sonata, tmp_path, option):
    (folder := tmp_path / "takes").mkdir()
    for name, length_s in (("slow", 0.8), ("quick", 0.6)):
        write_pitch_table(folder / f"{name}.csv", curve_of(KEYS[2], length_s, extent_st=0.3))
    given, out = [str(folder), "--score", str(sonata), *option], tmp_path / "out"
    assert main(["analyze", *given, "-o", str(out / "a")]) == 0
    assert main(["compare", *given, "--bars", "1-2", "-o", str(out / "c")]) == 0
    for table in ("a/notes.csv", "a/vibratos.csv", "c/notes.csv"):
        rows = list(csv.DictReader((out / table).read_text("utf-8-sig").splitlines()))
        assert ({row["movement"] for row in rows}, rows[0]["bar"]) == ({"3"}, "1")
    report = (out / "c" / "report.html").read_text("utf-8")
    assert "Bars 1 to 2 of movement 3" in report
    assert "of movement 1" not in report
