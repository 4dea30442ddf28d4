"""How the editor keeps up with a 10-minute recording, beside a 1-minute one.

python -m recipes.benchmarks.editor
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from playwright.sync_api import Page

from ava_torch.editor.workspace import Workspace
from ava_torch.io.audio.files import read_audio, write_audio
from recipes.browser import LAPTOP, chromium, serving
from recipes.datasets import data_root

# Zoom from everything down to a second and out again while panning, and time each frame.
_SWEEP = """async () => {
  const { state } = await import("/static/js/store.js");
  const { show } = await import("/static/js/viewport.js");
  const whole_s = state.doc.span.end_s, stamps = [];
  for (let i = 0; i <= 180; i++) {
    const size_s = whole_s ** Math.abs(1 - i / 90);
    show(((whole_s - size_s) * i) / 180, size_s);
    stamps.push(await new Promise(requestAnimationFrame));
  }
  return (1000 * 180) / (stamps.at(-1) - stamps[0]);
}"""

# From moving an edge until its parameters are on the page and on the disk.
_CORRECT = """async () => {
  const { commit, nudge } = await import("/static/js/corrections.js");
  const { settled } = await import("/static/js/document.js");
  const start = performance.now();
  nudge("end_s", -0.005);
  commit();
  await settled();
  return performance.now() - start;
}"""


def _measure(page: Page, url: str) -> tuple[float, float, float]:
    start_s = time.perf_counter()
    page.goto(url)
    page.click("#tabs [value=portamento]", timeout=300_000)
    opening_s = time.perf_counter() - start_s
    frame_rate = page.evaluate(_SWEEP)
    delays_ms = []
    for _ in range(11):
        page.keyboard.press("ArrowRight")
        delays_ms.append(page.evaluate(_CORRECT))
    return opening_s, frame_rate, median(delays_ms)


def main() -> None:
    audio = read_audio(data_root() / "erhu" / "二胡.mp3")
    minute = audio.samples[:, : 60 * audio.sample_rate]
    print("minutes  opening (s)  zoom and pan (frames/s)  correction (ms)")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for minutes in (1, 10):
            path = Path(folder, f"{minutes}.wav")
            write_audio(path, replace(audio, samples=minute.repeat(1, minutes)))
            with serving(Workspace(Path(folder), path)) as url:
                opening_s, frame_rate, delay_ms = _measure(browser.new_page(viewport=LAPTOP), url)
            print(f"{minutes:7} {opening_s:12.1f} {frame_rate:24.0f} {delay_ms:16.0f}")


if __name__ == "__main__":
    main()
