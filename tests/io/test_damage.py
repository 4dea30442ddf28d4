"""Whatever happens to a file, a reader gives a sound value or our own error."""

import io
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve
from ava_torch.io import export_analysis, read_analysis, read_audio, read_labels, read_pitch_table
from ava_torch.io.analysis import analysis_to_json
from ava_torch.io.kinds import kind_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIECES = [b"", b"\n", b",", b'"', b"-", b"\0", b"\xff", b"nan", b"inf", b"1e308", b"e99", b"null"]
PIECES += [b"9" * 400, b"[]", b"{}", b"\t", b" ", b"0", b":", b"true"]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 8, 10**6]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def samples(analysis, tmp_path_factory):
    short = replace(analysis, pitch=analysis.pitch.crop(290, 305))
    paths = export_analysis(short, tmp_path_factory.mktemp("samples") / "a")
    crepe = b"time,midi,confidence\n0.00,60.1,0.9\n0.01,60.2,0.1\n0.02,60.3,1\n"
    layer = b'<sv><model sampleRate="8000" type="sparse" dimensions="2"/><point frame="80"/></sv>'
    return [analysis_to_json(short).encode(), crepe, layer, *(path.read_bytes() for path in paths)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "file"


def damage(content, edits):
    for where, length, piece in edits:
        at = int(where * len(content))
        content = content[:at] + piece + content[at + length :]
    return content


def assert_sound(curve: PitchCurve):
    assert curve.f0_hz.isfinite().all()
    assert (curve.f0_hz >= 0).all()
    assert 0 < curve.hop_s <= 0.1
    assert np.isfinite(curve.start_s)


def read_in_every_way(path):
    kind_of(path)
    with suppress(AvaError):
        assert_sound(read_pitch_table(path))
    with suppress(AvaError):
        assert_sound(read_analysis(path).pitch)
    with suppress(AvaError):
        assert all(-1 < region.start_s < region.end_s < 1e8 for region in read_labels(path))


@settings(max_examples=400)
@given(st.integers(0, 13), EDITS)
def test_damaged_text(samples, path, sample, edits):
    path.write_bytes(damage(samples[sample], edits))
    read_in_every_way(path)


@settings(max_examples=200)
@given(st.lists(st.lists(st.floats() | st.floats(0, 0.1) | st.floats(50, 500), max_size=4)))
def test_any_numbers(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    read_in_every_way(path)


@settings(max_examples=100)
@given(st.sampled_from(["WAV", "AIFF", "FLAC", "OGG", "MP3"]), EDITS)
def test_damaged_audio(path, container, edits):
    soundfile.write(file := io.BytesIO(), np.sin(np.arange(2000)) / 2, 8000, format=container)
    # Headers are short, so crowd the damage towards them.
    path.write_bytes(damage(file.getvalue(), [(at**4, *rest) for at, *rest in edits]))
    with suppress(AvaError):
        assert read_audio(path).mono().isfinite().all()
