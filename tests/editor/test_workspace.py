import csv
import os
import shutil
from dataclasses import replace

import pytest

from ava_torch.cli.main import main
from ava_torch.core.errors import AvaError
from ava_torch.editor import document as document_module
from ava_torch.editor import views
from ava_torch.editor.corrections import Correction, correct
from ava_torch.editor.document import id_of
from ava_torch.editor.storage import safe_name
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.io.audio.files import read_audio, write_audio
from ava_torch.io.options import ReadOptions
from ava_torch.io.pitch_table import write_pitch_table
from ava_torch.training.folder import collect_examples
from ava_torch.transfer import load_style

METHODS = ["--vibrato=tree", "--portamento=rules", "--workers=1", "--quiet"]


def delete_first_vibrato(document):
    document.change("", lambda a: correct(a, Correction("vibrato", a.vibratos[0], None)))


@pytest.fixture
def corrected(workspace, take):
    document = workspace(take).open(take, take.name)
    assert len(document.analysis.vibratos) == 4
    delete_first_vibrato(document)
    return document


def test_the_next_run_finds_the_work_by_any_way_in(corrected, workspace, take, tmp_path):
    renamed = shutil.copyfile(take, tmp_path / "renamed.wav")
    dropped = shutil.copyfile(corrected.path, tmp_path / "dropped.ava.json")
    for document in (
        workspace(take).open(take, take.name),
        workspace().document(id_of(corrected.path)),
        workspace().open_upload(renamed),
        workspace().open_upload(dropped),
    ):
        assert document.path == corrected.path
        assert len(document.analysis.vibratos) == 3
        assert document.recording.read_bytes() == take.read_bytes()


def test_analyze_and_the_editor_share_a_result_and_edits_win(workspace, take, results):
    assert main(["analyze", str(take), f"--output={results}", *METHODS]) == 0
    document = workspace(take).open(take, take.name)
    assert document.path == results / "take.wav.ava.json"
    delete_first_vibrato(document)
    saved = document.path.read_bytes()
    assert main(["analyze", str(take), f"--output={results}", "--force", *METHODS]) == 0
    assert document.path.read_bytes() == saved
    assert len((results / "vibratos.csv").read_text().splitlines()) == 1 + 3


def test_style_compare_and_train_read_the_folder_as_it_is(workspace, take, results, tmp_path):
    delete_first_vibrato(workspace().open_upload(take))
    assert main(["style", str(results), f"--output={tmp_path / 'mine.style.json'}"]) == 0
    assert load_style(tmp_path / "mine.style.json").vibrato.parameters.count == 3

    groups = [f"corrected={results}", f"detected={take}"]
    report = tmp_path / "comparison"
    assert main(["compare", *groups, f"--output={report}", "--workers=1", "--quiet"]) == 0
    rows = csv.DictReader((report / "groups.csv").read_text().splitlines())
    row = next(row for row in rows if row["group"] == "corrected")
    assert (row["players"], row["n"]) == ("1", "3")

    (example,) = collect_examples([results]).examples.values()
    assert (len(example.vibratos), len(example.reviewed.vibratos)) == (0, 1)  # The deletion.


def test_another_recording_of_the_same_name_gets_its_own_file(corrected, workspace, take):
    audio = read_audio(take)
    write_audio(take, replace(audio, samples=audio.samples[:, : 5 * audio.sample_rate]))
    other = workspace(take).open(take, take.name)
    assert (other.path.name, len(other.analysis.vibratos)) == ("take.wav (2).ava.json", 2)
    earlier = workspace().document(id_of(corrected.path))
    assert (len(earlier.analysis.vibratos), earlier.recording) == (3, None)


def test_reading_flags_redo_an_analysis_unless_it_was_corrected(workspace, phrase, tmp_path):
    table = tmp_path / "curve.csv"
    rows = zip(phrase.times_s.tolist(), phrase.f0_hz.tolist(), strict=True)
    table.write_text("time,frequency,confidence\n" + "".join(f"{t},{f},0.6\n" for t, f in rows))

    def opened(least):
        return workspace(table, reading=ReadOptions(min_confidence=least)).open(table, table.name)

    assert len(opened(0.9).analysis.vibratos) == 0
    delete_first_vibrato(opened(0.1))
    assert len(opened(0.9).analysis.vibratos) == 3


def test_an_analysis_cannot_point_the_editor_at_another_recording(corrected, workspace, take):
    analysis, path = corrected.analysis, take.with_name("foreign.ava.json")
    write_analysis(
        path, replace(analysis, provenance={"input": str(take), "input_sha256": "0" * 64})
    )
    assert workspace(path).open(path, path.name).recording is None

    provenance = analysis.provenance | {"input": str(take)}
    write_analysis(path, replace(analysis, provenance=provenance, settings={"checkpoint": "x"}))
    assert workspace(path).open(path, path.name).recording == take
    uploaded = workspace().open_upload(path)
    assert (uploaded.recording, uploaded.analysis.settings["checkpoint"]) == (None, None)


def test_a_read_only_analysis_is_corrected_in_a_copy(corrected, workspace, results, monkeypatch):
    archive = results.rename(results.with_name("archive")) / corrected.path.name
    monkeypatch.setattr(os, "access", lambda path, _: path != archive.parent)
    delete_first_vibrato(workspace(archive).open(archive, archive.name))
    again = workspace(archive).open(archive, archive.name)
    assert (again.path.parent, again.recording.name) == (results, "take.wav")
    assert [len(read_analysis(path).vibratos) for path in (archive, again.path)] == [3, 2]


def test_a_table_keeps_the_audio_that_it_is_given(workspace, phrase, take, tmp_path):
    write_pitch_table(table := tmp_path / "curve.csv", phrase)
    document = (first := workspace(table)).open(table, table.name)
    delete_first_vibrato(document)
    first.attach(document, take)
    document.undo_or_redo(back=True)
    assert workspace(table).open(table, table.name).recording.read_bytes() == take.read_bytes()

    audio = read_audio(take)
    write_audio(take, replace(audio, samples=audio.samples[:, :16000]))
    with pytest.raises(AvaError, match=r"ends at 1\.0 s"):
        first.attach(document, take)


def test_two_editors_on_one_file_lose_nothing(corrected, workspace):
    delete_first_vibrato(workspace().document(id_of(corrected.path)))
    delete_first_vibrato(corrected)
    assert len(read_analysis(corrected.path).vibratos) == 1
    assert len(corrected.past) == 1


def test_a_change_that_cannot_be_saved_does_not_count(corrected, monkeypatch):
    def full_disk(*_):
        raise AvaError("cannot be written")

    monkeypatch.setattr(document_module, "write_analysis", full_disk)
    for attempt in (delete_first_vibrato, lambda document: document.undo_or_redo(back=True)):
        with pytest.raises(AvaError):
            attempt(corrected)
        assert (len(corrected.analysis.vibratos), len(corrected.past)) == (3, 1)


def test_stopping_gives_up_an_analysis_and_writes_nothing(workspace, take, results):
    stopped = workspace(take)
    stopped.closing = True
    with pytest.raises(AvaError, match="stopped"):
        stopped.open(take, take.name)
    assert not results.exists()


def test_a_folder_lists_each_performance_once(corrected, workspace, take, tmp_path):
    (tmp_path / "more").mkdir()
    shutil.copyfile(take, tmp_path / "more" / os.fsdecode(b"caf\xe9.wav"))
    (tmp_path / "notes.md").write_text("private")
    files = views.describe_workspace(workspace(tmp_path))["files"]
    listed = [(file["name"], bool(file["saved"])) for file in files]
    assert listed == [("more/caf\\udce9.wav", False), ("take.wav", True)]


def test_another_days_take_of_the_same_name_is_listed_too(corrected, workspace, take, tmp_path):
    def listed(folder):
        files = views.describe_workspace(workspace(tmp_path / folder))["files"]
        return [(file["name"], file["id"] == id_of(corrected.path)) for file in files]

    audio = read_audio(take)
    write_audio(tmp_path / "later" / "take.wav", replace(audio, samples=audio.samples[:, :8000]))
    assert listed("later") == [("take.wav", False), ("take.wav", True)]
    (tmp_path / "moved" / "erhu").mkdir(parents=True)
    take.rename(tmp_path / "moved" / "erhu" / "take.wav")
    assert listed("moved") == [("erhu/take.wav", True)]


@pytest.mark.parametrize(
    "name", ["../../up.wav", "/etc/up.wav", "..", "", ".x", "a\0b", "胡" * 300]
)
def test_any_upload_name_becomes_one_visible_file(name, tmp_path):
    (tmp_path / safe_name(name)).touch()
    assert [path.name[0] != "." for path in tmp_path.iterdir()] == [True]
