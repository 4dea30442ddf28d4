"""Whether a match is good enough to believe. Any music fits some notes of any score."""

from ava_torch.core.records import Analysis
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.following.route import Route

_LEAST_SHARE = 0.5


def check_fit(followed: Analysis, route: Route, written_count: int) -> None:
    """Raise `ScoreMismatch` unless much of the recording, or much of the score, is matched."""
    assert followed.match is not None
    heard = [note for note in followed.match.notes if note.status == "heard"]
    of_score = len({note.id for note in heard}) / written_count
    of_recording = len(heard) / len(followed.notes)
    if max(of_score, of_recording) < _LEAST_SHARE:
        raise ScoreMismatch(f"only {of_recording:.0%} of its notes are found in the score")
