"""Where one vibrato gives way to another at the same pitch, as when a hall joins repeated notes."""

import math

import torch
from torch import Tensor

from ava_torch.core.segments import nearby_max, run_sums, select, shifted, split_runs, window_sums

_SMOOTHING_S = 0.02
# A half cycle weaker than this share of the note's mean swing is reverberation or noise.
_WEAK = 0.3
_PERIODS = 7  # On each side of a change. They start half a cycle apart, and so span four cycles.
_LEAST_RATIO = 1.2
# A vibrato that speeds up evenly varies on each side by a quarter of their difference.
_MOST_VARIATION = 0.15


def rate_changes(modulation_st: Tensor, vibrating: Tensor, onsets: Tensor, hop_s: float) -> Tensor:
    """The frames at which a note's vibrato goes from one steady rate straight to another.

    Args:
        modulation_st: ``(frames,)``, the pitch less its centre line.
        vibrating: True on the frames of the vibratos.
        onsets: True where a note starts. Rates are compared only within a note.
    """
    reach = round(_SMOOTHING_S / hop_s)
    smooth_st = window_sums(window_sums(modulation_st, reach), reach)
    above = smooth_st > 0
    halves = split_runs(vibrating, onsets | (above != shifted(above, -1)))
    side = _PERIODS
    if len(halves.start) < 2 * side + 2:
        return halves.start[:0]

    note = onsets.cumsum(0)[halves.start]
    area, length = run_sums(smooth_st.abs(), halves), (halves.stop - halves.start).to(smooth_st)
    note_area, note_length = (
        x.new_zeros(int(note[-1]) + 1).index_add_(0, note, x)[note] for x in (area, length)
    )
    strong = area / length > _WEAK * note_area / note_length
    whole = strong & shifted(strong, 1) & (halves.stop == shifted(halves.start, 1))
    log_period, note = (length + shifted(length, 1)).log()[whole], note[whole]
    middles = select(halves, whole).stop
    if len(middles) < 2 * side + 1:
        return middles[:0]

    # The period in the middle of each window straddles the change, and belongs to neither side.
    windows = log_period.unfold(0, 2 * side + 1, 1)
    sides = torch.stack((windows[:, :side], windows[:, -side:]))
    usual = sides.sort(-1).values[..., side // 2]
    variation = (sides - usual[..., None]).abs().sort(-1).values[..., side // 2].mean(0)
    change = (usual[1] - usual[0]).abs()
    abrupt = (change > math.log(_LEAST_RATIO)) & (variation < _MOST_VARIATION * change)
    abrupt &= note[: -2 * side] == note[2 * side :]

    # The medians differ over several windows, so take the one whose sides differ most clearly.
    means = sides.clamp(usual.amin(0)[:, None], usual.amax(0)[:, None]).mean(-1)
    contrast = (means[1] - means[0]).abs() * abrupt
    best = contrast >= nearby_max(contrast, side)
    return middles[side:-side][abrupt & best & (contrast > shifted(contrast, -1))]
