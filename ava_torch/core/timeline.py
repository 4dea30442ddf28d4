"""Curves laid end to end, so that the events of all of them are handled in the same calls."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from typing import Self, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.masks import Runs, runs_of
from ava_torch.core.repair import bridge, dropouts_of, gaps_of, leaps_of, undo_slips
from ava_torch.core.segments import cover, select, split_runs
from ava_torch.core.span import Span
from ava_torch.core.units import hz_to_midi

_REST_S = 0.15
_MAX_GAP_IN_SLIDE_S = 0.07

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Timeline:
    """Repaired curves of one hop, each followed by a rest.

    No stage looks across a rest that long, so each curve comes out as if it had been alone.

    Attributes:
        offsets: The frame at which each curve starts.
        pitch_midi, voiced: ``(frames,)``, without dropouts and octave slips. The pitch of an
            unvoiced frame is finite and means nothing.
        tracked: The voiced frames that were not filled in.
        energy: ``(frames,)``; 0 for a curve that has none.
    """

    curves: Sequence[PitchCurve]
    offsets: Sequence[int]
    pitch_midi: Tensor
    voiced: Tensor
    tracked: Tensor
    energy: Tensor

    @classmethod
    def join(cls, curves: Sequence[PitchCurve]) -> Self:
        """Join one or more curves that share their hop, device and dtype."""
        if any(curve.f0_hz.ndim != 1 for curve in curves):
            raise UsageError("a curve to analyse must be (frames,). Pass a batch row by row.")
        hop_s = curves[0].hop_s
        rest = int(_REST_S / hop_s) + 2
        f0_hz = torch.cat([pad(curve.f0_hz.detach(), (0, rest)) for curve in curves])
        energies = (torch.zeros_like(c.f0_hz) if c.energy is None else c.energy for c in curves)
        energy = torch.cat([pad(values.detach(), (0, rest)) for values in energies])
        tracked = (f0_hz > 0) & f0_hz.isfinite()
        pitch_midi = undo_slips(hz_to_midi(f0_hz.where(tracked, 440)), tracked, hop_s)
        pitch_midi, voiced = bridge(pitch_midi, tracked, dropouts_of(pitch_midi, tracked, hop_s))
        offsets = list(accumulate((curve.frames + rest for curve in curves[:-1]), initial=0))
        return cls(curves, offsets, pitch_midi, voiced, tracked, energy.to(f0_hz.dtype))

    @property
    def hop_s(self) -> float:
        return self.curves[0].hop_s

    @property
    def frames(self) -> int:
        return len(self.voiced)

    @property
    def phrases(self) -> Runs:
        """The stretches between rests."""
        return runs_of(self.voiced)

    @property
    def leaps(self) -> Tensor:
        return leaps_of(self.pitch_midi)

    @property
    def unbroken(self) -> Runs:
        """The stretches between rests and leaps."""
        return split_runs(self.voiced, self.leaps)

    def bridged(self, slides: Runs) -> Self:
        """A copy with brief gaps inside slides filled in, since trackers often lose the pitch
        there.
        """
        gaps = gaps_of(self.voiced, int(_MAX_GAP_IN_SLIDE_S / self.hop_s))
        inside = cover(slides, self.frames)
        gaps = select(gaps, inside[gaps.start - 1] & inside[gaps.stop])
        pitch_midi, voiced = bridge(self.pitch_midi, self.voiced, gaps)
        return replace(self, pitch_midi=pitch_midi, voiced=voiced)

    def count(self, duration_s: float) -> int:
        """A duration in frames, and at least one."""
        return max(1, round(duration_s / self.hop_s))

    def locate(self, spans: Sequence[Sequence[Span]]) -> Runs:
        """The frames of each curve's spans, all in one list."""
        edges = [torch.zeros(2, 0, dtype=torch.long)]
        for curve, offset, own in zip(self.curves, self.offsets, spans, strict=True):
            if own:
                edges.append(torch.stack(curve.frames_of(own)) + offset)
        start, stop = torch.cat(edges, 1).to(self.voiced.device)
        return Runs(start, stop.maximum(start))

    def times_s(self, frames: Tensor) -> Tensor:
        """Each frame's time on the clock of its own curve, in float64 on the CPU."""
        frames, offsets = frames.cpu().contiguous(), torch.tensor(self.offsets)
        owner = torch.searchsorted(offsets, frames, right=True) - 1
        starts_s = torch.tensor([curve.start_s for curve in self.curves], dtype=torch.float64)
        return starts_s[owner] + self.hop_s * (frames - offsets[owner]).double()

    def edges_s(self, runs: Runs) -> list[tuple[float, float]]:
        """The start and the end of each run."""
        starts_s, ends_s = (self.times_s(edge).tolist() for edge in runs)
        return list(zip(starts_s, ends_s, strict=True))

    def group_by_curve(self, items: Iterable[T], runs: Runs) -> list[tuple[T, ...]]:
        """Group one item for each run by the curve that the run lies in.

        The runs must be in order.
        """
        offsets = torch.tensor(self.offsets)
        owner = torch.searchsorted(offsets, runs.start.cpu().contiguous(), right=True) - 1
        remaining = iter(items)
        counts = owner.bincount(minlength=len(offsets)).tolist()
        return [tuple(islice(remaining, count)) for count in counts]
