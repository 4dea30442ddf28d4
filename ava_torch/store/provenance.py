"""What a result was made from, and whether anyone has touched it since."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from ava_torch.core.errors import file_error
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.core.shipped import shipped_path
from ava_torch.core.version import __version__
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.paths import real_path
from ava_torch.io.text import decode, read_bytes, read_head, write_text

COPIED_FROM = "corrections_from"
"""The provenance key by which a run's copy of a corrected analysis names the original."""

_SEAL = re.compile(rb'"seal":"([0-9a-f]{64})"')
_BLANK = "0" * 64
_WHITESPACE = b" \t\r\n"


class Saved(NamedTuple):
    """An analysis on disk, and whether it is just as a run wrote it."""

    analysis: Analysis
    sealed: bool

    @property
    def edited(self) -> bool:
        """Whether a person has changed it, in the editor or by editing the file."""
        return self.analysis.edited or ("seal" in self.analysis.provenance and not self.sealed)


def read_saved(path: Path) -> Saved:
    """Read an analysis. A run's copy of corrections that have since been undone is not edited."""
    saved = _read(path)
    original = saved.analysis.provenance.get(COPIED_FROM)
    if saved.sealed and isinstance(original, str):
        with suppress(ValueError):
            if not _read(path.parent / original).edited:
                return Saved(replace(saved.analysis, edited=False), sealed=True)
    return saved


def _read(path: Path) -> Saved:
    from ava_torch.io.analysis import analysis_from_json  # Finding files needs no torch.

    data = read_bytes(path)
    return Saved(analysis_from_json(decode(data, path), path), _is_sealed(data))


def file_digest(path: str | os.PathLike[str]) -> str:
    """The SHA-256 of a file. Dates would mislead: copying changes them, and editing may not."""
    # This raises a clear error for a missing file, and for a pipe, which would block forever.
    read_head(path, 0)
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise file_error(path, f"cannot be read ({error.strerror})", "Check its disk") from error


def method_digest(
    settings: Settings, reading: ReadOptions = DEFAULT_OPTIONS, more: object = None
) -> str:
    """A digest of the settings and the weights, equal for runs that would give the same result."""
    chosen = asdict(settings)
    if "learned" in (settings.vibrato, settings.portamento):
        weights = settings.checkpoint or shipped_path("detector.safetensors")
        chosen["checkpoint"] = file_digest(weights)
    for name in ("melody", "slides"):
        chosen[name] = file_digest(shipped_path(f"{name}.safetensors"))
    method = json.dumps([__version__, chosen, asdict(reading), more], sort_keys=True)
    return hashlib.sha256(method.encode()).hexdigest()


def provenance_of(source: Path, result: Path, source_digest: str, method: str) -> dict[str, Any]:
    """The provenance to store in ``result``."""
    return {
        "ava_version": __version__,
        "input": path_from(result, source),
        "input_sha256": source_digest,
        "method_sha256": method,
    }


def path_from(result: Path, file: Path) -> str:
    """How a result names a file: by a relative path, so that the two can be moved together."""
    file = real_path(file.parent) / file.name
    try:
        return Path(os.path.relpath(file, real_path(result.parent))).as_posix()
    except ValueError:  # On another drive.
        return file.as_posix()


def write_sealed(path: Path, analysis: Analysis) -> None:
    """Write a computed analysis with a digest of its own text, which any later change breaks."""
    from ava_torch.io.analysis import analysis_to_json

    text = analysis_to_json(replace(analysis, provenance={**analysis.provenance, "seal": _BLANK}))
    seal = _digest(text.encode("utf-8", "backslashreplace").translate(None, _WHITESPACE))
    write_text(path, re.sub(f'("seal": ?"){_BLANK}', rf"\g<1>{seal}", text, count=1))


def _is_sealed(data: bytes) -> bool:
    """Whether this is still what ``write_sealed`` wrote, but for indentation and line ends."""
    data = data.translate(None, _WHITESPACE)
    if (seal := _SEAL.search(data)) is None:
        return False
    return (
        _digest(data[: seal.start(1)] + _BLANK.encode() + data[seal.end(1) :]) == seal[1].decode()
    )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
