import shutil

import httpx
import pytest
import torch

from ava_torch.analysis.load import Loader
from ava_torch.core.curve import PitchCurve
from ava_torch.core.settings import Settings
from ava_torch.core.units import HOP_S
from ava_torch.editor.workspace import Workspace
from ava_torch.io.audio.files import Audio, write_audio
from ava_torch.io.results import Results
from ava_torch.synthesis import synthesize
from recipes.browser import serving


@pytest.fixture(scope="session")
def phrase():
    """Twice, with a rest between: A4 with a 6 Hz vibrato, a slide at 2 s, C5 with one of 5 Hz."""
    times_s = torch.arange(round(10 / HOP_S)) * HOP_S % 5

    def vibrato(start_s, end_s, rate_hz, extent_st):
        modulation = extent_st * torch.sin(2 * torch.pi * rate_hz * (times_s - start_s))
        return modulation * ((times_s > start_s) & (times_s < end_s))

    slide = 3 * torch.sigmoid(35 * (times_s - 2))
    pitch_midi = 69 + slide + vibrato(0.6, 1.6, 6, 0.4) + vibrato(2.6, 3.6, 5, 0.25)
    return PitchCurve.from_midi(pitch_midi, (times_s > 0.3) & (times_s < 4.5), HOP_S)


@pytest.fixture(scope="session")
def _recording(phrase, tmp_path_factory):
    path = tmp_path_factory.mktemp("audio") / "take.wav"
    write_audio(path, Audio(synthesize(phrase, 16000)[None], 16000))
    return path


@pytest.fixture
def take(_recording, tmp_path):
    """The phrase as a recording of this test's own."""
    return shutil.copyfile(_recording, tmp_path / "take.wav")


@pytest.fixture
def results(tmp_path):
    return tmp_path / "ava-results"


@pytest.fixture
def workspace(results):
    """Start a run of the editor. The papers' methods keep these tests apart from the weights."""
    settings = Settings(vibrato="tree", portamento="rules")

    def start(target=None, **options):
        return Workspace(results, target, Loader(settings=settings, results=Results(), **options))

    return start


@pytest.fixture
def client(workspace, take):
    """A client of a real server that was started on the recording."""
    with serving(workspace(take)) as url, httpx.Client(base_url=url, trust_env=False) as client:
        client.timeout = 120
        yield client
