"""The performer: a generative network that decides how each note of a line is played."""

from ava_torch.performer.adapt import adapt_performer
from ava_torch.performer.checkpoint import load_performer, save_performer
from ava_torch.performer.lesson import Lesson
from ava_torch.performer.measuring import read_lesson
from ava_torch.performer.network import Performer

__all__ = [
    "Lesson",
    "Performer",
    "adapt_performer",
    "load_performer",
    "read_lesson",
    "save_performer",
]
