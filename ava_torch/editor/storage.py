"""The results folder: where the editor keeps analyses, uploads and scores."""

import filecmp
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from ava_torch.core.errors import AvaError, file_error
from ava_torch.io.atomic import atomic_path
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.paths import FileState, state_of
from ava_torch.store.origin import origin_of, shaping_path
from ava_torch.store.provenance import file_digest, read_saved
from ava_torch.store.recordings import UPLOADS

# Hidden, so that commands that read the folder take each performance once, with its corrections.
_SCORES = ".scores"
_LONGEST_NAME_BYTES = 200
_FORBIDDEN = re.compile(r'[\x00-\x1f/\\:*?"<>|]' if os.name == "nt" else r"[\x00-\x1f/\\]")


def safe_name(name: str) -> str:
    """An uploaded file's name, as one visible file that this system can store."""
    name = _FORBIDDEN.sub("_", name).strip(". ") or "upload"
    return name.encode(errors="replace")[-_LONGEST_NAME_BYTES:].decode(errors="ignore").lstrip(".")


class Rank(NamedTuple):
    """Of one performance's analyses, the editor opens the one that ranks highest."""

    is_corrected: bool
    is_shaped: bool
    is_of_part: bool


def rank_of(analysis: Path, part: str) -> Rank:
    is_corrected = _is_corrected(state_of(analysis))
    return Rank(is_corrected, shaping_path(analysis).exists(), origin_of(analysis).part == part)


@lru_cache(maxsize=2**14)
def _is_corrected(analysis: FileState) -> bool:
    """Whether it holds corrections, and is not a run's copy of them."""
    with suppress(AvaError):
        return origin_of(analysis.path).edited and not read_saved(analysis.path).sealed
    return False


def copy_of(upload: Path, candidates: Iterable[Path]) -> Path | None:
    """The saved analysis that was dropped onto the page, if it is one of these."""
    return next((p for p in candidates if p.is_file() and filecmp.cmp(upload, p, False)), None)


def free_path(folder: Path, name: str) -> Path:
    """``take.wav.ava.json`` or, if that is another's, ``take.wav (2).ava.json`` and so on."""
    stem = name.removesuffix(ANALYSIS_SUFFIX)
    stems = (f"{stem} ({number})" if number > 1 else stem for number in count(1))
    paths = (folder / f"{own}{ANALYSIS_SUFFIX}" for own in stems)
    return next(path for path in paths if not os.path.lexists(path))


def keep_upload(folder: Path, upload: Path, digest: str) -> Path:
    """Copy an upload into the folder, as the browser does not say where its original is."""
    path = folder / UPLOADS / digest[:16] / upload.name
    with atomic_path(path) as partial:
        shutil.copyfile(upload, partial)
    return path


class ScorePart(NamedTuple):
    """One player of a score that is kept in the results folder, counted from 1."""

    score: Path
    number: int = 1

    @property
    def analysis(self) -> Path:
        """Where the work on it is saved."""
        part = f".part{self.number}" if self.number > 1 else ""
        return Path(f"{self.score}{part}{ANALYSIS_SUFFIX}")


def kept_score(folder: Path, score: Path, movement: int | None = None) -> Path | None:
    """The folder's copy of a score, under whatever name it was first opened."""
    return _score_in(_home_of(folder, score, movement))


def keep_score(folder: Path, score: Path, movement: int | None = None) -> Path:
    copy = _home_of(folder, score, movement) / safe_name(score.name)
    with atomic_path(copy) as partial:
        shutil.copyfile(score, partial)
    return copy


def _home_of(folder: Path, score: Path, movement: int | None) -> Path:
    """A movement that is opened by itself has its own copy, and so its own work."""
    suffix = f"-movement{movement}" if movement else ""
    return folder / _SCORES / (file_digest(score)[:16] + suffix)


def movement_of(kept: Path) -> int | None:
    """The movement for which a copy of a score is kept, or ``None`` for the whole score."""
    found = re.search(r"-movement(\d+)$", kept.parent.name)
    return int(found[1]) if found else None


def scores_in(folder: Path) -> list[Path]:
    """The analyses of the parts that have been opened."""
    return sorted((folder / _SCORES).glob(f"*/[!.]*{ANALYSIS_SUFFIX}"))


def part_of(analysis: Path) -> ScorePart | None:
    if analysis.parent.parent.name != _SCORES or not (score := _score_in(analysis.parent)):
        return None
    number = re.search(r"\d+", analysis.name.removeprefix(score.name))
    return ScorePart(score, int(number[0]) if number else 1)


def _score_in(home: Path) -> Path | None:
    return next((p for p in home.glob("[!.]*") if not p.name.endswith(ANALYSIS_SUFFIX)), None)


def check_writable(folder: Path) -> None:
    """Check at the start that work can be saved, without creating the folder."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        TemporaryFile(dir=nearest).close()
    except OSError as error:
        cause = f"cannot be written ({error.strerror})"
        raise file_error(folder, cause, "Choose another folder for your work, with -o") from None
