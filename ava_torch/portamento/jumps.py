"""Finding the jump in a partial slide, and on which sides of it the pitch slides (thesis 2)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.records import Region, stated_type
from ava_torch.core.segments import buckets, cover, frames_of_runs, select
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.sliding import EDGE_SHARE

# A tracker draws a jump over this long, and may lose the pitch for `_MAX_GAP_S` more.
_MAX_JUMP_S = 0.03
_MAX_GAP_S = 0.07
# How far outside a region its jump may lie.
_REACH_S = 0.03
# A jump covers `_MIN_EXCESS_ST` more than a slide could in the same time. A slide is allowed this
# many times the speed within `_BESIDE_S` on either side, and a little more for the curve's noise.
_BESIDE_S = 0.0175
_MAX_SPEED_RATIO = 2.5
_NOISE_ST_PER_S = 8.0
_MIN_EXCESS_ST = 0.75
# A jump's score is multiplied by this for each frame that it spans. Otherwise a jump would grow to
# include part of its slide.
_DISCOUNT = 0.94
# If the pitch returns within this time, the step was a tracking error.
_LASTING_S = 0.04
# A tracker that follows the wrong harmonic is out by one of these intervals.
_SLIPS_ST = (12.0, 19.02, 24.0)
_SLIP_TOLERANCE_ST = 0.5

_MIN_SLID_ST = 0.7
_MIN_SLIDING_S = 0.025
_CYCLE_S = 0.15  # About one cycle of a vibrato, and no longer than the rest between two curves.
# A finger may rest this long between its slide and the jump, or for this share of a slow slide.
# Any longer, and the pitch that it rests on is a note.
_MAX_PAUSE_S = 0.07
_MAX_PAUSE_SHARE = 0.45

TIMED_SHARE = 0.85
"""The share of a slide's time from its jump until `EDGE_SHARE` is left: 80 to 90%, by its shape."""


class Jumps(NamedTuple):
    """The jump in each of some regions. For one without, both runs are the whole region.

    Attributes:
        before, after: The unbroken frames on each side of the jump, as far as the region goes.
            Each holds at least one frame, even if the jump lies just outside the region.
        leaves: Whether the pitch slides out of the first note, as in the types B and BL.
        arrives: Whether it slides into the second note, as in the types L and BL.
    """

    before: Runs
    after: Runs
    leaves: Tensor
    arrives: Tensor

    @property
    def found(self) -> Tensor:
        """Whether the curve has a jump. It may have one even in a slide stated to be continuous."""
        return self.after.start > self.before.start

    @property
    def partial(self) -> Tensor:
        """Whether each region is a partial slide."""
        return self.leaves | self.arrives

    @property
    def whole(self) -> Runs:
        """Each transition with its jump."""
        return Runs(self.before.start, self.after.stop)

    @property
    def onsets(self) -> Tensor:
        """The frame in the middle of each jump, at which the second note starts."""
        return (self.before.stop + self.after.start) // 2

    def only(self, keep: Tensor) -> "Jumps":
        """The jumps that a mask or an index picks."""
        sides = select(self.before, keep), select(self.after, keep)
        return Jumps(*sides, self.leaves[keep], self.arrives[keep])


class Glide(NamedTuple):
    """How long the pitch pauses beside a jump, and how long it then takes to near its note."""

    pause_s: Tensor
    moving_s: Tensor


def jumps_in(flat: Timeline, portamenti: Sequence[Sequence[Region]]) -> Jumps:
    """The jumps in each curve's regions. A type that a region states overrules the curve.

    If the curve shows no jump in a slide that is stated to be partial, the jump is taken to be
    where the pitch moves most abruptly.
    """
    runs = flat.locate(portamenti)
    types = [stated_type(region) for region in chain.from_iterable(portamenti)]
    if not any(types):
        return find_jumps(flat, runs)

    def is_among(*names: str | None) -> Tensor:
        return torch.tensor([name in names for name in types], device=runs.start.device)

    leaves, arrives, stated = is_among("B", "BL"), is_among("L", "BL"), ~is_among(None)
    jumps = find_jumps(flat, runs, leaves | arrives)
    return jumps._replace(
        leaves=(leaves & jumps.partial).where(stated, jumps.leaves),
        arrives=(arrives & jumps.partial).where(stated, jumps.arrives),
    )


def with_slides_restored(
    flat: Timeline, timeline: Timeline, portamenti: Sequence[Sequence[Region]]
) -> Timeline:
    """A copy of ``flat`` with the played pitch put back in each partial slide.

    If a vibrato's region reaches a jump, flattening mistakes the slide there for part of a cycle,
    or smears the jump. The pitch is restored where it moves further than the neighbouring vibrato
    does, since that can only be a slide.
    """
    modulation_st = (timeline.pitch_midi - flat.pitch_midi).abs()
    if not modulation_st[frames_of_runs(flat.locate(portamenti))[0]].any():
        return flat
    jumps = jumps_in(timeline, portamenti)
    before, after = jumps.before, jumps.after
    cycle = torch.arange(1, flat.count(_CYCLE_S) + 1, device=modulation_st.device)

    def is_wide(near: Tensor, far: Tensor, outward: int) -> Tensor:
        beyond = (far[:, None] + outward * cycle).clamp(0, flat.frames - 1)
        slid_st = (timeline.pitch_midi[near] - flat.pitch_midi[far]).abs()
        return slid_st >= _MIN_SLID_ST + modulation_st[beyond].amax(-1)

    leaves = jumps.leaves & is_wide(before.stop - 1, before.start, -1)
    arrives = jumps.arrives & is_wide(after.start, after.stop - 1, 1)
    # A side that moves no further than its vibrato stays flattened, or it would pass for a slide.
    start = before.stop.where(jumps.leaves & ~leaves, before.start)
    stop = after.start.where(jumps.arrives & ~arrives, after.stop)
    restored = cover(select(Runs(start, stop), leaves | arrives), flat.frames)
    return replace(flat, pitch_midi=timeline.pitch_midi.where(restored, flat.pitch_midi))


def find_jumps(timeline: Timeline, runs: Runs, expected: Tensor | None = None) -> Jumps:
    """The jump in or just beside each run, if the pitch slides on at least one side of it.

    Where a jump is ``expected``, the best candidate is accepted, however weak it is.
    """
    if expected is None:
        expected = torch.zeros_like(runs.start, dtype=torch.bool)
    timeline = timeline.bridged(Runs(*runs.start.new_tensor([[0], [timeline.frames]])))
    last, first, score = _find_steepest_step(timeline, runs, expected)
    found = score.isfinite()
    if not found.any():
        return Jumps(runs, runs, found, found)

    stretches = timeline.unbroken
    own = (torch.searchsorted(stretches.start, torch.stack((last, first)), right=True) - 1).clamp(0)
    start = runs.start.maximum(stretches.start[own[0]]).minimum(last)
    stop = runs.stop.minimum(stretches.stop[own[1]]).maximum(first + 1)
    before, after = Runs(start, last + 1), Runs(first, stop)

    pitch_midi = timeline.pitch_midi
    direction = (pitch_midi[first] - pitch_midi[last]).sign()
    leaves, rests_before = _slide_beside_jump(timeline, before, last, start, -direction)
    arrives, rests_after = _slide_beside_jump(timeline, after, first, stop - 1, direction)
    shown = (score > 0) & ~rests_before & ~rests_after
    moves = (pitch_midi[stop - 1] - pitch_midi[start]) * direction >= _MIN_SLID_ST
    leaves, arrives = (found & moves.where(expected, shown & side) for side in (leaves, arrives))

    def or_region(side: Runs) -> Runs:
        partial = leaves | arrives
        return Runs(side.start.where(partial, runs.start), side.stop.where(partial, runs.stop))

    return Jumps(or_region(before), or_region(after), leaves, arrives)


def glide_of(timeline: Timeline, side: Runs, jump_midi: Tensor, note_midi: Tensor) -> Glide:
    """How the pitch gets from ``jump_midi`` to ``note_midi`` on one side of each jump."""
    frames, owner = frames_of_runs(side)
    progress = (timeline.pitch_midi[frames] - jump_midi[owner]) / (note_midi - jump_midi)[owner]
    pausing = progress < EDGE_SHARE
    moving = ~pausing & (progress < 1 - EDGE_SHARE)
    nothing = torch.zeros_like(jump_midi)
    counts = (nothing.index_add(0, owner, mask.to(nothing.dtype)) for mask in (pausing, moving))
    return Glide(*(timeline.hop_s * count for count in counts))


def _slide_beside_jump(
    timeline: Timeline, side: Runs, near: Tensor, far: Tensor, direction: Tensor
) -> tuple[Tensor, Tensor]:
    """Whether one side of each jump has a slide, and whether a held note lies between the two."""
    jump_midi, note_midi = timeline.pitch_midi[near], timeline.pitch_midi[far]
    pause_s, moving_s = glide_of(timeline, side, jump_midi, note_midi)
    slides = ((note_midi - jump_midi) * direction >= _MIN_SLID_ST) & (moving_s >= _MIN_SLIDING_S)
    longest_pause_s = (_MAX_PAUSE_SHARE * (pause_s + moving_s)).clamp(min=_MAX_PAUSE_S)
    return slides, slides & (pause_s > longest_pause_s)


def _find_steepest_step(
    timeline: Timeline, runs: Runs, expected: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The frames on both sides of each run's most abrupt step, and a score.

    The candidates are all the steps of a few tracked frames that go the way that the run goes. The
    score is positive if the best is a jump, and -inf if there is no candidate.
    """
    pitch_midi, voiced, hop_s = timeline.pitch_midi, timeline.voiced, timeline.hop_s
    width, reach = timeline.count(_MAX_JUMP_S), timeline.count(_REACH_S)
    beside = timeline.count(_BESIDE_S)
    gap, lasting = int(_MAX_GAP_S / hop_s), timeline.count(_LASTING_S)
    heard = timeline.tracked.nonzero().squeeze(-1)
    inside = Runs(*(torch.searchsorted(heard, edge.contiguous()) for edge in runs))
    earliest = torch.searchsorted(heard, runs.start - reach - gap - width)
    latest = torch.searchsorted(heard, runs.stop + reach)
    candidates = Runs(earliest, latest.where(inside.stop > inside.start, earliest))

    def change_st(start: Tensor, stop: Tensor) -> Tensor:
        return pitch_midi[stop.clamp(0, len(voiced) - 1)] - pitch_midi[start.clamp(min=0)]

    best_last, best_first = torch.zeros_like(runs.start), torch.zeros_like(runs.start)
    best_score = pitch_midi.new_full(runs.start.shape, -torch.inf)
    steps = torch.arange(1, width + 1, device=heard.device)[:, None]
    for bucket in buckets(candidates):
        own = bucket.members[:, None, None]
        first = heard[(bucket.frames[:, None] + steps).clamp(max=len(heard) - 1)]
        last = heard[bucket.frames[:, None]].expand_as(first)
        direction = change_st(heard[inside.start[own]], heard[inside.stop[own] - 1]).sign()
        size_st = direction * change_st(last, first)
        beside_st = torch.maximum(
            direction * change_st(last - beside, last), direction * change_st(first, first + beside)
        )
        speed = _MAX_SPEED_RATIO * beside_st.clamp(min=0) / (beside * hop_s) + _NOISE_ST_PER_S
        excess_st = size_st - speed * hop_s * (first - last)

        near = (first >= runs.start[own] - reach) & (first - last - steps <= gap)
        earlier, later = (last - lasting).clamp(min=0), (first + lasting).clamp(max=len(voiced) - 1)
        kept_st = torch.minimum(
            direction * change_st(earlier, first), direction * change_st(last, later)
        )
        lasts = voiced[earlier] & voiced[later] & (kept_st >= size_st / 2)
        off_slip_st = (size_st[..., None] - size_st.new_tensor(_SLIPS_ST)).abs().amin(-1)
        real = lasts & ((off_slip_st > _SLIP_TOLERANCE_ST) | expected[own])
        # Where nothing stands out from its neighbours, the fastest step is the best.
        slowness = (first - last) / size_st.clamp(min=1e-6)
        score = (excess_st * _DISCOUNT**steps).where(excess_st >= _MIN_EXCESS_ST, -slowness)
        score = score.where(near & real & (size_st > 0), -torch.inf)
        best_score[bucket.members], choice = score.flatten(1).max(1)
        best_last[bucket.members] = last.flatten(1).gather(1, choice[:, None])[:, 0]
        best_first[bucket.members] = first.flatten(1).gather(1, choice[:, None])[:, 0]
    return best_last, best_first, best_score
