import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import pytest

from ava_torch import AvaError, Settings
from ava_torch.analysis import load
from ava_torch.corpus import analyze_corpus
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.io.options import ReadOptions

pytestmark = pytest.mark.usefixtures("here")
RESULT = Path("ava-results/take.wav.ava.json")
TREE = Settings(vibrato="tree")


def status(*arguments, **options):
    (outcome,) = analyze_corpus(*(arguments or ["take.wav"]), **options)
    return outcome.status


def edit_in_the_editor(path):
    analysis = read_analysis(path)
    vibratos = (replace(analysis.vibratos[0], rate_hz=4.25),)
    write_analysis(path, replace(analysis, vibratos=vibratos, edited=True))


def edit_by_hand(path):
    document = json.loads(path.read_bytes())
    document["vibratos"][0]["rate_hz"] = 4.25
    path.write_text(json.dumps(document, indent=2, sort_keys=True))


EDITS = pytest.mark.parametrize("edit", [edit_in_the_editor, edit_by_hand])


@pytest.fixture
def take(here, record):
    record("take.wav")
    assert status() == "analysed"
    return Path("take.wav")


def test_a_second_run_skips_and_writes_the_same_tables(take, monkeypatch):
    table = Path("ava-results/vibratos.csv")
    before = table.read_bytes(), RESULT.stat().st_mtime_ns
    table.unlink()
    take.touch()
    monkeypatch.delattr(load, "analyze_heard")
    assert status() == "skipped"
    assert (table.read_bytes(), RESULT.stat().st_mtime_ns) == before


def test_a_changed_file_is_redone_though_its_size_and_date_are_not(take, record):
    stat = take.stat()
    record(take, rate_hz=7.5)
    os.utime(take, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert take.stat().st_size == stat.st_size
    assert status() == "analysed"
    assert read_analysis(RESULT).vibratos[0].rate_hz == pytest.approx(7.5, abs=0.2)


@pytest.mark.parametrize(
    "options", [{"settings": TREE}, {"reading": ReadOptions(channel=1)}, {"force": True}]
)
def test_other_settings_redo(take, options):
    assert status(**options) == "analysed"


def test_weights_count_by_their_content(take):
    from ava_torch.detector.checkpoint import load_detector, save_detector

    detector, settings = load_detector(), Settings(checkpoint="mine.safetensors")
    save_detector(detector, settings.checkpoint)
    status(settings=settings)
    assert status(settings=settings) == "skipped"
    next(detector.parameters()).data += 1e-3
    save_detector(detector, settings.checkpoint)
    assert status(settings=settings) == "analysed"


@EDITS
def test_an_edit_outlives_other_settings_and_reaches_the_tables(take, edit, rows):
    edit(RESULT)
    edited = RESULT.read_bytes()
    (outcome,) = analyze_corpus(take, settings=TREE, force=True)
    assert (outcome.status, RESULT.read_bytes()) == ("edited", edited)
    assert "another input or with other settings" in outcome.message
    assert [row["rate_hz"] for row in rows("ava-results/vibratos.csv")] == ["4.25"]


def test_an_added_comment_is_an_edit_but_new_line_ends_are_not(take):
    RESULT.write_bytes(RESULT.read_bytes().replace(b"\n", b"\r\n"))
    assert status() == "skipped"
    RESULT.write_bytes(RESULT.read_bytes().replace(b"{", b'{"comment": "check bar 3",', 1))
    assert status(force=True) == "edited"


def test_an_edit_that_broke_the_json_is_reported_and_kept(take):
    RESULT.write_bytes(broken := RESULT.read_bytes().replace(b"],", b"]", 1))
    (outcome,) = analyze_corpus(take, force=True)
    with pytest.raises(AvaError, match="only once you delete it"):
        outcome.load()
    assert RESULT.read_bytes() == broken


def test_an_edit_made_during_the_run_is_kept(take):
    def edit_after_the_survey(progress):
        if progress[:2] == ("analysing", 0):
            edit_by_hand(RESULT)

    assert status(force=True, progress=edit_after_the_survey) == "edited"
    assert read_analysis(RESULT).vibratos[0].rate_hz == 4.25


def test_a_saved_analysis_keeps_its_events_unless_settings_are_given(take):
    copy = Path("out") / RESULT.name
    status(RESULT, "out")
    assert read_analysis(copy).vibratos == read_analysis(RESULT).vibratos
    assert status(RESULT, "out", settings=Settings(vibrato="tree", rate_range_hz=(8, 9)))
    assert read_analysis(copy).vibratos == ()


def test_the_copy_of_a_saved_analysis_is_redone_when_settings_are_first_given(record):
    status(record("take.wav"), settings=TREE)
    status(RESULT, "out")
    assert status(RESULT, "out", settings=Settings()) == "analysed"
    assert read_analysis(Path("out") / RESULT.name).settings["vibrato"] == "learned"


@EDITS
def test_an_edited_input_is_copied_and_the_copy_follows_it(take, edit):
    copy = Path("out") / RESULT.name
    edit(RESULT)
    assert status(RESULT, "out", settings=TREE) == "edited"
    assert read_analysis(copy).vibratos[0].rate_hz == 4.25
    RESULT.write_bytes(RESULT.read_bytes().replace(b"4.25", b"4.75"))
    status(RESULT, "out")
    assert read_analysis(copy).vibratos[0].rate_hz == 4.75


def test_the_results_folder_as_input_gives_tables_and_pictures_anew(take, analyze, record, rows):
    analyze(record("other.wav"))
    before = RESULT.read_bytes()
    assert analyze("ava-results", "--plot-format", "svg", "--vibrato", "tree") == 0
    assert [row["source"] for row in rows("ava-results/vibratos.csv")] == ["other.wav", "take.wav"]
    assert RESULT.read_bytes() == before
    assert b"<svg" in Path("ava-results/take.wav.svg").read_bytes()


def test_a_full_disk_leaves_the_old_result_whole(take, monkeypatch):
    def write_half(path, data):
        with path.open("wb") as file:
            file.write(data[: len(data) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = {path: path.read_bytes() for path in RESULT.parent.iterdir()}
    monkeypatch.setattr(Path, "write_bytes", write_half)
    (outcome,) = analyze_corpus(take, settings=TREE)
    assert outcome.status == "failed"
    assert os.strerror(errno.ENOSPC) in outcome.message
    assert {path: path.read_bytes() for path in RESULT.parent.iterdir()} == before
