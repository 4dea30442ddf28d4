import csv
import io
import zipfile

import numpy as np
import pytest
import soundfile
import torch

from ava_torch.editor import calls
from ava_torch.editor.document import id_of
from ava_torch.editor.exports import EXPORTS
from ava_torch.pitch import track_pitch

CHOICE = {"style": "own", "amount": 0, "seed": 0, "vibrato": "true", "portamento": "false"}


@pytest.fixture
def url(client, take):
    """Of the recording's document."""
    return f"/api/documents/{client.post(f'/api/files/{id_of(take)}').json()['id']}"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "attacker.invalid"},
        {"Host": "127.0.0.1.attacker.invalid:{port}"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://attacker.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_are_refused(client, take, results, headers):
    headers = {name: value.format(port=client.base_url.port) for name, value in headers.items()}
    assert client.get("/api/workspace", headers=headers).status_code == 403
    assert client.post(f"/api/files/{id_of(take)}", headers=headers).status_code == 403
    assert not results.exists()


def test_the_own_page_is_answered_under_both_names(client):
    for name in ("127.0.0.1", "localhost"):
        host = f"{name}:{client.base_url.port}"
        response = client.get("/", headers={"Host": host, "Origin": f"http://{host}"})
        assert response.status_code == 200
        assert "default-src 'self'" in response.headers["content-security-policy"]


def test_no_file_is_served_that_was_not_opened(client, take):
    other = take.with_name("private.wav")
    other.write_bytes(take.read_bytes())
    assert client.post(f"/api/files/{id_of(other)}").status_code == 404
    for path in (
        f"/api/documents/{id_of(other)}/export/recording",
        "/static/%2e%2e/app.py",
        f"/static/{other}",
        str(other),
    ):
        assert client.get(path).status_code == 404


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("empty.wav", b"", "empty.wav: is empty"),
        ("noise.mp3", bytes(range(256)) * 9, "noise.mp3: "),
        ("notes.csv", b"some,words\n", "notes.csv"),
        ("marks.txt", b"1.0\t2.0\tvibrato\n4.0\t4.5\tvibrato\n", "Import labels"),
        ("cut.ava.json", b'{"format": "ava-analysis", "ver', "is not valid JSON"),
        ("new.ava.json", b'{"format": "ava-analysis", "version": 99}', "Upgrade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_upload_gets_a_message_and_leaves_nothing(client, results, name, content, words):
    response = client.post("/api/files", params={"name": name}, content=content)
    assert response.status_code == 400
    assert response.text.startswith(name)
    assert words in response.text
    assert not results.exists()


def test_an_oversized_upload_is_refused_with_or_without_a_length(client, monkeypatch):
    monkeypatch.setattr(calls, "UPLOAD_BYTES", 1000)
    for content in (bytes(1001), iter([bytes(600), bytes(600)])):
        response = client.post("/api/files?name=big.wav", content=content)
        assert (response.status_code, response.text[:15]) == (413, "big.wav: larger")


def test_malformed_requests_change_nothing(client, url, results):
    saved = (results / "take.wav.ava.json").read_bytes()
    span = {"start_s": 1, "end_s": 2}
    for path, body in [
        ("correct", []),
        ("correct", {"kind": "vibrato"}),
        ("correct", {"kind": ["trill"], "after": span}),
        ("correct", {"kind": "vibrato", "after": {"start_s": "nan", "end_s": 2}}),
        ("correct", {"kind": "vibrato", "after": {"start_s": 2, "end_s": 1}}),
        ("detect", {"kind": "vibrato", "settings": {"vibrato": "guess"}}),
        ("detect", {"kind": "vibrato", "settings": {"preset": []}}),
        ("detect", {"kind": "vibrato", "settings": {"rate_range_hz": [9, 4]}}),
        ("detect", {"kind": "vibrato", "settings": {"vibrato": "learned", "checkpoint": "x"}}),
        ("track", {"settings": {"fmin_hz": None}}),
    ]:
        assert client.post(f"{url}/{path}", json=body).status_code == 400, body
    assert client.get(f"{url}/aimed", params=CHOICE | {"style": "../x"}).status_code == 400
    assert (results / "take.wav.ava.json").read_bytes() == saved


def test_every_export_holds_the_correction(client, url, take):
    first = client.get(url).json()["vibratos"][0]
    client.post(f"{url}/correct", json={"kind": "vibrato", "before": first})
    files = {key: client.get(f"{url}/export/{key}").raise_for_status() for key in EXPORTS}
    assert len(files["analysis"].json()["vibratos"]) == 3
    rows = csv.DictReader(io.StringIO(files["vibratos"].text))
    assert [round(float(row["rate_hz"])) for row in rows] == [5, 6, 5]
    rows = csv.DictReader(io.StringIO(files["portamenti"].text))
    assert [round(float(row["interval_st"])) for row in rows] == [3, 3]
    assert files["audacity"].text.count("vibrato") == 3
    assert files["textgrid"].text.count('text = "vibrato"') == 3
    assert files["curve"].text.startswith("time_s,f0_hz")
    assert files["picture"].content.startswith(b"\x89PNG")
    assert files["recording"].content == take.read_bytes()
    archive = zipfile.ZipFile(io.BytesIO(files["all"].content))
    assert archive.read("take.wav.vibratos.csv") == files["vibratos"].content


def test_labels_and_a_new_pitch_range_can_be_undone(client, url):
    labelled = client.post(f"{url}/labels?name=a.txt&kind=vibrato", content="2.6\t3.6\tvibrato\n")
    assert [round(vibrato["rate_hz"]) for vibrato in labelled.json()["vibratos"]] == [5]
    tracked = client.post(
        f"{url}/track", json={"settings": {"fmin_hz": 100, "fmax_hz": 480}}
    ).json()
    # The new range holds the phrase's A4, and not its C5.
    assert tracked["notes"]["high_midi"] == pytest.approx(69, abs=0.2)
    assert 2.6 in [vibrato["start_s"] for vibrato in tracked["vibratos"]]
    assert client.post(f"{url}/undo").json()["notes"]["high_midi"] == pytest.approx(72, abs=0.1)
    assert len(client.post(f"{url}/undo").json()["vibratos"]) == 4


def test_a_passage_is_cut_on_the_sample_beside_its_transfer(client, url, take):
    response = client.get(f"{url}/sound", params={"start_s": 5.7, "end_s": 6.5, **CHOICE})
    both, rate = soundfile.read(io.BytesIO(response.content), dtype="float32")
    original = soundfile.read(take, start=round(5.7 * rate), stop=round(6.5 * rate))[0]
    np.testing.assert_allclose(both[100:-100, 0], original[100:-100], atol=1e-4)
    played, plain = (track_pitch(torch.tensor(channel), rate).midi[15:-15] for channel in both.T)
    assert played.std() == pytest.approx(0.4 / 2**0.5, rel=0.1)
    assert plain.std() < 0.05


def test_a_style_is_learnt_from_an_upload(client, url, take):
    added = client.post("/api/styles?name=me.wav", content=take.read_bytes()).json()
    assert added["styles"][-1] == {"key": added["key"], "name": "me.wav"}
    choice = CHOICE | {"style": added["key"], "amount": 3}
    aimed = np.frombuffer(client.get(f"{url}/aimed", params=choice).content, np.float32)
    assert np.nanmax(aimed) > 72.5
