"""The commands and snippets of the docs run as written, and their links lead somewhere."""

import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from ava_torch.cli.main import _parse, main
from ava_torch.io import Audio, export_analysis, read_analysis, read_audio, write_audio

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("checkpoints/*.md")),
]
TAKES = ["take1.wav", "more.flac", "recordings/erhu/a.wav", "recordings/violin/b.wav"]
# These wait for a person, or need a cluster or files of another kind: only their flags are checked.
ONLY_PARSED = re.compile(r"^ava edit|--scheduler|--score (?!ava-demo)|--video|--hand|--processes")
NEEDS_MORE = re.compile(r"dask_jobqueue|Sources\(|track_parts")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    return [text for language, text in found if language in languages]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the pages take the reader to have, all made from the demo."""
    folder = tmp_path_factory.mktemp("reader")
    assert main(["demo", "-o", str(folder / "ava-demo")]) == 0
    audio = read_audio(folder / "ava-demo" / "erhu.wav")
    for number, name in enumerate(TAKES):
        part = audio.samples[:, number * audio.sample_rate : (number + 7) * audio.sample_rate]
        write_audio(folder / name, Audio(part, audio.sample_rate))
    assert main(["analyze", str(folder / "take1.wav"), "-o", str(folder / "ava-results")]) == 0
    analysis = read_analysis(folder / "ava-results" / "take1.wav.ava.json")
    export_analysis(analysis, folder / "take1.wav", ["textgrid", "curve"])
    (folder / "take1.wav.pitch.csv").rename(folder / "pitch.csv")
    labels = "".join(f"{v.start_s},{v.end_s}\n" for v in analysis.vibratos)
    for place in (folder, folder / "labels", folder / "labelled"):
        place.mkdir(exist_ok=True)
        (place / "take1_vibratos.csv").write_text("start,end\n" + labels)
    shutil.copy(folder / "take1.wav", folder / "labelled")
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    for line in re.findall(r"^ava .*", "".join(blocks(page, "sh")), re.M):
        words = shlex.split(line, comments=True)[1:]
        if ONLY_PARSED.search(line):
            _parse(words)
        else:
            assert main(words + ["--steps", "2"] * (words[0] in ("train", "instrument"))) == 0, line
    names = {"__name__": "__main__"}
    for snippet in blocks(page, "python"):
        code = compile(snippet, page.name, "exec")
        if not NEEDS_MORE.search(snippet):
            exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_recipes_exist(page):
    text = page.read_text("utf-8")
    targets = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    targets += [
        ROOT / f"{m.replace('.', '/')}.py" for m in re.findall(r"-m (recipes[\w.]*\w)", text)
    ]
    assert [target for target in targets if not target.exists()] == []
    assert not re.search(r"^ava ", "".join(blocks(page, "")), re.M), "mark the block as sh"


def test_the_api_page_lists_exactly_the_public_names():
    rows = re.findall(
        r"^\| `([\w.]+)` \| (.*?) \|", (ROOT / "docs/api.md").read_text("utf-8"), re.M
    )
    listed = {package: set(re.findall(r"\w+", names)) for package, names in rows}
    packages = (
        ".".join(p.parent.relative_to(ROOT).parts) for p in ROOT.glob("ava_torch/**/__init__.py")
    )
    public = {name: set(getattr(import_module(name), "__all__", ())) for name in packages}
    assert listed == {name: names for name, names in public.items() if names}
