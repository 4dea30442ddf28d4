"""Where the shipped checkpoints and styles are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped_path(name: str) -> Path:
    """A file of ``checkpoints/``, which a wheel keeps inside the package and a clone beside it."""
    inside = _PACKAGE / "checkpoints"
    return (inside if inside.is_dir() else _PACKAGE.parent / "checkpoints") / name
