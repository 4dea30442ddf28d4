"""What either tracker says of each frame of a segment."""

from typing import NamedTuple

import torch
from torch import Tensor


class Frames(NamedTuple):
    """Each ``(batch, frames)``. Those from ``confidence`` on are NaN where pYIN ran.

    Attributes:
        f0_hz: 0 where unvoiced. It may lie above the range that was asked for.
        energy, sound: The RMS amplitude of the line, and of everything.
        misled: 1 where pYIN ran on sound that is not one clean line, and else 0.
        drawn_hz: The pitch of a slide that was heard and that ``f0_hz`` does not show; else 0.
        slide_chance: On the frames of a slide that was heard, the chance that it is one; else 0.
        slide_type: On those frames, the type's place in `SLIDE_TYPES`.
        second_line: The chance that another line is nearly as loud.
        speech, section: The chance that somebody speaks, and that several play in unison.
    """

    f0_hz: Tensor
    energy: Tensor
    sound: Tensor
    misled: Tensor
    drawn_hz: Tensor
    slide_chance: Tensor
    slide_type: Tensor
    confidence: Tensor
    accompaniment_db: Tensor
    reverberation_db: Tensor
    second_line: Tensor
    speech: Tensor
    section: Tensor

    @classmethod
    def of(cls, f0_hz: Tensor, energy: Tensor, sound: Tensor, **learned: Tensor) -> "Frames":
        """With no slides yet, and NaN for whatever the melody tracker has not given."""
        zeros, unknown = torch.zeros_like(f0_hz), torch.full_like(f0_hz, torch.nan)
        rest = dict.fromkeys(cls._fields[cls._fields.index("confidence") :], unknown) | learned
        return cls(f0_hz, energy, sound, zeros, zeros, zeros, zeros, **rest)

    def rows(self, index: Tensor) -> "Frames":
        """Some of the recordings."""
        return Frames(*(field[index] for field in self))

    def with_rows(self, chosen: Tensor, rows: "Frames") -> "Frames":
        """With ``rows`` in the places of the batch where ``chosen`` is true."""
        if len(rows.f0_hz) == len(self.f0_hz):
            return rows
        return Frames(*(a.index_put((chosen,), b) for a, b in zip(self, rows, strict=True)))
