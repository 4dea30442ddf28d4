"""The commands and snippets of the docs run as written, and their links lead somewhere."""

import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from ava_torch import Sources
from ava_torch.cli.main import _parse, main
from ava_torch.io import read_labels

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("checkpoints/*.md")),
]
# These are not run: the fixture has run the demo, the editor waits for a person, and a cluster
# needs other machines.
ONLY_PARSED = re.compile(r"^ava demo|^ava edit|--scheduler")
NEEDS_A_CLUSTER = "dask_jobqueue"


def blocks(page, *languages):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text("utf-8"), re.S | re.M)
    return [text for language, text in found if language in languages]


@pytest.fixture(scope="module")
def files(copy_demo, tmp_path_factory):
    """All that the pages take the reader to have: the files of the demo."""
    folder = tmp_path_factory.mktemp("reader")
    copy_demo(folder / "ava-demo")
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    for line in re.findall(r"^ *(ava .*)", "".join(blocks(page, "sh")), re.M):
        words = shlex.split(line, comments=True)[1:]
        if ONLY_PARSED.search(line):
            _parse(words)
            assert all(Path(word).exists() for word in words if word.startswith("ava-demo")), line
        else:
            steps = ["--steps", "2"] if words[0] in ("train", "instrument") else []
            assert main(words + steps) == 0, line
    names = {"__name__": "__main__"}
    for snippet in blocks(page, "python"):
        code = compile(snippet, page.name, "exec")
        if NEEDS_A_CLUSTER not in snippet:
            exec(code, names)


def test_the_demos_videos_show_what_its_players_play(files):
    video = files / "ava-demo" / "lesson.mp4"
    (result,) = Sources(video=True).analyze(video)
    labels = read_labels(files / "ava-demo" / "labelled" / "solo_vibratos.csv")
    found = result.analysis.vibratos
    assert [v.start_s for v in found] == pytest.approx([v.start_s for v in labels], abs=0.25)
    assert [v.rate_hz for v in found] == pytest.approx([6.5] * 3, abs=0.2)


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
