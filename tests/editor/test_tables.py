"""A correction reaches the tables of `ava analyze`, or the editor says that it has not."""

import shutil

import pytest

from ava_torch.cli.main import main
from ava_torch.core.span import Span
from ava_torch.editor.corrections import Correction, correct
from ava_torch.editor.views import describe


@pytest.fixture
def analyze(take, results):
    """Analyse three takes, one of them in a sub-folder, and give the tables."""
    (folder := take.parent / "takes" / "erhu").mkdir(parents=True)
    for path in (folder.parent / "=a.wav", folder / "b.wav", folder.parent / "z.wav"):
        shutil.copyfile(take, path)

    def run():
        flags = ["--vibrato=tree", "--portamento=rules", "--workers=1", "--ignore-corrections"]
        assert main(["analyze", str(folder.parent), f"--output={results}", *flags]) == 0
        return tables_in(results)

    return run


def tables_in(results):
    return [(results / name).read_bytes() for name in ("vibratos.csv", "portamenti.csv")]


def shorten_first_vibrato(document):
    document.change("", lambda a: correct(a, Correction("vibrato", a.vibratos[0], Span(0.8, 1.4))))


@pytest.mark.parametrize("name", ["=a.wav", "erhu/b.wav"])
def test_the_tables_are_what_a_new_run_would_write(name, analyze, workspace, results):
    first = analyze()
    document = workspace().open(results / f"{name}.ava.json", name)
    shorten_first_vibrato(document)
    assert (corrected := tables_in(results)) != first
    document.undo_or_redo(back=True)
    assert tables_in(results) == first
    document.undo_or_redo(back=False)
    assert tables_in(results) == corrected == analyze()
    assert (document.stale_tables, [*results.glob("*.kept-*")]) == ([], [])


def test_a_table_that_a_person_changed_is_left_alone_and_named(analyze, workspace, results, caplog):
    analyze()
    table = results / "vibratos.csv"
    table.write_bytes(changed := table.read_bytes().replace(b",", b";"))
    document = workspace().open(results / "z.wav.ava.json", "z.wav")
    for _ in range(2):
        shorten_first_vibrato(document)
    assert table.read_bytes() == changed
    assert describe(document)["stale_tables"] == ["vibratos.csv"]
    assert caplog.text.count("vibratos.csv is out of date") == 1
    analyze()
    assert document.stale_tables == []


def test_the_page_says_so_too(start, workspace, take, results):
    results.mkdir()
    (results / "vibratos.csv").write_text("source,part,start_s\ntake.wav,,1\n")
    editor = start(workspace(take))
    editor.press("2", "Enter", "Delete")
    editor.page.get_by_text("Run ava analyze again to update vibratos.csv").wait_for()
