"""Where a note is played again at the same pitch: the level dips, or the vibrato changes rate."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.segments import cover, nearby_max, shifted, window_sums
from ava_torch.core.timeline import Timeline
from ava_torch.vibrato.rate_changes import rate_changes

_DIP_REACH_S = 0.1
# The depth at which a dip marks a repeated note: outside a vibrato, inside one, and regardless of
# its shape and its neighbours.
_DIP_DB, _DIP_IN_VIBRATO_DB, _GAP_DB = 6.0, 9.0, 18.0
# A vibrato in loudness has a dip every cycle, each like the next and as wide as the swell between.
_CYCLE_REACH_S = 0.32
_UNLIKE_DB = 5.0
_NARROW_DIP_SHARE = 0.66
# A sound is dying away if it has fallen to this share of its recent level, and goes on falling.
_DECAYED_SHARE = 0.45
_RECENT_REACHES = 8
# How far from a change of rate its note may start, and the dip in level that shows where.
_ATTACK_REACH_S = 0.35
_ATTACK_DIP_SHARE = 0.75


class _CycleEnergy(NamedTuple):
    """The mean energy over a vibrato cycle, and the frames that hold only reverberation."""

    mean: Tensor
    dying: Tensor


def with_repetitions(
    onsets: Tensor,
    flat: Timeline,
    sounding: Tensor,
    modulation_st: Tensor,
    vibratos: Runs,
    portamenti: Runs,
) -> Tensor:
    """``onsets``, a mask of the frames at which notes start, with those of repeated notes added."""
    level, vibrating = _level_of(flat), cover(vibratos, flat.frames)
    dips = _dips(flat, level, onsets | ~sounding, vibrating)
    onsets = onsets | (dips & ~cover(portamenti, flat.frames))
    changes = rate_changes(modulation_st, vibrating & sounding & ~level.dying, onsets, flat.hop_s)
    return onsets.index_fill(0, _attacks_near(changes, flat, level, vibratos), True)


def _level_of(flat: Timeline) -> _CycleEnergy:
    reach = flat.count(_DIP_REACH_S)
    mean = window_sums(flat.energy, reach) / (2 * reach + 1)
    phrase = (flat.voiced & ~shifted(flat.voiced, -1)).cumsum(0)

    def level_after(steps: int) -> Tensor:
        """The mean level that many reaches later, or 0 if that is in another phrase."""
        same_phrase = shifted(phrase, steps * reach) == phrase
        return shifted(mean, steps * reach) * (same_phrase & shifted(flat.voiced, steps * reach))

    recent = torch.stack([level_after(-steps) for steps in range(1, _RECENT_REACHES + 1)]).amax(0)
    next_level = level_after(1)
    return _CycleEnergy(
        mean, (next_level < _DECAYED_SHARE * recent) & (level_after(3) <= next_level)
    )


def _attacks_near(changes: Tensor, flat: Timeline, level: _CycleEnergy, vibratos: Runs) -> Tensor:
    """The start of the note at each change of rate: a vibrato's start, or else a dip in level."""
    if not len(changes):
        return changes
    reach = flat.count(_ATTACK_REACH_S)
    around = changes[:, None] + torch.arange(-reach, reach + 1, device=changes.device)
    around = around.clamp(0, flat.frames - 1)
    levels = level.mean[around]
    flanks = levels[:, :reach].amax(1).minimum(levels[:, reach:].amax(1))
    lowest, place = levels.min(1, keepdim=True)
    attacks = around.gather(1, place)[:, 0].where(
        lowest[:, 0] < _ATTACK_DIP_SHARE * flanks, changes
    )
    distance, nearest = (vibratos.start - changes[:, None]).abs().min(1)
    return vibratos.start[nearest].where(distance <= reach, attacks)


def _dips(flat: Timeline, level: _CycleEnergy, edges: Tensor, vibrating: Tensor) -> Tensor:
    """The frames, away from any edge, at which the energy dips and recovers."""
    reach, energy = flat.count(_DIP_REACH_S), flat.energy
    loudest = nearby_max(energy, reach // 2)
    flanks = shifted(loudest, -(reach // 2)).minimum(shifted(loudest, reach // 2))
    lowest = (energy <= -nearby_max(-energy, reach // 2)) & (energy < shifted(energy, -1))
    depth_db = 20 * (flanks / energy.clamp(min=1e-20)).clamp(min=1).log10() * (lowest & flat.voiced)

    near = flat.count(_CYCLE_REACH_S) // 2
    around = nearby_max(depth_db, near - 1)
    neighbour_db = shifted(around, near).maximum(shifted(around, -near))
    alone = neighbour_db < (depth_db - _UNLIKE_DB).clamp(max=0.6 * depth_db)
    narrow = level.mean - energy > _NARROW_DIP_SHARE * (flanks - energy)
    in_vibrato = alone & (depth_db > _DIP_IN_VIBRATO_DB)
    outside = (depth_db > _DIP_DB) & (alone | narrow | (depth_db > _GAP_DB))
    deepest = depth_db >= nearby_max(depth_db, reach)
    clear = nearby_max(edges.to(energy.dtype), reach) == 0
    # The reverberation of a finished note has dips of its own, which are not new notes.
    played = ~level.dying | (depth_db > _GAP_DB)
    return in_vibrato.where(vibrating, outside) & deepest & clear & played
