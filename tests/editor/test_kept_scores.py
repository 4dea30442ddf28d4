"""A score finds its shapes by its notes, whatever its bytes."""

import zipfile

import pytest

from ava_torch.editor import views
from tests.editor.test_scores import exported, joined, opened, reaches_st
from tests.notation import note, time

BARS = [note("A4", 2) + note("E5", 2), note("C5")]
VIBRATO = {"kind": "vibrato", "extent_st": 0.5, "rate_hz": 6, "onset_s": 0}


@pytest.fixture
def score(client, musicxml_file):
    """With a vibrato on its last note."""
    doc = opened(client, path := musicxml_file(BARS, attributes=time(4, 4)))
    doc.post("shape", **VIBRATO, **doc.note(2))
    return path


def shapes(client, path):
    return len(opened(client, path).doc["shaping"]["shapes"])


def test_a_score_that_is_saved_again_keeps_its_shapes_and_is_listed_once(client, score, workspace):
    score.write_text(score.read_text().replace("><", ">\n<") + "<!-- saved later -->")
    rows = views.describe_workspace(workspace(score))["files"]
    assert [(row["name"], bool(row["saved"])) for row in rows] == [(score.name, True)]
    assert shapes(client, score) == 1


def test_so_it_does_under_another_name_and_compressed(client, score):
    with zipfile.ZipFile(packed := score.with_name("final.mxl"), "w") as archive:
        rootfiles = '<rootfiles><rootfile full-path="a.xml"/></rootfiles>'
        archive.writestr("META-INF/container.xml", f"<container>{rootfiles}</container>")
        archive.write(score, "a.xml")
    assert shapes(client, packed) == 1


def test_its_new_markings_are_played(client, score, musicxml_file, tmp_path):
    assert reaches_st(exported(opened(client, score), tmp_path)) == [(69, 0), (76, 0), (72, 1)]
    musicxml_file([joined("glissando", "A4", "E5"), BARS[1]], attributes=time(4, 4))
    assert reaches_st(exported(opened(client, score), tmp_path)) == [(69, 7), (72, 1)]


def test_other_notes_are_another_score(client, score, musicxml_file):
    first = score.read_bytes()
    assert shapes(client, musicxml_file([BARS[0], note("D5")], attributes=time(4, 4))) == 0
    score.write_bytes(first)
    assert shapes(client, score) == 1
