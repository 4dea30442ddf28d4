"""What a score or a video gives for each player."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ava_torch.core.records import Analysis
    from ava_torch.video.hand import HandTrack


@dataclass(frozen=True)
class Result:
    """The analysis of one player, and the track of their hand if it was used.

    Examples:
        >>> (result,) = Sources(score=Path("plain.mid")).analyze("erhu.wav.ava.json")
        >>> result.analysis.match.part, result.hand
        (1, None)
    """

    analysis: Analysis
    hand: HandTrack | None = None
