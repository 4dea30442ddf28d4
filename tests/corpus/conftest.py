import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ava_torch.cli.main import main

SAMPLE_RATE = 16000


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def record():
    """Write a note that slides up three semitones into a vibrato."""

    def write(path, rate_hz=6.0, extent_st=0.4, duration_s=2.0, sample_rate=SAMPLE_RATE):
        times_s = np.arange(round(duration_s * sample_rate)) / sample_rate
        slide = 3 / (1 + np.exp(-30 * (times_s - 0.45)))
        vibrato = extent_st * np.sin(2 * np.pi * rate_hz * (times_s - 0.9).clip(0))
        phase = 2 * np.pi * np.cumsum(330 * 2 ** ((slide + vibrato) / 12)) / sample_rate
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, sum(0.3 * np.sin(k * phase) / k for k in (1, 2, 3)), sample_rate)
        return Path(path)

    return write


@pytest.fixture(scope="session")
def analyze():
    """`ava analyze` in this process unless told otherwise; gives its exit status."""

    def run(*arguments):
        where = [] if {"--workers", "--scheduler"} & set(arguments) else ["--workers", "1"]
        return main(["analyze", *map(str, arguments), *where])

    return run


@pytest.fixture(scope="session")
def rows():
    def read(path):
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def assert_same_results():
    """Equal analyses in two folders, but for the rounding that differs between batch shapes."""

    def check(first, second):
        names = sorted(path.relative_to(first) for path in Path(first).rglob("*.ava.json"))
        assert names
        assert names == sorted(p.relative_to(second) for p in Path(second).rglob("*.ava.json"))
        for name in names:
            one, other = (json.loads((Path(f) / name).read_bytes()) for f in (first, second))
            assert one["pitch"]["f0_hz"] == pytest.approx(other["pitch"]["f0_hz"], rel=1e-3)
            for kind in ("notes", "vibratos", "portamenti"):
                for event, twin in zip(one[kind], other[kind], strict=True):
                    for key, value in event.items():
                        is_measure = isinstance(value, float | list)
                        same = pytest.approx(value, rel=5e-3, abs=1e-3) if is_measure else value
                        assert twin[key] == same, (name, key)

    return check
