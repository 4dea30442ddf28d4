"""From a pitch curve to the scores of each state of two hidden Markov chains."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.core.masks import hold_over_gaps, length_mask
from ava_torch.detector import features
from ava_torch.detector.chain import Chain, Evidence

NONE, UP, DOWN = 0, 1, 2
"""The portamento states. Having two directions separates a slide from one that returns."""


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """The size of the network, and which of the project's layers it uses.

    Attributes:
        fdm: Add frame-wise FDM features to the learned ones.
        logistic: Add learnable logistic templates.
        hmm: Train with the forward algorithm and decode with Viterbi, not frame by frame.
        loudness: Listen to the energy too, where a curve has one.
        notes: Add features that mark the boundaries of notes.

    Examples:
        >>> Detector(Architecture(channels=16, dilations=(1, 2, 4))).architecture.channels
        16
    """

    channels: int = 48
    dilations: tuple[int, ...] = (1, 2, 4, 8, 16, 32, 1, 2, 4, 8)
    fdm: bool = True
    logistic: bool = True
    hmm: bool = True
    loudness: bool = False
    notes: bool = False


class Findings(NamedTuple):
    """The evidence on each kind. Vibrato is off or on; a portamento is none, up or down.

    Examples:
        >>> findings = load_detector()(torch.full((1, 50), 69.0), torch.ones(1, 50).bool())
        >>> [evidence.states.shape[1] for evidence in (findings.vibrato, findings.portamento)]
        [2, 3]
    """

    vibrato: Evidence
    portamento: Evidence


class Detector(nn.Module):
    """Dilated convolutions over a curve's motion, and a `Chain` for each kind of event.

    Examples:
        >>> pitch_midi = 69 + 0.4 * torch.sin(torch.arange(200) * 0.4)[None]
        >>> findings = load_detector()(pitch_midi, torch.ones(1, 200, dtype=torch.bool))
        >>> findings.vibrato.states[0, :, 100].argmax()  # State 1 is vibrato.
        tensor(1)
    """

    def __init__(self, architecture: Architecture | None = None) -> None:
        super().__init__()
        self.architecture = architecture = architecture or Architecture()
        width = architecture.channels
        self.templates = features.LogisticTemplates() if architecture.logistic else None
        optional = (
            (architecture.fdm, features.FDM_CHANNELS),
            (architecture.logistic, features.LogisticTemplates.channels),
            (architecture.loudness, features.LOUDNESS_CHANNELS),
            (architecture.notes, features.NOTE_CHANNELS),
        )
        inputs = features.STEP_CHANNELS + sum(channels for is_used, channels in optional if is_used)
        self.entry = nn.Conv2d(inputs, width, (1, 3), padding=(0, 1))
        self.blocks = nn.ModuleList(_block(width, dilation) for dilation in architecture.dilations)
        self.vibrato = Chain(width, 2)
        self.portamento = Chain(width, 3)

    @property
    def chains(self) -> tuple[Chain, Chain]:
        """In the order of `Findings`."""
        return self.vibrato, self.portamento

    def forward(
        self,
        pitch_midi: Tensor,
        voiced: Tensor,
        lengths: Tensor | None = None,
        energy: Tensor | None = None,
    ) -> Findings:
        """Score ``(batch, frames)`` curves whose hop is 512/44100 s. Padding has no effect.

        ``energy`` is the RMS amplitude, and 0 throughout a curve that has none.
        """
        real = None if lengths is None else length_mask(lengths, voiced.shape[-1])[:, None]
        voiced = voiced if real is None else voiced & real[:, 0]
        motion = features.motion_of(hold_over_gaps(pitch_midi, voiced), voiced)
        inputs = [features.step_features(motion, voiced)]
        if self.architecture.fdm:
            inputs.append(features.fdm_features(motion))
        if self.templates is not None:
            inputs.append(self.templates(motion))
        if self.architecture.loudness:
            energy = torch.zeros_like(pitch_midi) if energy is None else energy
            inputs.append(features.loudness_features(energy, voiced))
        if self.architecture.notes:
            inputs.append(features.note_features(motion))

        def unpadded(hidden: Tensor) -> Tensor:
            return hidden if real is None else hidden * real[:, None]

        # As images one row high, channels last, the convolutions run 1.6 times as fast on a CPU.
        hidden = unpadded(torch.cat(inputs, 1)[:, :, None])
        hidden = self.entry(hidden.contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            hidden = hidden + block(unpadded(hidden))
        return Findings(self.vibrato(hidden), self.portamento(hidden))


def _block(width: int, dilation: int) -> nn.Module:
    convolution = nn.Conv2d(
        width, width, (1, 3), padding=(0, dilation), dilation=(1, dilation), bias=False
    )
    norm = nn.BatchNorm2d(width)
    nn.init.constant_(norm.weight, 0.5)
    return nn.Sequential(convolution, norm, nn.ReLU(inplace=True))
