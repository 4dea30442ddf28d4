"""The melody tracker's two networks, and their file."""

from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ava_torch.core.shipped import shipped_path
from ava_torch.io.weights import WeightsFormat
from ava_torch.ops.precision import fastest_dtype
from ava_torch.pitch.melody.harmonics import Harmonics, follow_harmonics
from ava_torch.pitch.melody.refiner import Refiner
from ava_torch.pitch.melody.salience import Salience, SalienceNetwork
from ava_torch.pitch.melody.spectra import LogSpectra, bin_midi

FORMAT = WeightsFormat("melody-tracker", 2, "Install ava-torch again")
WEIGHTS = shipped_path("melody.safetensors")

_PEAK_REACH = 2  # In bins: two thirds of a semitone.


class MelodyTracker(nn.Module):
    """Finds the leading line's salience, and refines a path through it on its own harmonics."""

    def __init__(self) -> None:
        super().__init__()
        self.spectra, self.salience, self.refiner = LogSpectra(), SalienceNetwork(), Refiner()

    def refine(
        self, samples: Tensor, rough_midi: Tensor, salience: Salience, real: Tensor | None = None
    ) -> tuple[Tensor, Harmonics]:
        """The pitch that was played near ``rough_midi`` ``(batch, frames)``, and its harmonics."""
        # The harmonics cannot correct jitter that is quicker than their windows.
        step_st = pad(rough_midi.diff(), (1, 1))
        smooth = (step_st[:, 1:].abs() < 1) & (step_st[:, :-1].abs() < 1)
        rough_midi = rough_midi + step_st.diff() * smooth / 4
        harmonics = follow_harmonics(samples, rough_midi)
        surroundings = (salience.accompaniment_db / 20, salience.reverberation_db / 10)
        hints = torch.stack((salience.voicing.sigmoid(), *surroundings), 1).detach()
        return self.refiner(rough_midi, harmonics, hints, real), harmonics


def peak_at(probability: Tensor, bins: Tensor) -> tuple[Tensor, Tensor]:
    """The mean pitch and the probability around ``bins`` ``(..., peaks)`` of ``(..., bins)``."""
    offset = torch.arange(-_PEAK_REACH, _PEAK_REACH + 1, device=bins.device)
    near = (bins[..., None] + offset + _PEAK_REACH).flatten(-2)
    mass = pad(probability, (_PEAK_REACH,) * 2).gather(-1, near).unflatten(-1, (-1, len(offset)))
    total = mass.sum(-1)
    return bin_midi(bins + (mass * offset).sum(-1) / (total + 1e-20)), total


@lru_cache(maxsize=4)
def shipped_tracker(device: torch.device) -> MelodyTracker:
    """The shipped tracker. It is cached and shared, so callers must not change it."""
    tracker = FORMAT.read(WEIGHTS, lambda *_: MelodyTracker()).requires_grad_(False).to(device)
    for network in (tracker.salience, tracker.refiner):
        network.to(fastest_dtype(device))
    return tracker
