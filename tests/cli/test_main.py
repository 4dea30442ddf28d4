import os
import subprocess
import sys

import pytest

import ava_torch
from ava_torch.cli.main import _COMMANDS, main


def test_no_help_page_imports_torch():
    code = f"""
import contextlib, sys
from ava_torch.cli.main import main
for words in [[], *([name] for name in {list(_COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
print("torch" in sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert output.count("usage: ava") == len(_COMMANDS) + 1
    assert output.splitlines()[-1] == "False"


@pytest.mark.parametrize("words", [[], ["nonsense"], ["analyze"]])
def test_wrong_usage_exits_with_2(words):
    with pytest.raises(SystemExit, match="2"):
        main(words)


def test_every_exported_name_loads():
    assert [getattr(ava_torch, name).__name__ for name in ava_torch.__all__] == ava_torch.__all__


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_stops_early_gets_no_traceback(tmp_path, unbuffered):
    (labels := tmp_path / "take_vibratos.csv").write_text("start,end\n1,2\n")
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed_pipe:
        finished = subprocess.run(
            [sys.executable, "-m", "ava_torch", "evaluate", labels, labels],
            stdout=closed_pipe,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert (finished.returncode, finished.stderr) == (141, b"")
