"""Take docs/images/editor.png: the editor on the demo phrase.

python -m recipes.figures.editor
"""

import tempfile
from contextlib import chdir
from pathlib import Path

from ava_torch.demo.recordings import render_melody
from ava_torch.editor.workspace import Workspace
from ava_torch.io.analysis import read_analysis
from recipes.browser import chromium, save_screenshot, serving

PICTURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "editor.png"
_KEPT = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        render_melody(Path())
        workspace = Workspace(Path("ava-results"), Path("erhu.wav"))
        with serving(workspace) as url, chromium() as browser:
            page = browser.new_page(
                viewport={"width": 1366, "height": 768}, device_scale_factor=1.5
            )
            page.goto(url)
            page.click("#tabs [value=vibrato]")
            for _ in range(_KEPT):
                page.keyboard.press("Enter")
            vibratos = read_analysis("ava-results/erhu.wav.ava.json").vibratos[: 2 * _KEPT + 1]
            longest = max(vibratos, key=lambda vibrato: vibrato.end_s - vibrato.start_s)
            page.locator("#events .event").nth(vibratos.index(longest)).click()
            page.get_by_text("Saved in").wait_for()
            page.wait_for_timeout(1000)  # For the pitch axis to come to rest.
            save_screenshot(page.screenshot(), PICTURE)


if __name__ == "__main__":
    main()
