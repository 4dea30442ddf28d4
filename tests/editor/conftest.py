import shutil
from contextlib import ExitStack

import httpx
import pytest
import torch
from playwright.sync_api import expect

from ava_torch.analysis.load import Loader
from ava_torch.core.curve import PitchCurve
from ava_torch.core.settings import Settings
from ava_torch.core.units import HOP_S
from ava_torch.editor.workspace import Workspace
from ava_torch.io.analysis import read_analysis
from ava_torch.io.audio.files import Audio, write_audio
from ava_torch.store.results import Results
from ava_torch.synthesis import synthesize
from recipes.browser import LAPTOP, chromium, serving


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


PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


class Editor:
    """The page, as a user handles it."""

    def __init__(self, page, results):
        self.page, self.results = page, results
        self.rows = page.locator("#events .event")

    def read(self, module, expression):
        """A value from one of the page's modules, `m`, once what is pending has been drawn."""
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        return self.page.evaluate(f"import('/static/js/{module}.js').then((m) => {expression})")

    def state(self, expression):
        return self.read("store", f"m.state.{expression}")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def point(self, time_s, canvas="timeline"):
        x = self.read(canvas, f"(m.lane ?? m.plot).x({time_s})")
        box = self.page.locator(f"#{canvas}").bounding_box()
        return box["x"] + x, box["y"] + 0.7 * box["height"]

    def drag(self, from_s, to_s):
        start, end = self.point(from_s), self.point(to_s)
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()

    def saved(self):
        self.read("document", "m.settled()")
        (path,) = self.results.glob("*.ava.json")
        return read_analysis(path)

    def download(self, name):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=name).click()
        expect(self.page.locator("#progress")).to_be_hidden()
        return download.value

    def drop(self, name, content):
        self.page.evaluate(
            """([name, content]) => {
                const dataTransfer = new DataTransfer();
                dataTransfer.items.add(new File([content], name));
                document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
            }""",
            [name, content],
        )


@pytest.fixture(scope="module")
def browser(program, _recording):
    program("chromium")
    microphone = (
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={_recording}",
    )
    with chromium(*microphone) as browser:
        yield browser


@pytest.fixture
def start(browser, results):
    """Open the page on a workspace. It must raise no error and ask nothing of another host."""
    faults = []
    with ExitStack() as stack:

        def start(workspace):
            url = stack.enter_context(serving(workspace))
            page = stack.enter_context(browser.new_page(viewport=LAPTOP))
            page.set_default_timeout(PATIENCE_MS)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("request", lambda request: url in request.url or faults.append(request.url))
            page.goto(url)
            if workspace.first:
                page.wait_for_selector("#timeline")
            return Editor(page, results)

        yield start
    assert not faults
