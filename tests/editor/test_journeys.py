"""One recording has one set of corrections, whichever command came first and with any flags."""

import csv
import os
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest
import soundfile
import torch
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

from ava_torch import AvaError, ReadOptions, Span, analyze
from ava_torch.analysis.load import Loader
from ava_torch.analysis.score import read_cast
from ava_torch.cli.main import main
from ava_torch.editor import following, notes, pitch
from ava_torch.editor.corrections import Correction, correct
from ava_torch.editor.listing import rows_of
from ava_torch.editor.workspace import Workspace
from ava_torch.following import note_rows
from ava_torch.io.audio.files import AudioStream
from ava_torch.store.results import Results
from tests.promises import material

# Eight notes of 0.6 s, with a vibrato on the first and the last, and a slide into the second.
TAKE, SCORE, RESULTS = Path("takes/scored.wav"), Path("tune.musicxml"), Path("ava-results")


def lay_out():
    TAKE.parent.mkdir()
    material.write_performance(TAKE)
    material.write_musicxml(SCORE, material.TUNE)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out()


def run(command, *arguments, scored):
    flags = ["--score", SCORE] if scored else []
    assert main([command, *map(str, (*arguments, *flags)), "--workers=1", "--quiet"]) == 0


def editor(scored, **options):
    loader = Loader(results=Results(), reading=ReadOptions(**options))
    return Workspace(RESULTS, TAKE.parent, loader, cast=read_cast(SCORE) if scored else None)


def opened(scored, **options):
    return editor(scored, **options).open(TAKE, TAKE.name)


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def without_slide(analysis):
    return correct(analysis, Correction("portamento", analysis.portamenti[0], None))


def with_short_vibrato(analysis):
    return correct(analysis, Correction("vibrato", analysis.vibratos[0], Span(0.1, 0.45)))


def has_note(analysis, start_s):
    return any(note.start_s == start_s for note in analysis.notes)


# Each correction, and how it shows in an analysis.
EDITS = {
    "delete": (without_slide, lambda a: not a.portamenti),
    "move": (with_short_vibrato, lambda a: a.vibratos[0].end_s == 0.45),
    "split": (lambda a: notes.split(a, 2.7), lambda a: has_note(a, 2.7)),
    "lower": (
        lambda a: pitch.shifted(a, Span(1.25, 1.75), -1),
        lambda a: a.pitch.during(Span(1.4, 1.6)).midi.mean() < 60,
    ),
}
COLUMNS = ("start_s", "pitch_midi", "vibrato_share", "slide_slid_st")


def assert_same_notes(table, analysis):
    expected = [getattr(row, name) for row in note_rows(analysis) for name in COLUMNS]
    found = [float(row[name]) if row[name] else None for row in rows(table) for name in COLUMNS]
    assert found == pytest.approx(expected, abs=1e-3)


_STEPS = st.one_of(
    st.tuples(st.sampled_from(["analyze", "restart", "restart", "compare"]), st.booleans()),
    st.tuples(st.sampled_from([*EDITS, *EDITS, "undo"]), st.none()),
)
_BOTH_WAYS = [("analyze", True), ("delete", None), ("restart", False), ("move", None)]


# A journey takes seconds, so a failing one is reported as it is, and is not shortened.
@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@given(st.booleans(), st.lists(_STEPS, min_size=3, max_size=8))
@example(True, [*_BOTH_WAYS, ("analyze", False), ("split", None), ("undo", None)])
@example(False, [("lower", None), ("analyze", True), ("split", None), ("restart", True)])
@example(True, [("analyze", True), ("delete", None), ("analyze", False), ("undo", None)])
def test_every_command_shows_the_same_corrections(starts_scored, steps):
    # The report's tables say what it shows, and drawing it would take most of the time.
    undrawn = patch("ava_torch.plot.report.write_report", lambda _, path, remarks: path.touch())
    with TemporaryDirectory() as folder, chdir(folder), undrawn:
        lay_out()
        scored, document, made, undoable = starts_scored, None, [], 0
        for step, with_score in steps:
            if step == "restart":
                scored, document, undoable = with_score, None, 0
            elif step == "analyze":
                run("analyze", TAKE.parent, scored=with_score)
            elif step == "compare":
                run("compare", TAKE.parent, scored=True)
            elif step == "undo" and undoable:
                document.undo_or_redo(back=True)
                made, undoable = made[:-1], undoable - 1
            elif step in EDITS and step not in made:
                document = document or opened(scored)
                document.change(step, EDITS[step][0])
                made, undoable = [*made, step], undoable + 1
                assert not document.stale_tables

        for scored in (False, True):
            run("analyze", TAKE.parent, scored=scored)
            shown = opened(scored).analysis
            assert [name for name, (_, shows) in EDITS.items() if shows(shown)] == [
                name for name in EDITS if name in made
            ]
            assert_same_notes(RESULTS / "notes.csv", shown)
            assert len(rows(RESULTS / "vibratos.csv")) == len(shown.vibratos) == 2
        for source in (TAKE.parent, RESULTS):
            run("compare", source, "-o", "report", scored=True)
            assert_same_notes("report/notes.csv", shown)
            assert [row["player"] for row in rows("report/performances.csv")] == [TAKE.name]
        assert [row.name for row in rows_of(editor(scored=True))] == [TAKE.name]


@pytest.mark.usefixtures("here")
class TestCases:
    @pytest.mark.parametrize("scored", [False, True])
    def test_the_list_shows_a_run_with_the_score_once(self, scored):
        run("analyze", TAKE.parent, scored=True)
        assert [(row.name, row.events) for row in rows_of(editor(scored))] == [(TAKE.name, 3)]

    def test_a_correction_without_the_score_reaches_the_tables_of_a_run_with_it(self):
        opened(scored=False).change("", without_slide)
        run("analyze", TAKE.parent, scored=True)
        opened(scored=False).change("", with_short_vibrato)
        assert_same_notes(RESULTS / "notes.csv", opened(scored=True).analysis)
        assert rows(RESULTS / "notes.csv")[0]["bar"] == "1"

    def test_the_table_of_recordings_names_a_soloists_result(self):
        run("analyze", TAKE.parent, scored=True)
        Path("table.csv").write_text("file,player\nscored,Min\n")
        run("compare", RESULTS, "--recordings", "table.csv", scored=False)
        assert [row["player"] for row in rows("ava-comparison/performances.csv")] == ["Min"]

    def test_a_second_window_cannot_start_a_second_set(self):
        for scored in (False, True):
            run("analyze", TAKE.parent, scored=scored)
        plain, on_score = opened(scored=False), opened(scored=True)
        plain.change("", without_slide)
        with pytest.raises(AvaError, match="corrected meanwhile"):
            on_score.change("", with_short_vibrato)
        assert editor(scored=True).open(on_score.path, "").path == plain.path

    def test_of_two_old_sets_the_later_is_used_and_both_stay(self, capsys):
        run("analyze", TAKE.parent, scored=True)
        untouched = (RESULTS / "scored.wav.part1.ava.json").read_bytes()
        (first := opened(scored=True)).change("", without_slide)
        earlier = first.path.read_bytes()
        first.path.write_bytes(untouched)
        run("analyze", TAKE.parent, scored=False)
        (second := opened(scored=False)).change("", with_short_vibrato)
        first.path.write_bytes(earlier)
        os.utime(first.path, (1, 1))
        for scored in (False, True):
            run("analyze", TAKE.parent, scored=scored)
            assert f"in {second.path}, and not the older ones in" in capsys.readouterr().err
            assert len(rows(RESULTS / "portamenti.csv")) == 1
            assert float(rows(RESULTS / "vibratos.csv")[0]["end_s"]) == 0.45
        assert first.path.read_bytes() == earlier
        assert len(rows_of(editor(scored=True))) == 2

    def test_a_note_that_is_not_in_the_score_can_be_merged_with_the_one_before(self):
        document = opened(scored=True)
        document.change("", EDITS["split"][0])
        document.change("", lambda a: following.pinned(a, 2.7, None))
        document.change("", lambda a: notes.merged(a, Span(2.5, 2.9)))
        (note,) = (n for n in document.analysis.notes if 2.3 < n.start_s < 2.9)
        assert (note.end_s, note.pitch_midi) == pytest.approx((3.0, 74), abs=0.05)

    def test_a_chosen_match_follows_the_start_of_its_note(self):
        document = opened(scored=True)
        sixth, written = document.analysis.notes[5], document.analysis.match.notes[5]
        document.change("", lambda a: following.pinned(a, sixth.start_s, written.id))
        for start_s in (3.2, 2.85):
            before = document.analysis.notes[5]
            document.change("", lambda a: notes.moved(a, before, Span(start_s, before.end_s)))  # noqa: B023
            assert len(document.analysis.notes) == 8
            assert note_rows(document.analysis)[5].start_s == start_s

    @pytest.mark.parametrize("is_score_there", [True, False])
    def test_pins_and_counts_outlast_an_edit_without_the_score(self, is_score_there):
        document = opened(scored=True)
        written = document.analysis.match.notes[5]
        document.change("", lambda a: following.pinned(a, a.notes[5].start_s, written.id))
        SCORE.rename(SCORE if is_score_there else "away")
        plain = opened(scored=False)
        plain.change("", lambda a: notes.merged(a, Span(0.3, 0.9)))
        assert bool(plain.analysis.match) == is_score_there
        material.write_musicxml(SCORE, material.TUNE)
        shown = opened(scored=True).analysis
        heard = [row.status == "heard" for row in note_rows(shown)]
        assert heard == [note.status == "heard" for note in shown.match.notes]
        assert (sum(heard), heard[5]) == (7, True)

    @pytest.mark.parametrize("is_old", [False, True], ids=["today", "with no channel recorded"])
    def test_each_channel_has_its_own_corrections(self, is_old):
        left, rate = soundfile.read(TAKE)
        soundfile.write(TAKE, torch.tensor([left.tolist(), left[::-1].tolist()]).T, rate)
        (document := opened(scored=False, channel=1)).change("", without_slide)
        if is_old:
            document.path.write_text(document.path.read_text().replace('"input_channel":1,', ""))
        assert ("input_channel" in document.path.read_text()) != is_old
        for channel, seventh_midi, slides in ((2, 71, 1), (1, 59, 0), (2, 71, 1)):
            run("analyze", TAKE.parent, "--channel", channel, scored=False)
            for found in (
                analyze(TAKE, reading=ReadOptions(channel=channel)),
                opened(scored=False, channel=channel).analysis,
            ):
                assert round(found.notes[-2].pitch_midi) == seventh_midi
                assert len(found.portamenti) == slides
                assert_same_notes(RESULTS / "notes.csv", found)

    def test_files_that_were_kept_are_not_inputs(self):
        shutil.copyfile(TAKE, TAKE.with_name("scored.kept-1.wav"))
        run("analyze", TAKE.parent, scored=False)
        assert {row["source"] for row in rows(RESULTS / "notes.csv")} == {TAKE.name}

    @pytest.mark.parametrize("command", ["analyze", "compare"])
    def test_a_recording_is_decoded_once(self, command, monkeypatch):
        passes, decode = [], AudioStream.channel_blocks
        monkeypatch.setattr(AudioStream, "channel_blocks", lambda s: passes.append(s) or decode(s))
        run(command, TAKE.parent, scored=True)  # The sharp note is missed, and is listened for.
        assert len(passes) == 1

    def test_the_tracked_pitch_can_be_put_back(self, monkeypatch):
        # The spectrum would show that the note is really played an octave high.
        monkeypatch.setattr("ava_torch.analysis.following.heard_octaves", lambda *_: ())
        document = opened(scored=True)
        assert document.analysis.notes[3].pitch_midi == pytest.approx(72, abs=0.1)
        document.change("", lambda a: pitch.restored(a, Span(1.75, 2.45)))
        assert document.analysis.notes[3].pitch_midi == pytest.approx(84, abs=0.1)

    def test_a_journey_in_the_browser(self, start):
        run("analyze", TAKE.parent, scored=True)
        for scored, kind, left in ((True, "portamento", 0), (False, "vibrato", 1)):
            cast = read_cast(SCORE) if scored else None
            window = start(Workspace(RESULTS, TAKE, cast=cast))
            window.page.click(f"#tabs [value={kind}]")
            for keys in (["Delete", "Control+z"], ["Delete"]):
                expect(window.rows).to_have_count(left + 1)
                window.rows.first.click()
                window.press(*keys)
                window.read("document", "m.settled()")
            expect(window.rows).to_have_count(left)
        assert window.state("doc.portamenti") == []
        assert_same_notes(RESULTS / "notes.csv", window.saved())
        run("compare", TAKE.parent, scored=True)
        assert_same_notes("ava-comparison/notes.csv", window.saved())
        (performance,) = rows("ava-comparison/performances.csv")
        assert (performance["vibratos"], performance["portamenti"]) == ("1", "0")
