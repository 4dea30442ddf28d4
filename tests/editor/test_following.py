"""The editor with a score: bars, written notes, and moving a match."""

import csv

import httpx
import pytest
from playwright.sync_api import expect

from ava_torch.analysis.score import read_cast
from ava_torch.cli.main import main
from ava_torch.editor.following import laid_out
from ava_torch.editor.views import describe
from ava_torch.editor.workspace import Workspace
from ava_torch.following import follow
from ava_torch.io.audio.files import Audio, write_audio
from ava_torch.synthesis import synthesize
from recipes.browser import serving
from tests.editor.test_page_passages import place
from tests.following.playing import LEAD_S, NOTE_S, analysis_of, bars_of, curve_of, score_file, tune

KEYS = tune(4, seed=1)
REPEAT = '<barline location="right"><repeat direction="backward"/></barline>'


@pytest.fixture
def played(tmp_path):
    """The tune with its sixth note a semitone sharp, so that it is a wrong note."""
    sound = synthesize(curve_of([key + (place == 5) for place, key in enumerate(KEYS)]), 16000)
    write_audio(path := tmp_path / "take.wav", Audio(sound[None], 16000))
    return path


@pytest.fixture
def score(tmp_path):
    return score_file(tmp_path, bars_of(KEYS))


def test_bars_are_placed_through_a_repeat_and_a_rest(tmp_path):
    keys = [*KEYS[:8], None, *KEYS[9:]]
    bars = bars_of(keys)
    bars[1] += REPEAT
    match = follow(
        analysis_of([*keys[:8], *keys[:13], None, *keys[14:]]), score_file(tmp_path, bars)
    )
    notes, barlines = laid_out(match.match)
    assert [line.bar for line in barlines] == ["1", "2", "1", "2", "3", "4"]
    due_s = [LEAD_S + 4 * NOTE_S * bar for bar in range(6)]
    assert [line.time_s for line in barlines] == pytest.approx(due_s, abs=0.03)
    (missed,) = (note for note in notes if note.status == "missed")
    assert missed.start_s == pytest.approx(LEAD_S + 21 * NOTE_S, abs=0.03)


def test_a_person_moves_a_match_on_the_page(start, results, played, score):
    editor = start(Workspace(results, played, cast=read_cast(score)))
    page = editor.page
    expect(page.locator("#match-words")).to_contain_text("15 of 16 written notes are heard")
    assert editor.state("doc.match.barlines.map((line) => line.bar)") == ["1", "2", "3", "4"]
    assert not editor.saved().edited

    page.mouse.click(*place(editor, LEAD_S + 5.5 * NOTE_S, KEYS[5] + 1))
    expect(page.locator("#written-note")).to_have_value("")
    expect(page.locator("#written-note option:checked")).to_have_text("A wrong note")
    expect(page.locator("#match-words")).to_contain_text("wrong: bar 2, beat 2 is A♭4")
    page.locator("#written-note").select_option(index=6)
    expect(page.locator("#match-words")).to_contain_text("16 of 16")
    sixth = editor.saved().match.notes[5]
    assert (sixth.bar, sixth.beat) == ("2", 2)
    assert sixth.start_s == pytest.approx(LEAD_S + 5 * NOTE_S, abs=0.04)

    page.locator("#unpin").click()
    expect(page.locator("#match-words")).to_contain_text("15 of 16")
    page.locator("#undo").click()
    expect(page.locator("#match-words")).to_contain_text("16 of 16")


@pytest.mark.parametrize("analysed_first", [False, True])
def test_a_moved_match_reaches_the_table_of_notes(results, played, score, analysed_first):
    command = ["analyze", str(played), "--score", str(score), "-o", str(results)]
    assert not analysed_first or main(command) == 0
    workspace = Workspace(results, played, cast=read_cast(score))
    with serving(workspace) as url, httpx.Client(base_url=url, trust_env=False) as client:
        doc = describe(workspace.open(played, played.name))
        change = {"time_s": doc["notes"]["all"][5].start_s, "written_id": "none such"}
        route = f"/api/documents/{doc['id']}/match"
        assert client.post(route, json=change).status_code == 400
        change["written_id"] = doc["match"]["notes"][5].id
        assert client.post(route, json=change, timeout=120).status_code == 200
    assert analysed_first or main(command) == 0
    row = [*csv.DictReader((results / "notes.csv").read_text("utf-8-sig").splitlines())][5]
    assert (row["status"], round(float(row["pitch_midi"]))) == ("heard", KEYS[5] + 1)


def test_another_piece_opens_without_the_score_and_says_why(results, played, tmp_path):
    cast = read_cast(score_file(tmp_path, bars_of(tune(4, seed=9))))
    match = describe(Workspace(results, played, cast=cast).open(played, played.name))["match"]
    assert "does not match the score" in match["sentences"][0]
    assert (match["movable"], match["notes"]) == (False, [])
