"""What either tracker says of each frame of a segment."""

from typing import NamedTuple

from torch import Tensor


class Frames(NamedTuple):
    """Each ``(batch, frames)``. The last four are NaN where pYIN ran.

    Attributes:
        f0_hz: 0 where unvoiced. It may lie above the range that was asked for.
        energy, sound: The RMS amplitude of the line, and of everything.
        mixed: 1 where the sound was judged not to be one clean line, and else 0.
        second_line: The chance that another line is nearly as loud.
    """

    f0_hz: Tensor
    energy: Tensor
    sound: Tensor
    mixed: Tensor
    confidence: Tensor
    accompaniment_db: Tensor
    reverberation_db: Tensor
    second_line: Tensor
