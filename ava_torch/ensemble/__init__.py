"""The pitch of each part of a mixture, with the help of its score."""

from ava_torch.ensemble.align import Alignment, align_score
from ava_torch.ensemble.track import track_parts

__all__ = ["Alignment", "align_score", "track_parts"]
