"""The page in a real browser, by mouse and keys. What counts is checked in the saved file."""

import csv
import json
import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from ava_torch.core.curve import PitchCurve
from ava_torch.editor import calls
from ava_torch.editor.workspace import Workspace
from ava_torch.io.pitch_table import read_pitch_table, write_pitch_table


def widest_gap(events, view):
    edges = [view["start_s"], *(t for e in events for t in (e.start_s, e.end_s)), view["end_s"]]
    gaps = np.clip(edges, view["start_s"], view["end_s"]).reshape(-1, 2)
    return gaps[np.diff(gaps).argmax()]


@pytest.mark.parametrize(
    ("file", "kind", "plural"),
    [
        ("erhu/二胡.mp3", "vibrato", "vibratos"),
        (
            "portamento_dataset/Erhu_Violin/Erquanyingyue_Yangjian_pitch.csv",
            "portamento",
            "portamenti",
        ),
    ],
    ids=["erhu", "moon"],
)
def test_a_sitting_on_real_music(start, results, data, file, kind, plural):
    editor = start(Workspace(results))
    page = editor.page
    page.set_input_files("#file", data / file)
    expect(page.locator("#name")).to_have_text((data / file).name)
    page.click(f"#tabs [value={kind}]")

    def events():
        return getattr(editor.saved(), plural)

    found = events()
    assert len(found) > 10
    expect(editor.rows).to_have_count(len(found))

    gap = widest_gap(found, editor.state("view"))
    start_s, end_s, later_s = np.interp([0.25, 0.5, 0.75], [0, 1], gap)
    editor.drag(start_s, end_s)
    (added,) = [event for event in events() if event.edited]
    assert (added.start_s, added.end_s) == pytest.approx((start_s, end_s), abs=0.02)
    editor.drag(end_s, later_s)
    (moved,) = [event for event in events() if event.edited]
    assert (moved.start_s, moved.end_s) == pytest.approx((start_s, later_s), abs=0.03)

    editor.press("Delete")
    assert [event.start_s for event in events()] == [event.start_s for event in found]
    editor.press("Control+z", "Control+z")
    assert added in events()
    editor.press("Control+Shift+z")
    assert moved in events()

    page.reload()
    expect(editor.rows).to_have_count(len(found) + 1)
    expect(page.locator("#checked-count")).to_have_text(f"1 of {len(found) + 1} checked")
    expect(page.locator("#event-status")).to_contain_text("checked")

    page.click("#show-exports")
    table = editor.download(f"{kind} parameters")
    assert table.suggested_filename == f"{(data / file).name}.{plural}.csv"
    rows = list(csv.DictReader(table.path().read_text("utf-8-sig").splitlines()))
    expected = [event.end_s for event in events()]
    assert [float(row["end_s"]) for row in rows] == pytest.approx(expected, abs=1e-5)

    editor.press("4")
    page.get_by_role("button", name="Zhengdan").click()
    before, after = editor.saved().pitch, read_pitch_table(editor.download("Pitch curve").path())
    shift_st = (after.midi - before.midi)[before.voiced]
    assert shift_st.std() > 0.1
    assert shift_st.median().abs() < 0.1
    expect(page.locator("#transfer-panel")).to_have_attribute("aria-busy", "false")
    drawn = np.array(editor.state("aimed.slice(0, 5000).join()").split(","), float)
    np.testing.assert_allclose(
        drawn[after.voiced[:5000]], after.midi[:5000][after.voiced[:5000]], atol=1e-3
    )
    sound = soundfile.info(editor.download("Audio").path())
    assert sound.duration == pytest.approx(before.end_s - before.start_s, abs=0.05)


def test_slide_edges_by_click_key_and_fit(start, workspace, take):
    editor = start(workspace(take))
    editor.press("3")

    def edges():
        first = editor.saved().portamenti[0]
        return pytest.approx((first.start_s, first.end_s), abs=0.002)

    for time_s in (1.8, 2.2):
        editor.page.mouse.click(*editor.point(time_s, "detail"))
    assert edges() == (1.8, 2.2)
    editor.press("w", "w", "Shift+O")
    assert edges() == (1.81, 2.175)

    slide = editor.saved().portamenti[0]
    expect(editor.page.locator("#headline")).to_contain_text(f"{slide.interval_st:.2f}")
    drawn = editor.read(
        "detail", f"[1.9, 2, 2.05].map((t) => m.logistic({json.dumps(vars(slide))}, t))"
    )
    assert drawn == pytest.approx(69 + 3 / (1 + np.exp([3.5, 0, -1.75])), abs=0.05)

    editor.press("f")
    expect(editor.page.locator("#event-status")).to_contain_text(
        re.compile(r"0:01\.8[4-8]\d – 0:02\.1[2-5]")
    )
    editor.press("Delete")
    expect(editor.rows).to_have_count(1)
    editor.page.locator("#zoom-all").click()
    editor.page.mouse.dblclick(*editor.point(2.02))
    expect(editor.rows).to_have_count(2)
    first = editor.saved().portamenti[0]
    assert (first.start_s, first.end_s) == pytest.approx((1.863, 2.137), abs=0.025)


def test_the_least_confident_come_first_and_survive_a_new_run(start, workspace, take):
    editor = start(workspace(take))
    page = editor.page
    editor.press("2")
    doubtful = sorted(editor.saved().vibratos, key=lambda vibrato: vibrato.confidence)
    page.select_option("#order", "doubt")
    editor.press("Enter", "Delete")
    saved = editor.saved()
    assert [v.start_s for v in saved.vibratos if v.edited] == [doubtful[0].start_s]
    assert [v.start_s for v in saved.dismissed.vibratos] == [doubtful[1].start_s]
    editor.press("ArrowRight")
    assert editor.state("selection.start_s") == doubtful[3].start_s
    page.select_option("#measure", "fdm")
    expect(page.locator("#headline")).to_contain_text(f"{doubtful[3].fdm_rate_hz:.2f}")

    page.click("#show-detection")
    page.get_by_label("Lowest extent").fill("1.5")
    page.get_by_label("Highest extent").fill("")
    page.get_by_role("button", name="Detect again").click()
    expect(editor.rows).to_have_count(1)
    page.click("#show-detection")
    page.select_option("[name=method]", "learned")
    page.get_by_role("button", name="Detect again").click()
    expect(editor.rows).to_have_count(3)


def test_playing_slowed_looped_and_compared(start, workspace, take):
    editor = start(workspace(take))
    clock = editor.page.locator("#clock")
    editor.press("2", "l", "s", "Space")
    expect(clock).to_contain_text("0:01.")
    vibrato = editor.saved().vibratos[0]
    sound = editor.read(
        "player", "['duration', 'loop', 'playbackRate'].map((k) => m.voice.audio[k])"
    )
    assert sound == [pytest.approx(vibrato.end_s - vibrato.start_s, abs=1e-3), True, 0.5]

    editor.press("4")
    assert editor.state("playing") is False
    editor.drag(5.5, 6.5)
    editor.press("Space")
    expect(clock).to_contain_text("0:06.")
    settle = "new Promise((done) => setTimeout(done, 400))"
    gains = f"{settle}.then(() => m.voice.gains.map((node) => Math.round(node.gain.value)))"
    assert editor.read("player", gains) == [0, 1]
    editor.press("t")
    assert editor.read("player", gains) == [1, 0]


def test_zoom_keeps_the_time_under_the_pointer_on_the_tables_own_clock(
    start, workspace, phrase, tmp_path
):
    write_pitch_table(table := tmp_path / "late.csv", PitchCurve(phrase.f0_hz, phrase.hop_s, 300))
    editor = start(workspace(table))
    x, y = editor.point(302)
    editor.page.mouse.move(x, y)
    expect(editor.page.locator("#readout")).to_contain_text("5:02.0")
    with editor.page.expect_request_finished(lambda request: "/sound" in request.url):
        editor.page.mouse.wheel(0, -200)
        editor.press("Space")
    expect(editor.page.locator("#clock")).to_contain_text("5:00.")
    editor.press("Space")
    assert editor.state("view.end_s") - editor.state("view.start_s") < 7
    assert editor.point(302)[0] == pytest.approx(x, abs=2)


def test_bad_drops_get_a_message_and_names_stay_text(start, workspace, take, monkeypatch):
    monkeypatch.setattr(calls, "UPLOAD_BYTES", 10**6)
    name = "<img src=x onerror=alert(1)>.wav"
    editor = start(workspace(take.rename(take.with_name(name))))
    page, notice = editor.page, editor.page.locator("#notice")
    editor.press("2", "Delete")
    editor.drop("<b>bad.wav", "not audio \0")
    expect(notice).to_contain_text("<b>bad.wav: ")
    editor.drop("big.wav", "x" * (10**6 + 1))
    expect(notice).to_contain_text("big.wav: larger than the 1 MB")
    expect(page.locator("#name")).to_have_text(name)
    expect(editor.rows).to_have_count(3)
    page.click("#show-files")
    expect(page.locator("#files")).to_contain_text(name)
    assert page.locator("img[src=x], #notice b").count() == 0


def test_the_microphone_and_the_spectrogram(start, workspace):
    editor = start(workspace())
    page = editor.page
    page.click("#record")
    expect(page.locator("#recorded")).to_have_text(re.compile(r"0:0[2-9]|0:[1-5]"))
    page.get_by_role("button", name="Stop and analyse").click()
    expect(page.locator("#name")).to_contain_text("Recording 2")
    assert {round(note.pitch_midi) for note in editor.saved().notes} & {69, 72}
    with page.expect_response(lambda response: "/spectrogram" in response.url) as response:
        editor.press("g")
    assert max(response.value.body()) > 100
