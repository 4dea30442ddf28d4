"""pYIN's second stage: the best path through the candidates, and through silence."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.units import hz_to_midi
from ava_torch.ops.hmm import viterbi
from ava_torch.pitch.candidates import Candidates

# Being unvoiced scores like a candidate of this probability.
_UNVOICED = 0.02
# Log-probability costs: of each semitone moved between frames, of any leap at most, and of
# starting or stopping. A leap costs no more than two switches, or it would pass through silence.
_PER_SEMITONE = 1.5
_LEAP = 22.0
_SWITCH = 11.0


def choose_path(candidates: Candidates, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """The chosen pitch in MIDI numbers and the voicing, both ``(batch, frames)``.

    The states are the candidates themselves and not a grid of bins, which is what keeps the pitch
    continuous and the search small.
    """
    pitch_midi = hz_to_midi(candidates.frequency_hz).contiguous()
    count = pitch_midi.shape[1]
    moved = (pitch_midi[:, :, None, :-1] - pitch_midi[:, None, :, 1:]).abs()
    transition = pad((-_PER_SEMITONE * moved).clamp(min=-_LEAP), (0, 0, 0, 1, 0, 1), value=-_SWITCH)
    transition[:, count, count] = 0
    emission = pad(candidates.probability.log(), (0, 0, 0, 1), value=math.log(_UNVOICED))
    state = viterbi(emission, transition, emission.new_zeros(count + 1), lengths)
    chosen = pitch_midi.gather(1, state.clamp(max=count - 1)[:, None]).squeeze(1)
    return chosen, state < count


def fill_in(pitch_midi: Tensor, voiced: Tensor) -> tuple[Tensor, Tensor]:
    """Double the frame rate. A leap stays a leap, so that it cannot pass for a slide."""
    following, still_voiced = (torch.cat((x[:, 1:], x[:, -1:]), -1) for x in (pitch_midi, voiced))
    joined = voiced & still_voiced & ((following - pitch_midi).abs() < 1.5)
    between = ((pitch_midi + following) / 2).where(joined, pitch_midi.where(voiced, following))
    return (
        torch.stack((pitch_midi, between), -1).flatten(1),
        torch.stack((voiced, voiced | still_voiced), -1).flatten(1),
    )
