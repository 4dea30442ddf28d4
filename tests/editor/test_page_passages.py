"""The page's tools for pitch, notes and single notes, and how it keeps work when things fail."""

import re

import pytest
import soundfile
from playwright.sync_api import expect

from ava_torch import analyze
from tests.notation import note


def place(editor, time_s, midi):
    editor.page.wait_for_timeout(350)  # For the pitch axis to come to rest.
    x, y = editor.read("timeline", f"[m.lane.x({time_s}), m.lane.y({midi})]")
    box = editor.page.locator("#timeline").bounding_box()
    return box["x"] + x, box["y"] + y


def drag(editor, start, end):
    start, end = place(editor, *start), place(editor, *end)
    editor.page.mouse.move(*start)
    editor.page.mouse.down()
    editor.page.mouse.move(*end, steps=3)
    editor.page.mouse.up()


def keys(editor):
    return [round(note.pitch_midi) for note in editor.saved().notes]


def test_pitch_and_notes(start, workspace, take):
    editor = start(workspace(take))
    page = editor.page
    editor.drag(4.8, 9.9)
    editor.press("u")
    assert keys(editor) == [69, 72, 81, 84]
    editor.press("c")
    page.locator(".candidate", has_text=re.compile("[AB]4|B♭4|C5")).first.click()
    assert keys(editor) == [69, 72, 69, 72]
    editor.press("Delete")
    assert keys(editor) == [69, 72]
    editor.press("b")
    drag(editor, (5.2, 66), (9.6, 75))
    assert keys(editor) == [69, 72, 69, 72]

    page.mouse.dblclick(*place(editor, 4, 72))
    assert keys(editor) == [69, 72, 72, 69, 72]
    drag(editor, (4.005, 72), (3.8, 72))
    assert editor.saved().notes[2].start_s == pytest.approx(3.8, abs=0.03)
    editor.drag(3, 4.2)
    editor.press("m")
    assert keys(editor) == [69, 72, 69, 72]
    with page.expect_request(lambda request: "tone=true" in request.url):
        editor.press("h", "Space")


def test_one_note_is_shaped_heard_and_kept_over_a_reload(start, workspace, take):
    editor = start(workspace(take))
    page = editor.page
    editor.press("4")
    page.mouse.click(*place(editor, 1, 69))
    expect(page.locator("#note-shape")).to_contain_text(re.compile(r"(5\.9|6\.[01]) Hz"))
    page.fill("#amount", "2")
    editor.saved()
    page.mouse.click(*place(editor, 8, 72))
    expect(page.locator("#amount-text")).to_have_text("100%")
    with page.expect_request(lambda request: "shaped=true" in request.url):
        page.fill("[name=rate_hz]", "8")
    page.reload()
    expect(page.locator("#note-shape")).to_contain_text("8.0 Hz")
    vibratos = analyze(editor.download("Audio").path()).vibratos
    assert [v.extent_st for v in vibratos[:3]] == pytest.approx([0.8, 0.25, 0.4], rel=0.12)
    assert [v.rate_hz for v in vibratos] == pytest.approx([6, 5, 6, 8], rel=0.05)
    page.fill("[name=sliding_s]", "0.2")
    editor.saved()
    slide = analyze(editor.download("Audio").path()).portamenti[-1]
    assert slide.sliding_s == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("arrives", [False, True], ids=["request lost", "answer lost"])
def test_a_change_is_made_once_when_the_connection_drops(start, workspace, take, arrives):
    editor = start(workspace(take))
    page, lost = editor.page, []

    def drop(route):
        if arrives and route.request.method == "POST":
            lost.append(route.fetch())
        route.abort()

    editor.press("2")
    page.route("**/api/**", drop)
    # Chromium may let a first request slip past a new route, and the change must not be that one.
    refused = "fetch('/api/none').then(() => false, () => true)"
    assert any(page.evaluate(refused) for _ in range(100))
    editor.press("Delete")
    expect(page.locator("#saved")).to_contain_text("Waiting for the server")
    expect(page.locator("#notice")).to_be_visible()
    assert len(lost) == arrives
    page.unroute("**/api/**")
    expect(page.locator("#saved")).to_contain_text("Saved in")
    expect(page.locator("#notice")).to_be_hidden()
    assert len(editor.saved().vibratos) == 3


# The names of controls that lie over another, reach out of their card, or are squeezed away.
CROWDED = """() => {
    const shown = [...document.querySelectorAll("button, select, input")]
        .filter((node) => node.checkVisibility() && !node.closest("#styles"));
    const box = (node) => node.getBoundingClientRect();
    const reaches = (a, b) => a.left + 1 < b.right && a.top + 1 < b.bottom;
    const meet = (a, b) => reaches(a, b) && reaches(b, a);
    return shown.filter((node) =>
        box(node).width < 10
        || box(node).right > box(node.closest(".card, header")).right
        || shown.some((other) => other !== node && meet(box(node), box(other)))
    ).map((node) => node.id || node.textContent);
}"""


def test_every_control_has_room_in_the_narrowest_window(start, workspace, take):
    editor = start(workspace(take))
    editor.page.set_viewport_size({"width": 940, "height": 600})
    editor.page.evaluate("document.getElementById('next-file').hidden = false")
    editor.read("store", "m.update({candidates: Array(4).fill({start_s: 0, midi: [61]})})")
    for view in "1234":
        editor.press(view)
        assert editor.page.evaluate(CROWDED) == []


def test_a_take_outlasts_a_reload(start, workspace):
    editor = start(workspace())
    editor.page.click("#record")
    expect(editor.page.locator("#recorded")).to_have_text(re.compile(r"0:0[2-9]|0:[1-5]"))
    editor.page.reload()
    expect(editor.page.locator("#name")).to_contain_text("Recording 2")
    assert editor.saved().pitch.end_s > 1.5


def test_working_through_a_folder(start, workspace, take, tmp_path):
    (folder := tmp_path / "takes").mkdir()
    sound, rate = soundfile.read(take)
    for number in (10, 2):
        # They differ in length, because copies of one sound would share their corrections.
        soundfile.write(folder / f"take {number}.wav", sound[: -number * rate // 100], rate)
    editor = start(workspace(folder))
    page = editor.page
    page.locator(".file").first.click()
    expect(page.locator("#name")).to_have_text("take 2.wav")
    editor.press("2", "Delete", "0")
    editor.saved()
    page.mouse.click(*editor.point(1))
    editor.press("a")
    expect(page.locator("#checked-count")).to_have_text("1 of 4 checked")
    editor.press("r", "n")
    expect(page.locator("#name")).to_have_text("take 10.wav")
    expect(editor.rows).to_have_count(4)
    page.click("#show-files")
    expect(page.locator(".file")).to_contain_text(["take 2.wav4 of 6", "take 10.wav0 of 6"])


def test_a_score_opens_in_the_transfer_view_with_dynamics(start, workspace, musicxml_file):
    editor = start(workspace(musicxml_file([note("A4"), note("C5")])))
    expect(editor.page.locator("#transfer-dynamics")).to_be_visible()
    expect(editor.page.locator("#transfer-dynamics")).to_be_checked()
