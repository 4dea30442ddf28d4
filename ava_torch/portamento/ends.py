"""The two pitches that a continuous slide joins.

Fitted to the slide's own frames alone, a logistic puts its asymptotes beyond any pitch that was
played, and its long tails then count as part of the slide. So the ends are settled first. An end is
the neighbouring note, if that note is held and the slide comes near it. Otherwise it is the
furthest pitch that the slide reaches: where a scoop starts, where a fall stops, or where the pitch
turns back.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.segments import cover, shifted
from ava_torch.core.timeline import Timeline

# A region may miss this much of its slide, as when a vibrato goes on through the slide.
_REACH_S = 0.3
_LEAST_HELD_S = 0.02
# A slide may miss its note by this much, and by this share of its own size, as a vibrato or an
# overshoot does.
_NEAR_ST, _NEAR_SHARE = 1.0, 0.4
_ARRIVED_ST = 0.05
# Outside the region, a faster movement than this is a change of note and not more of the slide.
_STEP_ST_PER_S = 65.0


class End(NamedTuple):
    """The pitch at one end of each slide, and the frame at which the curve gets there."""

    pitch_midi: Tensor
    frame: Tensor


def find_ends(flat: Timeline, slides: Runs, note_midi: Tensor) -> tuple[End, End]:
    """Where each slide comes from and goes to. ``note_midi`` is the pitch of each frame's note."""
    first, last = slides.start.clamp(max=flat.frames - 1), (slides.stop - 1).clamp(min=0)
    free = flat.voiced & ~cover(slides, flat.frames)
    start = _end_at(flat, first, last, -1, note_midi, free)
    return start, _end_at(flat, last, first, 1, note_midi, free)


def _end_at(
    flat: Timeline, edge: Tensor, other: Tensor, outward: int, note_midi: Tensor, free: Tensor
) -> End:
    """The end at each slide's ``edge``. The ``free`` frames sound, and belong to no slide."""
    reach = flat.count(_REACH_S)
    steps = torch.arange(-reach, reach + 1, device=edge.device)
    frames = (edge[:, None] + outward * steps).clamp(0, flat.frames - 1)
    # Pitches are counted from the slide's other edge, in the direction of this one.
    origin_midi = flat.pitch_midi[other, None]
    direction = (flat.pitch_midi[edge, None] - origin_midi).sign()
    pitch_st, note_st = (
        (x[frames] - origin_midi) * direction for x in (flat.pitch_midi, note_midi)
    )

    inside = (steps <= 0) & (-2 * steps <= (edge - other).abs()[:, None])
    furthest_st, furthest = pitch_st.where(inside, -torch.inf).max(-1, keepdim=True)
    near_st = (_NEAR_SHARE * furthest_st).clamp(max=_NEAR_ST)

    # Beyond the edge, the curve is followed until it stops sounding, meets another slide, steps to
    # another note or turns back.
    stepped = (pitch_st - shifted(pitch_st, -1)).abs() > _STEP_ST_PER_S * flat.hop_s
    goes_on = free[frames] & ~stepped & (pitch_st > furthest_st - 2 * near_st)
    followed = (goes_on | (steps <= 0)).cumprod(-1).bool() & (steps >= 0)
    # The slide's note is the first there that it has not already left far behind.
    ahead = followed & (note_st >= furthest_st - near_st)
    own_st = note_st.gather(-1, ahead.byte().argmax(-1, keepdim=True))
    own = ahead & (note_st == own_st)
    short_st = (own_st - pitch_st).clamp(min=_ARRIVED_ST).where(own, torch.inf)
    least_short_st, arrival = short_st.min(-1, keepdim=True)
    is_held = own.sum(-1, keepdim=True) > flat.count(_LEAST_HELD_S)
    is_note = is_held & (least_short_st <= near_st.clamp(min=_ARRIVED_ST))

    end_midi = origin_midi + direction * own_st.where(is_note, furthest_st)
    return End(end_midi[:, 0], frames.gather(-1, arrival.where(is_note, furthest))[:, 0])
