"""Pitch tracking: pYIN for one clean line, and a network for the leading line of anything else."""

from ava_torch.pitch.refine import refine_pitch
from ava_torch.pitch.tracker import track_many, track_pitch, track_stream

__all__ = ["refine_pitch", "track_many", "track_pitch", "track_stream"]
