"""A recording's score and its picture, with which one input may give several analyses."""

from __future__ import annotations

import hashlib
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


_VIDEO_SUFFIXES = {".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".webm"}


@dataclass(frozen=True, kw_only=True)
class Sources:
    """How to use a score or the video, or both.

    Attributes:
        score: A MIDI or MusicXML file of what is played. It need not be aligned.
        video: Whether to take vibrato from the left hand's motion.
        hands: Each player's left hand in the first frame; by default one hand is looked for.
        note_detector: ``autocorrelation`` or ``spectral``: judge each written note's pitch by that
            baseline, in place of the usual vibrato method.
        motion_detector: ``autocorrelation`` or ``svm``.
    """

    score: Path | None = None
    video: bool = False
    hands: tuple[Box, ...] = ()
    note_detector: str | None = None
    motion_detector: str = "autocorrelation"

    def __post_init__(self) -> None:
        if not (self.score or self.video):
            raise UsageError("give a score or use the video, or both.")
        if self.note_detector not in (None, "autocorrelation", "spectral"):
            raise UsageError(f"unknown note detector {self.note_detector!r}.")
        if self.motion_detector not in ("autocorrelation", "svm"):
            raise UsageError(f"unknown motion detector {self.motion_detector!r}.")
        if self.note_detector and not self.score:
            raise UsageError("--note-detector judges written notes. Add --score.")
        if self.hands and not self.video:
            raise UsageError("--hand is a place in the picture. Add --video.")

    @property
    def files(self) -> tuple[Path, ...]:
        """What is read besides the input."""
        return (self.score,) if self.score else ()

    def accepts(self, path: Path) -> bool:
        """Whether a file that was found in a folder is meant."""
        from ava_torch.io.kinds import Kind, kind_of

        return path.suffix.lower() in _VIDEO_SUFFIXES if self.video else kind_of(path) == Kind.AUDIO

    def suffixes(self) -> list[str]:
        """What tells the results of one input apart in their names, in order."""
        if not self.score:
            several = len(self.hands) > 1
            return [f".hand{n + 1}" for n in range(len(self.hands))] if several else [""]
        from ava_torch.analysis.score import read_parts

        if (parts := len(read_parts(self.score))) < len(self.hands):
            raise UsageError(
                f"there are {len(self.hands)} hands, but {self.score} has {parts} parts."
            )
        return [f".part{n + 1}" for n in range(parts)]

    def fingerprint(self) -> dict[str, Any]:
        """All that decides the results, as plain JSON."""
        return {
            "score": self.score and hashlib.sha256(read_bytes(self.score)).hexdigest(),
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
    ) -> list[Result]:
        """The results of one recording or video, in the order of `suffixes`."""
        settings = settings or Settings()
        parts, heard = [], []
        if self.video:
            from ava_torch.video.frames import open_video

            video = open_video(Path(path))
            if self.score and not video.has_sound:
                raise file_error(path, "has no sound to align the score to", "Leave out --score")
        if self.score:
            from ava_torch.analysis.score import analyze_parts, hear_parts

            parts = hear_parts(path, self.score, device, reading)
            heard = analyze_parts(parts, settings, self.note_detector)
        if not self.video:
            return list(map(Result, heard))
        from ava_torch.analysis.load import Loader
        from ava_torch.analysis.video import analyze_video

        loader = Loader(settings=settings, reading=reading, device=device)
        return analyze_video(video, self.hands, self.motion_detector, loader, parts, heard)
