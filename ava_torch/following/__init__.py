"""Following a performance onto its score, and the table of its notes.

`follow` gives an analysis a `Match`, which is saved with it. `pin` corrects a match, `describe`
puts it into words, and `note_rows` gives the rows of ``notes.csv``, with or without a match.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ava_torch.core.match import (
    Departure,
    HeardOctave,
    Match,
    MatchedNote,
    OctaveMend,
    Pin,
    PlayedPassage,
    UnmatchedPassage,
)
from ava_torch.following.departures import describe
from ava_torch.following.follower import as_played, is_match_of, pin
from ava_torch.following.rows import NoteRow, note_rows, rows_of_events

if TYPE_CHECKING:
    from ava_torch.analysis.following import follow

__all__ = [
    "Departure",
    "HeardOctave",
    "Match",
    "MatchedNote",
    "NoteRow",
    "OctaveMend",
    "Pin",
    "PlayedPassage",
    "UnmatchedPassage",
    "as_played",
    "describe",
    "follow",
    "is_match_of",
    "note_rows",
    "pin",
    "rows_of_events",
]


def __getattr__(name: str) -> Any:
    # `follow` derives an analysis again, so it lives in the package above, which imports this one.
    if name == "follow":
        return import_module("ava_torch.analysis.following").follow
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
