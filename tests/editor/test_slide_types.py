import json
from dataclasses import replace

import httpx
import pytest
import torch
from playwright.sync_api import expect

from ava_torch import PitchCurve, Region, Regions
from ava_torch.analysis import measure
from ava_torch.core.curve import HeardSlide
from ava_torch.core.events import PORTAMENTO
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.editor.corrections import Correction, correct, retype
from ava_torch.editor.detecting import redetected
from ava_torch.editor.suggestions import suggest
from ava_torch.io import write_analysis
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.ops import logistic_curve
from ava_torch.portamento.partial import model_of
from recipes.browser import serving

SLIDE = Span(0.84, 1.16)


@pytest.fixture
def analysis():
    """From 67, a slide down by 3 semitones in 0.14 s, and at 1 s a jump to 60."""
    times_s = 0.005 * torch.arange(400)
    slid_st = 1.5 - 1.5 * torch.cos(torch.pi * ((times_s - 0.86) / 0.14).clamp(0, 1))
    curve = PitchCurve.from_midi(67 - slid_st - 4 * (times_s > 0.998), times_s >= 0, 0.005)
    return measure(curve, Regions(portamenti=(Region(SLIDE.start_s, SLIDE.end_s),)))


def types_of(analysis):
    return [(slide.slide_type, slide.type_stated) for slide in analysis.portamenti]


def test_a_chosen_type_outlasts_moving_and_detecting_until_it_is_given_up(analysis):
    chosen = retype(analysis, SLIDE, "continuous")
    assert chosen.edited
    assert chosen.portamenti[0].edited
    moved = correct(chosen, Correction("portamento", SLIDE, wider := Span(0.8, 1.2)))
    again = redetected(moved, Settings(vibrato="tree", portamento="rules"), [PORTAMENTO])
    assert types_of(again) == [("continuous", True)]
    assert types_of(retype(again, wider, None)) == [("B", False)]


def test_a_type_that_is_given_up_is_the_one_that_was_heard(analysis):
    """The curve shows a B slide here, and the spectrum a BL."""
    curve = replace(analysis.pitch, heard_slides=(HeardSlide(0.84, 1.16, 0.99, "BL"),))
    heard = replace(analysis, pitch=curve, settings={"portamento": "learned"})
    chosen = retype(heard, SLIDE, "continuous")
    assert types_of(retype(chosen, SLIDE, None)) == [("BL", True)]


def test_proposed_edges_take_in_the_slide_and_its_jump(analysis):
    edges = suggest(analysis, PORTAMENTO, SLIDE)
    assert (edges.start_s, edges.end_s) == pytest.approx((0.86, 1), abs=0.03)


def test_the_type_is_changed_on_the_page(start, workspace, results, analysis):
    write_analysis(path := results / "take.ava.json", analysis)
    editor = start(workspace(path))
    page = editor.page
    editor.press("3")
    expect(editor.rows).to_contain_text("G4 → C4 B")
    expect(page.locator("#slide-type option:checked")).to_have_text("From the curve (B)")
    (slide,), times_s = analysis.portamenti, [0.8, 0.93, 0.99, 1.01]
    drawn = editor.read("detail", f"{times_s}.map((t) => m.logistic({json.dumps(vars(slide))}, t))")
    assert drawn == pytest.approx(logistic_curve(torch.tensor(times_s), *model_of(slide)), abs=1e-3)

    page.select_option("#slide-type", "L")
    assert types_of(editor.saved()) == [("L", True)]
    expect(page.locator("#explanation")).to_contain_text("shows no slide of this type")
    editor.press("y", "y")
    assert types_of(editor.saved()) == [("continuous", True)]
    editor.press("Control+z")
    expect(page.locator("#slide-type")).to_have_value("BL")
    page.select_option("#slide-type", "")
    assert types_of(editor.saved()) == [("B", False)]

    editor.press("4")
    x, y = editor.read("timeline", "[m.lane.x(1.5), m.lane.y(60)]")
    page.click("#timeline", position={"x": x, "y": y})
    expect(page.locator("[name=slide_type]")).to_have_value("B")
    page.select_option("[name=slide_type]", "L")
    editor.saved()
    aimed = read_pitch_table(editor.download("Pitch curve").path())
    assert types_of(measure(aimed, Regions(portamenti=(Region(0.8, 1.2),)))) == [("L", False)]


@pytest.mark.parametrize("export", ["audacity", "textgrid", "svl", "portamenti"])
@pytest.mark.parametrize("chosen", ["continuous", "L"])
def test_a_type_outlasts_exporting_and_importing(workspace, results, analysis, export, chosen):
    write_analysis(path := results / "take.ava.json", retype(analysis, SLIDE, chosen))
    with serving(workspace(path)) as url, httpx.Client(base_url=url, trust_env=False) as client:
        first = client.get("/api/workspace").json()["first"]["id"]
        document = f"/api/documents/{client.post(f'/api/files/{first}').json()['id']}"
        labels = client.get(f"{document}/export/{export}").content
        freed = client.post(f"{document}/slide-type", json=vars(SLIDE)).json()
        imported = client.post(f"{document}/labels?name=a.txt&kind=portamento", content=labels)
    assert [slide["slide_type"] for slide in freed["portamenti"]] == ["B"]
    assert [slide["slide_type"] for slide in imported.json()["portamenti"]] == [chosen]
