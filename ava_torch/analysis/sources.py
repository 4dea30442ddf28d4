"""A recording's score and its picture, with which one input may give several analyses."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ava_torch.analysis.result import Result
from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.settings import Settings
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.text import read_bytes
from ava_torch.video.box import Box

if TYPE_CHECKING:
    import torch

    from ava_torch.analysis.load import Loader, OnProgress
    from ava_torch.analysis.score import Cast

_LOG = logging.getLogger(__name__)
_VIDEO_SUFFIXES = {".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".webm"}


@dataclass(frozen=True, kw_only=True)
class Sources:
    """How to use a score or the video, or both.

    Attributes:
        score: A MIDI or MusicXML file of the piece. It need not be aligned, and the performance
            may leave out repeats or be an excerpt.
        part: Analyse only this pitched part of the score, from 1, as the soloist.
        video: Whether to take vibrato from the left hand's motion.
        hands: Each player's left hand in the first frame; by default one hand is looked for.
        note_detector: ``autocorrelation`` or ``spectral``: judge each written note's pitch by that
            baseline, in place of the usual vibrato method.
        motion_detector: ``autocorrelation`` or ``svm``.
        movement: Follow only this movement of the score, from 1. By default it is found.

    Examples:
        >>> from pathlib import Path
        >>> (result,) = Sources(score=Path("plain.mid")).analyze("erhu.wav")
        >>> result.analysis.match.notes[0].bar
        '1'
    """

    score: Path | None = None
    part: int | None = None
    video: bool = False
    hands: tuple[Box, ...] = ()
    note_detector: str | None = None
    motion_detector: str = "autocorrelation"
    movement: int | None = None

    def __post_init__(self) -> None:
        if not (self.score or self.video):
            raise UsageError("give a score or use the video, or both.")
        if self.note_detector not in (None, "autocorrelation", "spectral"):
            raise UsageError(f"unknown note detector {self.note_detector!r}.")
        if self.motion_detector not in ("autocorrelation", "svm"):
            raise UsageError(f"unknown motion detector {self.motion_detector!r}.")
        if self.note_detector and not self.score:
            raise UsageError("--note-detector judges written notes. Add --score.")
        if self.part is not None and not self.score:
            raise UsageError("--part chooses among the parts of a score. Add --score.")
        if self.movement is not None and not self.score:
            raise UsageError("--movement chooses among the movements of a score. Add --score.")
        if self.hands and not self.video:
            raise UsageError("--hand is a place in the picture. Add --video.")

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that are read besides the input."""
        return (self.score,) if self.score else ()

    def accepts(self, path: Path) -> bool:
        """Whether to analyse a file that was found in a folder."""
        from ava_torch.io.kinds import Kind, kind_of
        from ava_torch.store.origin import origin_of

        if self.video:
            return path.suffix.lower() in _VIDEO_SUFFIXES
        kind, cast = kind_of(path), cast_of(self)
        if kind == Kind.AUDIO or cast is None or len(cast.parts) > 1:
            return kind == Kind.AUDIO
        is_own = kind == Kind.ANALYSIS and origin_of(path).part in ("", soloist_of(self))
        return is_own or kind == Kind.PITCH_TABLE

    def suffixes(self) -> list[str]:
        """The suffixes, such as ``.part1``, that distinguish the results of one input, in order."""
        if (cast := cast_of(self)) is None:
            several = len(self.hands) > 1
            return [f".hand{n + 1}" for n in range(len(self.hands))] if several else [""]
        if (parts := len(cast.parts)) < len(self.hands):
            raise UsageError(
                f"there are {len(self.hands)} hands, but {self.score} has {parts} parts."
            )
        return [f".part{number}" for number in cast.parts]

    def fingerprint(self) -> dict[str, Any]:
        """Everything here that affects the results, as plain JSON."""
        return {
            "score": self.score and hashlib.sha256(read_bytes(self.score)).hexdigest(),
            **({"part": self.part} if self.score else {}),
            **({"movement": self.movement} if self.movement else {}),
            "video": self.video,
            "hands": [list(box) for box in self.hands],
            "note_detector": self.note_detector,
            "motion_detector": self.motion_detector,
        }

    def analyze(
        self,
        path: str | Path,
        settings: Settings | None = None,
        device: torch.device | str = "cpu",
        reading: ReadOptions = DEFAULT_OPTIONS,
        *,
        ignore_corrections: bool = False,
    ) -> list[Result]:
        """The results of one recording or video, in the order of `suffixes`.

        The soloist's result starts from the recording's corrected analysis, as in `analyze`.
        """
        from ava_torch.analysis.load import Loader
        from ava_torch.store.results import Results

        corrected = None
        if has_soloist(self) and not ignore_corrections:
            corrected, remark, _ = Results().correction(Path(path), reading, soloist_of(self))
            if remark:
                _LOG.warning(remark)
        loader = Loader(settings=settings, reading=reading, device=device)
        return results_of(self, Path(path), loader, corrected)


@dataclass(frozen=True, kw_only=True)
class SoloistSources(Sources):
    """A score of which only the soloist is wanted. The result has the plain name of its input."""

    def suffixes(self) -> list[str]:
        return [""]


def cast_of(sources: Sources | None) -> Cast | None:
    from ava_torch.analysis.score import read_cast

    if sources is None or not sources.score:
        return None
    return read_cast(Path(sources.score), sources.part, sources.movement)


def has_soloist(sources: Sources | None) -> bool:
    """Whether a result starts from the ordinary analysis, and so from a person's corrections."""
    return isinstance(sources, SoloistSources) or bool((cast := cast_of(sources)) and cast.soloist)


def soloist_of(sources: Sources | None) -> str:
    """The soloist's part as the names of results have it, such as ``part1``; or else nothing."""
    cast = cast_of(sources)
    return f"part{cast.soloist}" if cast and cast.soloist else ""


def results_of(
    sources: Sources,
    path: Path,
    loader: Loader,
    corrected: Path | None = None,
    heard: OnProgress | None = None,
) -> list[Result]:
    """`Sources.analyze`, for a caller who has already looked for the corrections."""
    from ava_torch.analysis.score import analyze_parts, judged_by_note

    if sources.video:
        from ava_torch.video.frames import open_video

        video = open_video(path)
        if sources.score and not video.has_sound:
            raise file_error(path, "has no sound to align the score to", "Leave out --score")
    cast, is_solo = cast_of(sources), isinstance(sources, SoloistSources)
    parts = (
        analyze_parts(path, cast, loader, corrected, heard, soloist_only=is_solo) if cast else []
    )
    if sources.note_detector:
        parts = [judged_by_note(part, sources.note_detector) for part in parts]
    if not sources.video:
        return list(map(Result, parts))
    from ava_torch.analysis.video import analyze_video

    return analyze_video(video, sources.hands, sources.motion_detector, loader, parts)
