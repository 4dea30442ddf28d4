import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

from ava_torch.cli.main import main
from ava_torch.editor import server


@contextmanager
def ava_edit(take):
    command = [sys.executable, "-m", "ava_torch", "edit", take.name, "--no-browser", "--port=0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=take.parent, text=True, **pipes) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                yield process, client
        finally:
            process.kill()


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
def test_an_edit_survives_a_killed_server(take):
    with ava_edit(take) as (process, client):
        first = client.get("/api/workspace").json()["first"]["id"]
        url = f"/api/documents/{client.post(f'/api/files/{first}').json()['id']}"
        added = {"kind": "portamento", "after": {"start_s": 4.0, "end_s": 4.25}}
        saved = client.post(f"{url}/correct", json=added).json()["portamenti"]
        assert 4.25 in [portamento["end_s"] for portamento in saved]
    with ava_edit(take) as (process, client):
        assert client.get(url).json()["portamenti"] == saved
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[0]
        assert process.returncode == 0


def test_it_listens_on_loopback_and_gives_way_on_a_taken_port(monkeypatch, capsys):
    with server.listen(0) as taken:
        address, port = taken.getsockname()
        assert (taken.family, address) == (socket.AF_INET, "127.0.0.1")
        assert main(["edit", "--no-browser", f"--port={port}"]) == 1
        assert f"cannot listen on port {port}" in capsys.readouterr().err
        monkeypatch.setattr(server, "USUAL_PORT", port)
        with server.listen(None) as other:
            assert other.getsockname()[1] != port


@pytest.mark.parametrize(
    ("argument", "status", "words"),
    [
        ("missing.wav", 1, "no such file"),
        ("empty.wav", 1, "is empty"),
        ("--port=70000", 2, "--port"),
        ("--output=empty.wav", 2, "Name a folder"),
    ],
)
def test_bad_arguments_end_in_the_terminal(argument, status, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.wav").touch()
    assert main(["edit", "--no-browser", argument]) == status
    assert words in capsys.readouterr().err


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert main(["edit"]) == 1
    assert "[editor]" in capsys.readouterr().err
