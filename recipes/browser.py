"""An editor in this process and a headless Chromium to drive it, for recipes and tests."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, sync_playwright

from ava_torch.editor.server import Server, listen, url_of
from ava_torch.editor.workspace import Workspace

LAPTOP = {"width": 1366, "height": 720}

_QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


@contextmanager
def serving(workspace: Workspace) -> Iterator[str]:
    """Serve on a free port, and yield the address."""
    with listen(0) as listener:
        server = Server(workspace, listener)
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            yield url_of(listener)
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    if (program := shutil.which("chromium")) is None:
        raise SystemExit("This needs Chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*_QUIET, *flags])


def save_screenshot(png: bytes, path: Path) -> None:
    """With few colours, so that the file is small."""
    image = Image.open(BytesIO(png)).convert("RGB")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"Wrote {path.name}, {path.stat().st_size // 1000} kB.")
