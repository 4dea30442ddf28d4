"""From the network's scores to events."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.events import SHORTEST_VIBRATO_S
from ava_torch.detector.network import Architecture, Detector, Findings
from ava_torch.ops.hmm import viterbi


class Rule(NamedTuple):
    """When frames make an event.

    Attributes:
        threshold: The probability above which a frame adds to an event's gain.
        cost: The gain that an event must earn, and that a gap must save to split one.
        shortest_s, least_travel_st: Shorter events are dropped, and those that move less.
        new_note_st: A glide of this much in one frame is a change of note, and ends an event.
        least_from_sound: The confidence that a brief event needs in a curve that came from sound.
            A room blurs plain changes of note, and the slide network gives a second opinion.
    """

    threshold: float
    cost: float
    shortest_s: float
    least_travel_st: float
    new_note_st: float | None
    least_from_sound: float


RULES = (
    Rule(
        threshold=0.42,
        cost=1.0,
        shortest_s=SHORTEST_VIBRATO_S,
        least_travel_st=0.1,
        new_note_st=1.2,
        least_from_sound=0,
    ),
    Rule(
        threshold=0.3,
        cost=0.25,
        shortest_s=0.06,
        least_travel_st=0.3,
        new_note_st=None,
        least_from_sound=0.42,
    ),
)
"""For vibrato and portamento, in the order of `Findings`."""


def rules_of(architecture: Architecture) -> tuple[Rule, Rule]:
    """The rules for a network.

    One with note features was also trained on faster, wider vibratos.
    """
    vibrato, portamento = RULES
    return vibrato._replace(new_note_st=2.0) if architecture.notes else vibrato, portamento


class Path(NamedTuple):
    """The state of each frame, and the probability of that state. ``(batch, frames)``."""

    state: Tensor
    probability: Tensor


def decode(detector: Detector, findings: Findings, lengths: Tensor) -> list[Path]:
    """The path of each chain, in the order of `Findings`."""
    paths = []
    sequential = detector.architecture.hmm
    for chain, evidence, rule in zip(detector.chains, findings, RULES, strict=True):
        posterior = evidence.states.softmax(1)
        if sequential:
            # The chain alone is overconfident on players that it was not trained on.
            posterior = (posterior + chain.posteriors(evidence, lengths)) / 2
        gain = torch.cat((torch.full_like(posterior[:, :1], rule.threshold), posterior[:, 1:]), 1)
        # Viterbi runs over the posteriors. Over the raw scores it would miss a likely event whose
        # probability is spread thinly over many possible boundaries.
        switch = torch.eye(gain.shape[1], dtype=gain.dtype, device=gain.device) - 1
        switch = switch * (rule.cost / 2)
        state = viterbi(gain, switch, switch[0], lengths) if sequential else gain.argmax(1)
        paths.append(Path(state, posterior.gather(1, state[:, None]).squeeze(1)))
    return paths
