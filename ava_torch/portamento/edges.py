"""Where a slide starts and ends, given roughly where it is."""

import torch
from torch.nn.functional import avg_pool1d

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import runs_of
from ava_torch.core.span import Span
from ava_torch.core.timeline import Timeline
from ava_torch.ops.logistic import MOVING_ST_PER_S

_REACH_S = 1.0
_SMOOTHING_S = 0.012
_MIN_INTERVAL_ST = 0.2
_CORE = (0.2, 0.8)


def slide_around(flat: PitchCurve, rough: Span) -> Span | None:
    """The slide that ``rough`` lies on, or ``None`` if the pitch does not move there.

    From the core of the movement, which may hold a hesitation, each edge goes outward for as long
    as the pitch keeps moving the same way. ``flat`` is a curve without its vibratos.
    """
    (start,), (stop,) = flat.frames_of([Span(rough.start_s - _REACH_S, rough.end_s + _REACH_S)])
    near = flat.crop(int(start), int(stop)).to("cpu")
    timeline = Timeline.join([near])
    repaired = PitchCurve.from_midi(timeline.pitch_midi, timeline.voiced, near.hop_s, near.start_s)
    frames = (repaired.mask_of([rough]) & repaired.voiced).nonzero().squeeze(-1)
    if len(frames) < 3:
        return None
    pitch_midi, reach = repaired.midi[None], timeline.count(_SMOOTHING_S)
    for _ in range(2):
        pitch_midi = avg_pool1d(pitch_midi, 2 * reach + 1, 1, reach, count_include_pad=False)
    pitch_midi = pitch_midi[0]
    rise_st = pitch_midi[frames] - pitch_midi[frames[0]]
    if rise_st[-1].abs() < _MIN_INTERVAL_ST:
        return None

    progress = rise_st / rise_st[-1]
    last = int((progress >= _CORE[1]).nonzero()[0])
    first = int((progress[:last] <= _CORE[0]).nonzero()[-1])
    speed = torch.gradient(pitch_midi, spacing=near.hop_s)[0] * rise_st[-1].sign()
    moving = (speed > MOVING_ST_PER_S) & repaired.voiced
    moving[frames[first] : frames[last] + 1] = True
    runs = runs_of(moving)
    own = int((runs.start <= frames[first]).sum()) - 1
    return Span(*(near.start_s + near.hop_s * int(edge[own]) for edge in runs))
