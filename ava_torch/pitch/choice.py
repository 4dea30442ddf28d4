"""Whether a recording is one clean line, which pYIN follows faster and more finely.

A network of a few thousand weights judges the spectra of some loud moments. It costs about a
twentieth of pYIN, where asking the melody tracker would cost more than it could save.
"""

from functools import lru_cache

import torch
from torch import Tensor, nn

from ava_torch.core.masks import length_mask
from ava_torch.core.shipped import shipped_path
from ava_torch.io.weights import WeightsFormat
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.melody.spectra import CHANNELS, MOMENT, SEMITONES, HarmonicStack
from ava_torch.pitch.signal import Signal

FORMAT = WeightsFormat("tracker-choice", 1, "Install ava-torch again")
WEIGHTS = shipped_path("tracker-choice.safetensors")
GROUP = 12
"""Moments that are judged together."""

_MOST_GROUPS = 4
_FRAMES_PER_GROUP = 1500
_WIDTH = 32
_THRESHOLD = -0.2
_ALONE_DB, _DRY_DB = -29.0, -13.0


class Chooser(nn.Module):
    """From ``(groups, GROUP, MOMENT)`` samples to the logit that each is not one clean line."""

    def __init__(self) -> None:
        super().__init__()
        self.stack = HarmonicStack()
        self.entry = nn.Linear(CHANNELS, _WIDTH)
        self.register = nn.Parameter(torch.zeros(SEMITONES, _WIDTH))
        self.harmonic = nn.Sequential(nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU())
        self.moment = nn.Sequential(nn.Linear(2 * _WIDTH, 64), nn.ReLU(), nn.Linear(64, 32))
        self.group = nn.Sequential(nn.Linear(2 * 32, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, moments: Tensor) -> Tensor:
        return self.judge(self.stack.of_moments(moments))

    def judge(self, harmonics: Tensor) -> Tensor:
        """The same from the moments' harmonic stacks."""
        hidden = self.harmonic(self.entry(harmonics) + self.register)
        return self.group(_pooled(self.moment(_pooled(hidden))))[..., 0]


def _pooled(hidden: Tensor) -> Tensor:
    return torch.cat((hidden.amax(-2), hidden.mean(-2)), -1)


def loud_frames(energy: Tensor, lengths: Tensor, count: Tensor, most: int) -> Tensor:
    """``count`` frames of each row, then any up to ``most``, more of them where it is loud."""
    weight = (energy.sqrt() * length_mask(lengths, energy.shape[-1])).cumsum(-1)
    shares = (torch.arange(most, device=energy.device) + 0.5) / count[:, None]
    return torch.searchsorted(weight, shares * weight[:, -1:]).clamp(max=energy.shape[-1] - 1)


def is_mixed(signal: Signal, lengths: Tensor) -> Tensor:
    """``(batch,)``: whether each recording has accompaniment, much reverberation or noise."""
    most = min(signal.centres.shape[-1] // _FRAMES_PER_GROUP + 1, _MOST_GROUPS)
    groups = (lengths // _FRAMES_PER_GROUP + 1).clamp(max=most)
    frames = loud_frames(signal.energy, lengths, GROUP * groups, GROUP * most)
    starts = 2 * signal.centres.gather(1, frames).flatten() - MOMENT
    moments = signal.windows(starts, MOMENT).float().view(-1, GROUP, MOMENT)
    logits = _shipped(moments.device)(moments).view(-1, most)
    # This leans to the network: accompaniment costs pYIN more than a solo costs the network.
    logits = logits.where(length_mask(groups, most), -torch.inf)
    mean = logits.nan_to_num(neginf=0).sum(-1) / groups
    return (mean.lerp(logits.amax(-1), 0.25) > _THRESHOLD) & (signal.energy.amax(-1) > 0)


def is_clean_after_all(learned: Frames, lengths: Tensor) -> Tensor:
    """``(batch,)``: whether the melody tracker found its line to be all that there is."""
    loud = learned.sound > 0.1 * learned.sound.amax(-1, keepdim=True)
    loud &= length_mask(lengths, loud.shape[-1])
    voiced, others_db, room_db = (
        (values * loud).sum(-1) / loud.sum(-1)
        for values in (learned.f0_hz > 0, learned.accompaniment_db, learned.reverberation_db)
    )
    return (voiced > 0.95) & (others_db < _ALONE_DB) & (room_db < _DRY_DB)


@lru_cache(maxsize=4)
def _shipped(device: torch.device) -> Chooser:
    return FORMAT.read(WEIGHTS, lambda *_: Chooser()).requires_grad_(False).to(device)
