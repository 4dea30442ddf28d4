"""What a person did in a release's editor is found again from the recording or the score."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import soundfile

from ava_torch import analyze
from ava_torch.editor.document import id_of
from ava_torch.editor.workspace import Workspace
from ava_torch.io import read_pitch_table
from recipes.browser import serving
from tests.promises import material

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/ava-results"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(request.param, tmp_path / "stored"))
    material.write_recording(Path("take.wav"))
    material.write_midi(Path("duet.mid"))
    material.write_musicxml(Path("tune.musicxml"))
    return folder


@contextmanager
def editor_on(name):
    """A client of the editor, and the document that it opens for this file."""
    with (
        serving(Workspace(Path("ava-results"), Path(name))) as url,
        httpx.Client(base_url=url, trust_env=False, timeout=120) as client,
    ):
        yield client, client.post(f"/api/files/{id_of(Path(name))}").json()


def shaped_midi(client, document):
    curve = client.get(f"/api/documents/{document['id']}/transfer/curve")
    Path("shaped.csv").write_bytes(curve.raise_for_status().content)
    return read_pitch_table("shaped.csv").midi[5::11].tolist()


def test_a_recording_finds_its_corrections(stored):
    vibratos = analyze("take.wav").vibratos
    assert [(v.start_s, v.end_s, v.edited) for v in vibratos] == [(0.2, 0.8, True)]


@pytest.mark.parametrize("name", ["take.wav", "duet.mid", "tune.musicxml"])
def test_a_shaping_plays_as_it_did(stored, results, name):
    (path,) = stored.rglob(f".{name}.shaping.json")
    saved = json.loads(path.read_bytes())
    with editor_on(name) as (client, document):
        assert document["shaping"]["instrument"] == saved["instrument"]
        assert len(document["shaping"]["shapes"]) == len(saved["shapes"]) > 0
        expected = results["shaped_midi"][name]
        assert shaped_midi(client, document) == pytest.approx(expected, abs=0.02)


def test_a_score_that_is_saved_again_later_still_finds_its_shapes(stored, results):
    score = Path("tune.musicxml")
    score.write_bytes(score.read_bytes().replace(b"><", b">\n<"))
    with editor_on(score.name) as (client, document):
        expected = results["shaped_midi"][score.name]
        assert shaped_midi(client, document) == pytest.approx(expected, abs=0.02)


def test_each_part_of_a_score_keeps_its_own_shaping(stored, results):
    with editor_on("duet.mid") as (client, first):
        second = client.post(f"/api/documents/{first['id']}/part", json={"part": 2}).json()
        expected = results["shaped_midi"]["duet.mid part 2"]
        assert shaped_midi(client, second) == pytest.approx(expected, abs=0.02)


def test_a_recording_that_is_tagged_later_still_finds_its_work(stored, results):
    samples, rate = soundfile.read("take.wav", dtype="int16")
    with soundfile.SoundFile("take.wav", "w", rate, 1) as file:
        file.artist = "Min"
        file.write(samples)
    assert [v.edited for v in analyze("take.wav").vibratos] == [True]
    with editor_on("take.wav") as (client, document):
        expected = results["shaped_midi"]["take.wav"]
        assert shaped_midi(client, document) == pytest.approx(expected, abs=0.02)
