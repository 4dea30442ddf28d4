"""Two cases in which the curve alone settles whether the pitch glides.

The networks judge a slide by its likeness to those that they were trained on. A quick run of notes
can look like one, and a quick glide into a rest can look like none.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.masks import Runs
from ava_torch.core.segments import (
    frames_of_runs,
    nearby_max,
    run_sums,
    select,
    shifted,
    split_runs,
)
from ava_torch.core.timeline import Timeline

# The pitch is still where it spans no more than this within reach of a frame, and moves at less
# than this share of the speed of an even slide between the same ends.
_STILL_REACH_S, _STILL_SPAN_ST = 0.012, 0.15
_STILL_SPEED_SHARE = 0.2
# A note on the way is this far from both ends, and still for this long.
_CLEAR_OF_ENDS_ST = 0.7
_LEAST_STILL_S = 0.03
_LEAST_STILL_SHARE = 0.4

# Beside a rest, an attack or a release also bends the pitch, but not so far and for so long.
_SLOWEST_ST_PER_S, _FASTEST_ST_PER_S = 5.0, 150.0
_LEAST_GLIDE_ST, _LEAST_GLIDE_S = 3.0, 0.05
# Between the glide and the rest there may be a scrap of pitch that is too short for a note.
_REST_REACH_S = 0.04
# A singer's pitch also dips at a consonant, whose gap is shorter than this.
_LEAST_REST_S = 0.14
_TURN_ST = 0.5
_MARGIN_S = 0.025


def is_run_of_notes(pitch_midi: Tensor, voiced: Tensor, runs: Runs, hop_s: float) -> Tensor:
    """Whether each run goes by steps, standing still for much of its time between its two ends.

    A slide may hesitate too, but it spends most of that time moving. The curve is ``(frames,)``.
    """
    reach = max(1, round(_STILL_REACH_S / hop_s))
    span_st = nearby_max(pitch_midi, reach) + nearby_max(-pitch_midi, reach)
    frames, owner = frames_of_runs(runs)
    first, last = pitch_midi[runs.start[owner]], pitch_midi[runs.stop[owner] - 1]
    margin_st = (pitch_midi[frames] - first.minimum(last)).minimum(
        first.maximum(last) - pitch_midi[frames]
    )
    between = voiced[frames] & (margin_st > _CLEAR_OF_ENDS_ST)

    def time_s(mask: Tensor) -> Tensor:
        return pitch_midi.new_zeros(len(runs.start)).index_add(0, owner, hop_s * mask.to(span_st))

    between_s = time_s(between)
    even_st = ((last - first).abs() - 2 * _CLEAR_OF_ENDS_ST) * 2 * reach * hop_s / between_s[owner]
    still_st = (_STILL_SPEED_SHARE * even_st).clamp(max=_STILL_SPAN_ST)
    still_s = time_s(between & (span_st[frames] < still_st))
    return (still_s >= _LEAST_STILL_S) & (still_s >= _LEAST_STILL_SHARE * between_s)


def glides_at_rests(timeline: Timeline) -> Runs:
    """The wide, unbroken glides with which a phrase starts or ends, and a little of their notes."""
    tracked = timeline.tracked
    step_st = timeline.pitch_midi - shifted(timeline.pitch_midi, -1)
    speed = step_st.abs() / timeline.hop_s
    moves = tracked & shifted(tracked, -1) & (speed > _SLOWEST_ST_PER_S)
    glides = split_runs(moves & (speed < _FASTEST_ST_PER_S), step_st * shifted(step_st, -1) < 0)
    interval_st = run_sums(step_st, glides).abs()
    # This is the effective duration: the whole run for an even glide, and one frame for a step.
    glide_s = timeline.hop_s * interval_st.square() / run_sums(step_st.square(), glides)
    glides = select(glides, (interval_st >= _LEAST_GLIDE_ST) & (glide_s >= _LEAST_GLIDE_S))

    phrases, margin = timeline.phrases, timeline.count(_MARGIN_S)
    is_rest = phrases.start[1:] - phrases.stop[:-1] >= timeline.count(_LEAST_REST_S)
    is_rest = pad(is_rest, (1, 1), value=True)
    own = torch.searchsorted(phrases.stop.contiguous(), glides.start, right=True)
    before, after = glides.start - 1 - phrases.start[own], phrases.stop[own] - glides.stop
    reach = timeline.count(_REST_REACH_S)
    opens = is_rest[own] & (before <= reach) & (after > reach)
    closes = is_rest[own + 1] & (after <= reach) & (before > reach)
    # If the pitch turns back before the rest, the glide has reached a short note.
    direction, pitch_midi = step_st[glides.start].sign(), timeline.pitch_midi
    led_st = pitch_midi[glides.start - 1] - pitch_midi[phrases.start[own]]
    went_on_st = pitch_midi[phrases.stop[own] - 1] - pitch_midi[glides.stop - 1]
    opens &= direction * led_st > -_TURN_ST
    closes &= direction * went_on_st > -_TURN_ST
    start = phrases.start[own].where(opens, glides.start - margin)
    stop = phrases.stop[own].where(closes, glides.stop + margin)
    return select(Runs(start, stop), opens | closes)
