"""Take docs/images/comparison.png: the demo's performances on their score, as the report has them.

python -m recipes.figures.comparison
"""

import tempfile
from contextlib import chdir
from pathlib import Path

from ava_torch.cli.main import main as ava
from ava_torch.demo.recordings import render_study
from recipes.browser import chromium, save_screenshot

PICTURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "comparison.png"
_COMMAND = "compare records --score melody.musicxml --recordings records.csv --quiet"
_MARGIN = 14


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        render_study(Path())
        if ava(_COMMAND.split()):
            raise SystemExit("The comparison failed.")
        with chromium() as browser:
            page = browser.new_page(viewport={"width": 1100, "height": 1400}, device_scale_factor=2)
            page.goto(Path("ava-comparison/report.html").resolve().as_uri())
            key, staves = (page.locator(own).first.bounding_box() for own in (".key", ".staves"))
            area = {
                "x": key["x"] - _MARGIN,
                "y": key["y"] - _MARGIN / 3,
                "width": staves["width"] + 2 * _MARGIN,
                "height": staves["y"] + staves["height"] - key["y"] + _MARGIN,
            }
            save_screenshot(page.screenshot(clip=area), PICTURE)


if __name__ == "__main__":
    main()
