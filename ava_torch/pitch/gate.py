"""Which pitched frames are music, and not hum, a sibilant or a dying echo."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ava_torch.core.repair import leaps_of
from ava_torch.core.units import hz_to_midi

_SILENCE = 0.005  # This is 46 dB down.
# A plucked note dies away from its start, and is followed for 80 dB. A held note's echo is not.
_PLUCKED_SILENCE, _NEAR_PEAK, _PLUCKED_SHARE = 1e-4, 0.3, 0.35
# Hum is at least 20 dB under the music and within 6 dB of the quietest moment, and holds its level.
_HUM_LEVEL, _HUM_FLOOR, _HUM_UNEVENNESS = 0.1, 2.0, 0.15
_HUM_WANDER_ST = 0.25
# A sung "s" is a narrow band of noise: brief, high, and far above any note around it.
_HISS_FRAMES, _HISS_MIDI, _HISS_ABOVE_ST = 45, 96.0, 24.0
_EDGE_FRAMES = 8
_BLOCK, _REACH = 32, 12  # Frames, and blocks to each side: about two seconds.


def audible(f0_hz: Tensor, energy: Tensor) -> Tensor:
    """True on the frames that are music, in the shape of the ``(..., frames)`` arguments.

    Each stretch between rests and leaps is judged whole, against the loudest pitch and not the
    loudest noise. Each of its frames is judged against the pitch nearby, so a crescendo is kept.
    """
    voiced = f0_hz > 0
    pitch_midi = hz_to_midi(f0_hz.clamp(min=1))
    run = pad(leaps_of(pitch_midi)[..., 1:].cumsum(-1), (1, 0))

    def over_run(values: Tensor, how: str) -> Tensor:
        pooled = torch.zeros_like(values).scatter_reduce(-1, run, values, how, include_self=False)
        return pooled.gather(-1, run)

    level = energy * voiced
    loudest, peak = level.amax(-1, keepdim=True), over_run(level, "amax")
    sounding = (peak > _SILENCE * loudest) & (level > _SILENCE * _nearby_max(level))
    near_peak, heard = (over_run(x.to(level), "sum") for x in (level > _NEAR_PEAK * peak, sounding))
    sounding |= (near_peak < _PLUCKED_SHARE * heard) & (level > _PLUCKED_SILENCE * peak)
    blip = (over_run(torch.ones_like(level), "sum") < _HISS_FRAMES) & (pitch_midi > _HISS_MIDI)
    highest_midi = _nearby_max(pitch_midi * (sounding & ~blip))
    sounding &= ~(blip & (highest_midi > 0) & (pitch_midi > highest_midi + _HISS_ABOVE_ST))
    if f0_hz.shape[-1] <= 2 * _EDGE_FRAMES:
        return sounding

    # A mean of logarithms hardly notices the few frames in which a note begins on top of the hum.
    floor = energy[..., _EDGE_FRAMES:-_EDGE_FRAMES].amin(-1, keepdim=True)
    log_level = (level + 1e-12).log()
    usual = over_run(log_level, "mean")
    unevenness = over_run((log_level - usual).abs().clamp(max=0.3), "mean")
    wander_st = over_run((pitch_midi - over_run(pitch_midi, "mean")).abs(), "mean")
    quiet = (usual.exp() < _HUM_LEVEL * loudest) & (usual.exp() < _HUM_FLOOR * floor)
    return sounding & ~(quiet & (unevenness < _HUM_UNEVENNESS) & (wander_st < _HUM_WANDER_ST))


def _nearby_max(values: Tensor) -> Tensor:
    blocks = max_pool1d(values.reshape(-1, 1, values.shape[-1]), _BLOCK, ceil_mode=True)
    nearby = max_pool1d(blocks, 2 * _REACH + 1, 1, _REACH).repeat_interleave(_BLOCK, -1)
    return nearby[..., : values.shape[-1]].reshape(values.shape)
