"""The two-state portamento HMM with Gaussian mixture emissions (thesis 4.2)."""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from ava_torch.core.fitted import read_fitted
from ava_torch.core.masks import Runs
from ava_torch.core.segments import Bucket, masked_median
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import HOP_S
from ava_torch.ops import viterbi
from ava_torch.portamento.detect import decode_slides, pitch_velocity

NAME = "portamento-gmm"


@dataclass(frozen=True)
class Mixtures:
    """One feature's Gaussian mixture in each state, as ``[other, portamento][component]``."""

    weights: list[list[float]]
    means: list[list[float]]
    deviations: list[list[float]]

    def log_density(self, values: Tensor) -> Tensor:
        """``(rows, frames)`` to ``(rows, states, frames)``."""
        table = values.new_tensor([self.weights, self.means, self.deviations])
        weight, mean, deviation = table[..., None]
        distance = (values[:, None, None] - mean) / deviation
        log_peak = torch.log(weight / (deviation * math.sqrt(2 * math.pi)))
        return (log_peak - distance**2 / 2).logsumexp(2)


@dataclass(frozen=True)
class GmmHmm:
    """A fitted model. ``dwell_s`` is the mean time spent in each state before leaving it."""

    dwell_s: list[float]
    velocity: Mixtures
    energy: Mixtures | None = None


@cache
def shipped_model(with_energy: bool) -> GmmHmm:
    fields = read_fitted(NAME)
    energy = Mixtures(**fields["energy"]) if with_energy else None
    return GmmHmm(fields["dwell_s"], Mixtures(**fields["velocity"]), energy)


def relative_energy_db(flat: Timeline, bucket: Bucket) -> Tensor:
    """The level about each row's median, so that the recording's gain does not matter."""
    level_db = 20 * flat.energy[bucket.frames].clamp(min=1e-8).log10()
    return level_db - masked_median(level_db, bucket.mask)[:, None]


def decode_states(
    model: GmmHmm, log_emission: Tensor, hop_s: float, lengths: Tensor | None = None
) -> Tensor:
    """1 on the frames of a portamento and 0 elsewhere, ``(rows, frames)``."""
    dwell_s = log_emission.new_tensor(model.dwell_s)
    stay = torch.exp(-hop_s / dwell_s)
    transition = stay.diag() + (1 - stay).diag().flip(-1)
    # Scale the emissions so that a second of curve carries the same evidence at any hop.
    return viterbi(log_emission * (hop_s / HOP_S), transition.log(), dwell_s.log(), lengths)


def detect_by_gmm(flat: Timeline, model: GmmHmm) -> Runs:
    """Decode the portamento frames, and split a slide wherever its direction changes."""

    def decode(bucket: Bucket) -> Tensor:
        velocity = pitch_velocity(flat, bucket)
        emission = model.velocity.log_density(velocity)
        if model.energy is not None:
            emission = emission + model.energy.log_density(relative_energy_db(flat, bucket))
        return decode_states(model, emission, flat.hop_s, bucket.lengths) * velocity.sign().long()

    return decode_slides(flat, decode)
