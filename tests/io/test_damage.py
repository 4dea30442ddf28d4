"""Whatever happens to a file, a reader gives a sound value or our own error.

Each test also counts what was read and what was refused, so a reader that refuses every file fails.
"""

import io
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import example, given, settings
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
NO_DAMAGE = [(0.0, 0, b"")]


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
    """The readers that accept the file, or "refused" if none does."""
    kind_of(path)
    accepted = []
    with suppress(AvaError):
        assert_sound(curve := read_pitch_table(path))
        if curve.voiced.any():
            accepted.append("curve")
    with suppress(AvaError):
        assert_sound(read_analysis(path).pitch)
        accepted.append("analysis")
    with suppress(AvaError):
        regions = read_labels(path)
        assert all(-1 < region.start_s < region.end_s < 1e8 for region in regions)
        if regions:
            accepted.append("labels")
    return accepted or ["refused"]


def test_damaged_text(samples, path):
    outcomes = Counter()

    @settings(max_examples=400)
    @given(st.sampled_from(range(len(samples))), EDITS)
    @example(0, NO_DAMAGE)
    def read_damaged(sample, edits):
        path.write_bytes(damage(samples[sample], edits))
        outcomes.update(read_in_every_way(path))

    read_damaged()
    assert outcomes["analysis"]
    assert min(outcomes[name] for name in ("curve", "labels", "refused")) >= 5, outcomes


def test_any_numbers(path):
    outcomes = Counter()

    @settings(max_examples=200)
    @given(st.lists(st.lists(st.floats() | st.floats(0, 0.1) | st.floats(50, 500), max_size=4)))
    @example([[0.0, 440.0], [0.01, 441.0], [0.02, 442.0]])
    @example([[1.0, 2.0, 1.0], [3.0, 3.5, 0.5]])
    @example([[0.0, 1e300], [0.01, 1e300]])
    def read_numbers(rows):
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        outcomes.update(read_in_every_way(path))

    read_numbers()
    assert outcomes.keys() == {"curve", "labels", "refused"}


@pytest.mark.parametrize("container", ["WAV", "AIFF", "FLAC", "OGG", "MP3"])
def test_damaged_audio(path, container):
    soundfile.write(file := io.BytesIO(), np.sin(np.arange(2000)) / 2, 8000, format=container)
    outcomes = Counter()

    @settings(max_examples=20)
    @given(EDITS)
    @example(NO_DAMAGE)
    @example([(0.0, 10**6, b"nan")])
    def read_damaged(edits):
        # Headers are short, so crowd the damage towards them.
        path.write_bytes(damage(file.getvalue(), [(at**4, *rest) for at, *rest in edits]))
        try:
            samples = read_audio(path).mono()
        except AvaError:
            outcomes["refused"] += 1
        else:
            assert samples.isfinite().all()
            outcomes["the tone"] += bool(0.4 < samples.abs().max() < 0.7)

    read_damaged()
    assert min(outcomes["the tone"], outcomes["refused"]) > 0, outcomes
