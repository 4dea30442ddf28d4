"""Pitch tracking: pYIN in torch, continuous in frequency."""

from ava_torch.pitch.tracker import track_many, track_pitch, track_stream

__all__ = ["track_many", "track_pitch", "track_stream"]
