"""What `make docs` adds to these pages: the README, the cards, and a reference from docstrings."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
CARDS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("checkpoints/*.md"))
PACKAGES = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
_LINK = re.compile(r"\[([^][]*)\]\((?!http|#)([^)#]+)(#[^)]*)?\)")


def on_config(config: MkDocsConfig) -> None:
    reference = [{package: f"reference/{package}.md"} for package in PACKAGES]
    config.nav += [{"Reference": ["api.md", *reference]}, {"Model cards": CARDS}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {_place(name): (ROOT / name).read_text("utf-8") for name in ("README.md", *CARDS)}
    pages |= {f"reference/{name}.md": f"# `{name}`\n\n::: {name}\n" for name in PACKAGES}
    for place, text in pages.items():
        files.append(File.generated(config, place, content=text))


def on_page_markdown(markdown: str, page: Page, files: Files, **_: object) -> str:
    """Links are written for the repository. One to a source file becomes its plain text."""
    here = page.file.src_uri
    source = "README.md" if here == "index.md" else here if here in CARDS else f"docs/{here}"

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[2]))
        if (ROOT / target).exists() and not files.get_file_from_path(_place(target)):
            return link[1]
        path = posixpath.relpath(_place(target), posixpath.dirname(here) or ".")
        return f"[{link[1]}]({path}{link[3] or ''})"

    return _LINK.sub(moved, markdown)


def _place(path: str) -> str:
    return "index.md" if path == "README.md" else path.removeprefix("docs/")
