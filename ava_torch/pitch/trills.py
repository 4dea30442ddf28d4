"""pYIN's second opinion on trills.

The melody network often holds on to one note of a quick trill, and takes the other for an echo or
for accompaniment. pYIN has no such idea of a line, and follows both. So wherever pYIN has been run
and shows a trill that fits what the network heard, the curve is pYIN's.
"""

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.segments import cover, run_sums, select
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import hz_to_midi
from ava_torch.pitch.frames import Frames
from ava_torch.trill.detect import SURE, detect_trills

# The network must hear no other line than the trill's for this share of the time.
_REACH_ST, _LEAST_AGREEMENT = 2.6, 0.8
_SHORTEST_S = 0.4


def with_trills_of(frames: Frames, pyin_hz: Tensor, hop_s: float) -> Frames:
    """The network's frames, with the trills of pYIN's curves ``(batch, frames)``."""
    timeline = _timeline_of(pyin_hz, frames.sound, hop_s)
    runs, confidence = detect_trills(timeline).trills
    runs = select(runs, (confidence >= SURE) & (runs.stop - runs.start >= _SHORTEST_S / hop_s))
    if not len(runs.start):
        return frames

    # pYIN's curve of a wide vibrato is rough in a room, and the network's is the better one.
    swings = detect_trills(_timeline_of(frames.f0_hz, frames.sound, hop_s)).swings
    batch, count = pyin_hz.shape
    pitch_midi = timeline.pitch_midi.view(batch, -1)
    agrees = torch.ones_like(pitch_midi)
    away_st = (hz_to_midi(frames.f0_hz.clamp(min=1)) - pitch_midi[:, :count]).abs()
    agrees[:, :count] = (frames.f0_hz == 0) | (away_st < _REACH_ST)
    agrees = agrees.flatten() * ~cover(swings, timeline.frames)
    fits = run_sums(agrees, runs) >= _LEAST_AGREEMENT * (runs.stop - runs.start)
    trilled = cover(select(runs, fits), timeline.frames).view(batch, -1)[:, :count] & (pyin_hz > 0)
    return frames._replace(
        f0_hz=pyin_hz.where(trilled, frames.f0_hz),
        energy=frames.sound.where(trilled & (frames.f0_hz == 0), frames.energy),
        drawn_hz=frames.drawn_hz * ~trilled,
        slide_chance=frames.slide_chance * ~trilled,
    )


def _timeline_of(f0_hz: Tensor, energy: Tensor, hop_s: float) -> Timeline:
    rows = zip(f0_hz, energy, strict=True)
    return Timeline.join([PitchCurve(own_hz, hop_s, energy=level) for own_hz, level in rows])
