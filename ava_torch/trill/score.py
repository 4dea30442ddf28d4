"""How much each frame of a curve looks like a trill, and not like a vibrato.

A trill dwells on two pitches, which are steady and a semitone or more apart, and it passes quickly
between them. A vibrato is a sinusoid, which swells and shrinks. Each of these cues is averaged over
about three cycles, and their weighted sum is the logit of a trill. `recipes.train.trills` fits the
weights. Everything works on batches, on any device, and nothing waits for that device.
"""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.fitted import read_fitted
from ava_torch.core.segments import moving_mean, shifted
from ava_torch.trill.alternation import Alternation, alternation_of

NAME = "trill"
INTERVALS_ST = (0.55, 4.5)
"""The narrowest semitone that a tracker makes of a quick trill, and a wide major third."""

# Each pass of the average is shorter than the rest between two curves of a timeline.
_REACH_S, _PASSES = 0.13, 3
_STEP_S = 0.012


class TrillCues(NamedTuple):
    """Each ``(batch, frames)``. They mean something only where the curve alternates.

    Attributes:
        dwelling: The mean distance from the middle, as a share of half the interval. It is 1 for a
            square wave and 0.64 for a sinusoid.
        abruptness: The logarithm of the mean square speed over the squared mean speed, which is
            0.21 for a sinusoid and grows as the changes get quicker.
        wavering: The logarithm of how fast the steadier of the two pitches moves.
        narrowness, width: How far the interval falls short of a semitone, and exceeds one.
        pace: The logarithm of the rate in Hz. Trills are often quicker than any vibrato.
        lowness: The octaves below middle C, counted in full from 8 Hz and not at all up to 4 Hz.
            A tracker's long window rounds off a trill that is both low and quick.
    """

    dwelling: Tensor
    abruptness: Tensor
    wavering: Tensor
    narrowness: Tensor
    width: Tensor
    pace: Tensor
    lowness: Tensor


def trill_probability(pitch_midi: Tensor, voiced: Tensor, hop_s: float) -> Tensor:
    """The probability that each frame lies in a trill, from the shape of the curve alone.

    Args:
        pitch_midi: ``(batch, frames)``.
        voiced: A mask of the same shape, which must be false on padding.
        hop_s: The time between frames.

    Returns:
        ``(batch, frames)``, with gradients for the pitch. It is 0 where the pitch does not
        alternate.

    Examples:
        >>> wave = torch.sin(2 * torch.pi * 6 * torch.arange(300) / 200)
        >>> pitch_midi = 72 + torch.stack((wave.sign(), wave / 2))
        >>> trill_probability(pitch_midi, pitch_midi > 0, 0.005)[:, 150].round()
        tensor([1., 0.])
    """
    alternation = alternation_of(pitch_midi, voiced, hop_s)
    return logit_of(cues_of(alternation, hop_s)).sigmoid() * is_alternating(alternation)


def is_alternating(alternation: Alternation) -> Tensor:
    return (alternation.interval_st > INTERVALS_ST[0]) & (alternation.interval_st < INTERVALS_ST[1])


def cues_of(alternation: Alternation, hop_s: float) -> TrillCues:
    inside, side = is_alternating(alternation), alternation.side.clamp(-1, 1)
    step = max(1, round(_STEP_S / hop_s))
    inside = inside & shifted(inside, -step)

    def speed(values: Tensor) -> Tensor:
        return (values - shifted(values, -step)).abs() / (step * hop_s)

    # Where another note begins, the envelopes step, which is no wavering of this one.
    drifts = (speed(pitch).clamp(max=4) for pitch in alternation[1:])
    means = torch.stack(
        (side.abs(), speed(side), speed(side) ** 2, alternation.interval_st, *drifts)
    )
    for _ in range(_PASSES):
        means = moving_mean(means, inside, round(_REACH_S / hop_s))
    dwelling, mean_speed, square_speed, interval_st, lower_drift, upper_drift = means
    mean_speed = mean_speed.clamp(min=1)
    rate_hz = mean_speed / 4
    return TrillCues(
        dwelling=dwelling,
        abruptness=(square_speed / mean_speed**2).clamp(1, 3).log(),
        wavering=(lower_drift.minimum(upper_drift) + 0.1).log(),
        narrowness=(1 - interval_st).clamp(min=0),
        width=(interval_st - 1).clamp(0, 1),
        pace=rate_hz.clamp(5, 9).log(),
        lowness=((60 - alternation.lower_midi) / 12).clamp(0, 2) * (rate_hz / 4 - 1).clamp(0, 1),
    )


def logit_of(cues: TrillCues) -> Tensor:
    weights = _shipped_weights()
    terms = (weights[name] * cue for name, cue in cues._asdict().items())
    return sum(terms, torch.tensor(weights["bias"]))


@cache
def _shipped_weights() -> dict[str, float]:
    return read_fitted(NAME)
