"""A score: what is written, the order in which it is played, and the notes that then sound."""

from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.written import Bar, Marking, WrittenNote

__all__ = ["Bar", "Marking", "Part", "Score", "ScoreNote", "WrittenNote"]
