"""Many stretches of one long curve, worked on together as padded rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ava_torch.core.masks import Runs, length_mask

_MIN_BUCKET_WIDTH = 64


class Bucket(NamedTuple):
    """Runs of like length.

    Attributes:
        members: ``(rows,)``, which of the runs these are.
        frames: ``(rows, width)``, their frames; the last one repeats as padding.
        lengths: ``(rows,)``, the frames that are not padding.
    """

    members: Tensor
    frames: Tensor
    lengths: Tensor

    @property
    def mask(self) -> Tensor:
        return length_mask(self.lengths, self.frames.shape[-1])


def buckets(runs: Runs, *, min_frames: int = 1) -> Iterator[Bucket]:
    """Group the runs of at least ``min_frames`` by the power of two that holds them.

    A run's padded width depends only on its own length, so its results do not depend on which other
    runs are in the batch.
    """
    lengths = runs.stop - runs.start
    shorter, width = min_frames - 1, _MIN_BUCKET_WIDTH
    longest = int(lengths.max()) if len(lengths) else 0
    while shorter < longest:
        members = ((lengths > shorter) & (lengths <= width)).nonzero().squeeze(-1)
        if len(members):
            frames = runs.start[members, None] + torch.arange(width, device=lengths.device)
            yield Bucket(members, frames.minimum(runs.stop[members, None] - 1), lengths[members])
        shorter, width = max(shorter, width), 2 * width


def map_runs(function: Callable[[Bucket], Tensor], runs: Runs, background: Tensor) -> Tensor:
    """``background`` ``(frames,)``, with each run replaced by its row of ``function``'s result."""
    result = background.clone()
    for bucket in buckets(runs):
        mask = bucket.mask
        result[bucket.frames[mask]] = function(bucket)[mask]
    return result


def split_runs(mask: Tensor, cuts: Tensor) -> Runs:
    """The stretches where ``mask`` is true, with a new one starting wherever ``cuts`` is."""
    joined = mask & shifted(mask, -1) & ~cuts
    start = (mask & ~joined).nonzero().squeeze(-1)
    return Runs(start, (mask & ~shifted(joined, 1)).nonzero().squeeze(-1) + 1)


def select(runs: Runs, keep: Tensor) -> Runs:
    """The runs that a mask or an index picks."""
    return Runs(runs.start[keep], runs.stop[keep])


def frames_of_runs(runs: Runs) -> tuple[Tensor, Tensor]:
    """Every frame of every run, and the run that each belongs to."""
    lengths = (runs.stop - runs.start).clamp(min=0)
    owner = torch.repeat_interleave(lengths)
    first = runs.start - (lengths.cumsum(0) - lengths)
    return torch.arange(len(owner), device=owner.device) + first[owner], owner


def cover(runs: Runs, frames: int) -> Tensor:
    """True on the frames of any run."""
    mask = torch.zeros(frames, dtype=torch.bool, device=runs.start.device)
    return mask.index_fill_(0, frames_of_runs(runs)[0], True)


def run_sums(values: Tensor, runs: Runs) -> Tensor:
    """The sum over each run, free of the rounding that a running sum would carry between them."""
    frames, owner = frames_of_runs(runs)
    return values.new_zeros(len(runs.start)).index_add_(0, owner, values[frames])


def longest_overlap(runs: Runs, parts: Runs) -> Runs:
    """Each run cut down to its longest overlap with one of ``parts``; empty if it meets none.

    The parts must be in order and disjoint. The runs need not be.
    """
    first = torch.searchsorted(parts.stop.contiguous(), runs.start.contiguous(), right=True)
    last = torch.searchsorted(parts.start.contiguous(), runs.stop.contiguous())
    part, owner = frames_of_runs(Runs(first, last))
    start = runs.start[owner].maximum(parts.start[part])
    length = (runs.stop[owner].minimum(parts.stop[part]) - start).clamp(min=0)
    # MPS may not reduce integers, so this uses floats. Offsets from each run's own start are small
    # enough to stay exact.
    zeros = torch.zeros_like(runs.start, dtype=torch.float32)
    longest = zeros.scatter_reduce(0, owner, length.float(), "amax").long()
    wins = length.float() == longest[owner]
    late = (start - runs.start[owner])[wins].float()
    start = (
        runs.start + zeros.scatter_reduce(0, owner[wins], late, "amin", include_self=False).long()
    )
    return Runs(start, start + longest)


def shifted(values: Tensor, by: int, fill: float = 0) -> Tensor:
    """Each frame's neighbour ``by`` frames later, or earlier if negative; ``fill`` off the ends."""
    frames = values.shape[-1]
    padded = pad(values, (max(-by, 0), max(by, 0)), value=fill)
    return padded[..., max(by, 0) : max(by, 0) + frames]


def window_sums(values: Tensor, reach: int) -> Tensor:
    """The sum over the ``reach`` frames to each side and the frame itself; zeros off the ends."""
    return pad(values, (reach, reach)).unfold(-1, 2 * reach + 1, 1).sum(-1)


def nearby_max(values: Tensor, reach: int) -> Tensor:
    """The largest of ``(frames,)`` values within ``reach`` frames to each side."""
    return max_pool1d(values[None], 2 * reach + 1, stride=1, padding=reach)[0]


def moving_mean(values: Tensor, mask: Tensor, reach: int) -> Tensor:
    """The mean of the unmasked values within ``reach`` frames."""
    weight = mask.to(values.dtype)
    return window_sums(values * weight, reach) / window_sums(weight, reach).clamp(min=1)


def moving_median(values: Tensor, reach: int) -> Tensor:
    """The median within ``reach`` frames of ``(batch, frames)``, whose ends are held."""
    return pad(values, (reach, reach), "replicate").unfold(-1, 2 * reach + 1, 1).median(-1).values


def masked_median(values: Tensor, mask: Tensor) -> Tensor:
    """The lower median of each row's unmasked values, or NaN if it has none."""
    known = values.where(mask, torch.nan)
    # The median is found by sorting, because MPS may lack ``nanmedian``.
    count = (~known.isnan()).sum(-1, keepdim=True)
    ordered = known.nan_to_num(torch.inf, torch.inf, -torch.inf).sort(-1).values
    return ordered.gather(-1, (count - 1).clamp(min=0) // 2).where(count > 0, torch.nan)[..., 0]


def interpolate(values: Tensor, positions: Tensor) -> Tensor:
    """Rows read between their frames, along straight lines; held beyond their ends."""
    last = values.shape[-1] - 1
    positions = positions.clamp(0, last)
    below = positions.long()
    above = (below + 1).clamp(max=last)
    return values.gather(-1, below).lerp(values.gather(-1, above), positions - below)
