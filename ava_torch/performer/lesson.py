"""A real performance as a performer learns from it: the decisions that were made, and the curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ava_torch.core.span import Span
from ava_torch.performer.context import Context
from ava_torch.performer.decisions import (
    DECISIONS,
    NAMES,
    PITCH_DECISIONS,
    Decided,
)
from ava_torch.synthesis.controls import PlayedNote


@dataclass(frozen=True, eq=False)
class Lesson:
    """The notes of one or more performances, from `read_lesson`.

    Attributes:
        notes: As they were played.
        context: What a performer reads of them.
        values: The decisions that were made, ``(notes, decisions)``.
        known: Which of those apply to the note and could be measured.
        taught: Which of the known ones are to be learned.
        curves_st: The real pitch against each note's own, ``(notes, frames)``.
        frames: How many of those frames each note has, or 0 if its curve is not to be learned.

    Examples:
        >>> lesson = read_lesson(analyze("erhu.wav.ava.json"))
        >>> len(lesson.values) == len(lesson.notes) > 20
        True
    """

    notes: tuple[PlayedNote, ...]
    context: Context
    values: Tensor
    known: Tensor
    taught: Tensor
    curves_st: Tensor
    frames: Tensor

    @property
    def decided(self) -> Decided:
        return dict(zip(NAMES, self.values.T, strict=True))

    def rows(self, index: Tensor) -> "Lesson":
        """The notes at these indices."""
        notes = tuple(self.notes[i] for i in index.tolist())
        return Lesson(notes, self.context.rows(index), *(x[index] for x in self._tensors))

    def within(self, passages: Sequence[Span]) -> "Lesson":
        """The notes that start in these passages, for holding some back from training."""
        inside = [any(p.start_s <= n.start_s < p.end_s for p in passages) for n in self.notes]
        return self.rows(torch.tensor(inside).nonzero()[:, 0])

    def only_loudness(self) -> "Lesson":
        """The same lesson, teaching only loudness.

        It adds dynamics to a player known from pitch tables.
        """
        taught = self.taught & (torch.arange(len(DECISIONS)) >= len(PITCH_DECISIONS))
        return replace(self, taught=taught, frames=torch.zeros_like(self.frames))

    @staticmethod
    def joined(lessons: Sequence["Lesson"]) -> "Lesson":
        """One or more lessons, one after another."""
        context = Context(*map(torch.cat, zip(*(x.context for x in lessons), strict=True)))
        tensors = map(torch.cat, zip(*(lesson._tensors for lesson in lessons), strict=True))
        return Lesson(tuple(n for lesson in lessons for n in lesson.notes), context, *tensors)

    @property
    def _tensors(self) -> tuple[Tensor, ...]:
        return self.values, self.known, self.taught, self.curves_st, self.frames
