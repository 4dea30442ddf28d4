"""Trills: how much a curve looks like one, where they are, and their measures."""

from ava_torch.trill.score import trill_probability

__all__ = ["trill_probability"]
