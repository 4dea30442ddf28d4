"""The network that reads the spectrum around a change of note, and its file."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.core.records import SLIDE_TYPES
from ava_torch.core.shipped import shipped_path
from ava_torch.io.weights import WeightsFormat
from ava_torch.ops.convolution import TimeConvolution
from ava_torch.ops.precision import fastest_dtype
from ava_torch.pitch.melody.spectra import BINS_PER_ST, Spectra, band_of, midi_bin
from ava_torch.portamento.heard.changes import NoteChanges

FORMAT = WeightsFormat("slide-network", 1, "Install ava-torch again")
WEIGHTS = shipped_path("slides.safetensors")

STEPS = 24
"""Of the spectra around each change: 0.56 s, or twice as many frames."""

# Each of two strips of pitch starts just behind a note, and reaches 6 semitones towards the other.
_CELLS, _CELLS_BEHIND = 24, 4
_HARMONICS = 12
_FACTS = 5
_TIME_WIDTH = 64


class SlideScores(NamedTuple):
    """What the network makes of each change of note.

    Attributes:
        slides: ``(changes,)``, the logit that it slides.
        types: ``(changes, 4)``, logits for `SLIDE_TYPES`, given that it slides.
        times: ``(changes, 3, 2 * STEPS)``, logits for the frames of its start, middle and end. The
            middle is the jump, or half way through a continuous slide.
        slid_st: ``(changes, 2)``, how far a partial slide goes before and after its jump.
    """

    slides: Tensor
    types: Tensor
    times: Tensor
    slid_st: Tensor

    def only(self, keep: Tensor) -> "SlideScores":
        return SlideScores(*(field[keep] for field in self))


class SlideNetwork(nn.Module):
    """Convolutions over the two strips, and then over time alone."""

    def __init__(self) -> None:
        super().__init__()
        self.strips = nn.Sequential(
            nn.Conv2d(3 * _HARMONICS + _FACTS, 16, 1),
            nn.ReLU(inplace=True),
            nn.Conv2d(16, 16, 3, padding=1),
            nn.ReLU(inplace=True),
            nn.Conv2d(16, 32, 3, stride=(1, 2), padding=1),
            nn.ReLU(inplace=True),
            nn.Conv2d(32, 32, 3, stride=(1, 2), padding=1),
            nn.ReLU(inplace=True),
        )
        self.join = TimeConvolution(2 * 32 * _CELLS // 4, _TIME_WIDTH, 1)
        self.blocks = nn.ModuleList(
            TimeConvolution(_TIME_WIDTH, _TIME_WIDTH, 3, dilation) for dilation in (1, 2, 4, 1)
        )
        self.times = TimeConvolution(_TIME_WIDTH, 3 * 2, 1)
        self.summary = nn.Linear(2 * _TIME_WIDTH, _TIME_WIDTH)
        self.heads = nn.Linear(_TIME_WIDTH, 1 + len(SLIDE_TYPES) + 2)

    def forward(self, bands: Tensor, from_midi: Tensor, to_midi: Tensor) -> SlideScores:
        """``bands`` is what `bands_around` gives, and the two notes are each ``(changes,)``."""
        cells = _strips(bands, from_midi, to_midi).to(self.join.weight.dtype)
        strips = self.strips(cells).permute(0, 2, 3, 1)
        both = strips.unflatten(0, (-1, 2)).transpose(1, 2).flatten(2)
        hidden = self.join(both[:, :, None].permute(0, 3, 1, 2))
        for block in self.blocks:
            hidden = hidden + block(hidden).relu_()
        times = self.times(hidden)[..., 0].float().unflatten(1, (3, 2)).mT.flatten(2)
        pooled = torch.cat((hidden.amax((2, 3)), hidden.mean((2, 3))), 1)
        heads = self.heads(self.summary(pooled).relu_()).float()
        return SlideScores(heads[:, 0], heads[:, 1:-2], times, 3 + 2 * heads[:, -2:])


def first_frame(changes: NoteChanges) -> Tensor:
    """The frame at which what the network sees of each change begins."""
    return changes.frame // 2 * 2 - STEPS


def bands_around(
    spectra: Spectra, changes: NoteChanges, lengths: Tensor, later_frames: int = 0
) -> Tensor:
    """``(changes, STEPS, 3, bands)``. ``lengths`` are the recordings' frames."""
    first = (first_frame(changes)[:, None] + later_frames) // 2
    steps = first + torch.arange(STEPS + later_frames % 2, device=lengths.device)
    last = (lengths[changes.row, None] - 1) // 2
    bands = spectra.bands[changes.row[:, None], steps.clamp(min=0).minimum(last)]
    if later_frames % 2 == 0:
        return bands
    # Half a step later, the short windows pair up anew, and the long one is interpolated.
    early, late = bands[:, :-1], bands[:, 1:]
    return torch.stack(((early[:, :, 0] + late[:, :, 0]) / 2, early[:, :, 2], late[:, :, 1]), 2)


def _strips(bands: Tensor, from_midi: Tensor, to_midi: Tensor) -> Tensor:
    """``(2 * changes, channels, STEPS, cells)``: each cell's harmonics, and where it lies."""
    count, device = len(bands), bands.device
    notes_midi = torch.stack((from_midi, to_midi), 1)[..., None].to(bands.dtype)
    interval_st = notes_midi.flip(1) - notes_midi
    towards = interval_st.sign()
    places = midi_bin(notes_midi)
    bins = places.round() + towards * (torch.arange(_CELLS, device=device) - _CELLS_BEHIND)
    columns = torch.stack([band_of(bins.long(), k + 1) for k in range(_HARMONICS)], -1)
    spectrum = torch.arange(3, device=device)[:, None] * bands.shape[-1]
    columns = (columns[..., None, :] + spectrum).view(count, 2, 1, -1).expand(-1, -1, STEPS, -1)
    harmonics = bands.flatten(2)[:, None].expand(-1, 2, -1, -1).gather(-1, columns)

    away_st = towards * (bins - places) / BINS_PER_ST
    is_second = torch.arange(2, device=device)[:, None].to(bands.dtype)
    facts = (away_st, interval_st.abs() - away_st, (notes_midi - 62) / 12, towards, is_second)
    known = torch.stack(torch.broadcast_tensors(*facts), -1).div(2).tanh()
    cells = (
        harmonics.view(count, 2, STEPS, _CELLS, -1).mul_(2).sub_(1),
        known[:, :, None].expand(-1, -1, STEPS, -1, -1),
    )
    return torch.cat(cells, -1).flatten(0, 1).permute(0, 3, 1, 2)


@lru_cache(maxsize=4)
def shipped_slide_network(device: torch.device) -> SlideNetwork:
    """The shipped network. It is cached and shared, so callers must not change it."""
    network = FORMAT.read(WEIGHTS, lambda *_: SlideNetwork()).requires_grad_(False)
    return network.to(device, fastest_dtype(device))
