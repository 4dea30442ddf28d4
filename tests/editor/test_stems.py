"""The editor on a recording with accompaniment."""

import io

import pytest
import soundfile
import torch
from playwright.sync_api import expect

from ava_torch.io import Audio, write_audio
from tests.duo import duo, sdr_db

RATE = 16000
DUO = duo(RATE)
SPAN, INSIDE = {"start_s": 1, "end_s": 4}, slice(RATE, 4 * RATE)
PLAIN = {"style": "own", "amount": 0, "seed": 0, "vibrato": True, "portamento": True}


@pytest.fixture
def take(tmp_path):
    write_audio(path := tmp_path / "take.wav", Audio(DUO.mix[None], RATE))
    return path


@pytest.fixture
def sound(client):
    first = client.get("/api/workspace").json()["first"]
    document = client.post(f"/api/files/{first['id']}").json()

    def fetch(route="sound", **query):
        answer = client.get(f"/api/documents/{document['id']}/{route}", params=SPAN | query)
        assert answer.status_code == 200, answer.text
        samples, _ = soundfile.read(io.BytesIO(answer.content), dtype="float32", always_2d=True)
        return torch.from_numpy(samples.T)

    return fetch


def test_the_line_and_the_accompaniment_play_alone(sound):
    assert sdr_db(sound(stem="line")[0], DUO.soloist[INSIDE]) > 9
    assert sdr_db(sound(stem="accompaniment")[0], DUO.piano[INSIDE]) > 9


@pytest.mark.parametrize("options", [{}, {"instrument": "erhu", "keep_accompaniment": True}])
def test_a_transfer_is_the_new_line_over_the_old_accompaniment(sound, options):
    whole, line, rest = (
        sound(stem=stem, **PLAIN, **options) for stem in ("all", "line", "accompaniment")
    )
    assert torch.equal(*rest)
    assert sdr_db(whole, line + rest) > 15
    assert sdr_db(*line) < 3
    downloaded = sound("transfer/audio", **PLAIN, **options)[0]
    assert sdr_db(downloaded[: RATE // 2], DUO.piano[: RATE // 2]) > 50
    assert 0.85 < (downloaded[INSIDE] - rest[0]).norm() / line[1].norm() < 1.15


def test_the_page_asks_for_what_is_chosen(start, workspace, take):
    editor = start(workspace(take))
    page = editor.page
    editor.press("i")
    expect(page.locator("#stem")).to_have_value("line")
    with page.expect_response(lambda response: "stem=line" in response.url) as answer:
        editor.press("Space")
    assert answer.value.ok
    editor.press("4")
    expect(page.locator("#accompanied")).to_be_visible()
    page.select_option("#instrument", "erhu")
    page.get_by_label("Keep the accompaniment").check()
    assert soundfile.info(editor.download("Audio").path()).samplerate == RATE
