"""Random excerpts of labelled curves, as other players and other pitch trackers might give them."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.units import HOP_S
from ava_torch.detector.chain import UNLABELLED
from ava_torch.detector.features import motion_of
from ava_torch.detector.grid import FRAME_S, Contour, sample
from ava_torch.detector.network import DOWN, NONE, UP
from ava_torch.training.examples import LabelledFrames

_FRAMES = 384


class _RandomDraws:
    """Seeded random numbers, one for each curve of a batch unless ``frames`` asks for more."""

    def __init__(self, rows: int, generator: torch.Generator) -> None:
        self.rows = rows
        self.generator = generator

    def uniform(self, frames: int = 1) -> Tensor:
        return torch.rand(self.rows, frames, generator=self.generator)

    def chance(self, probability: float, frames: int = 1) -> Tensor:
        return self.uniform(frames) < probability

    def log_uniform(self, low: float, high: float, frames: int = 1) -> Tensor:
        return low * torch.exp(self.uniform(frames) * math.log(high / low))

    def noise(self, frames: int) -> Tensor:
        return torch.randn(self.rows, frames, generator=self.generator)

    def stretches(self, count: int, longest: int) -> Tensor:
        """A mask of ``count`` random stretches, most of them short."""
        start = (self.uniform(count) * _FRAMES)[..., None]
        length = self.log_uniform(1, longest, count)[..., None]
        index = torch.arange(_FRAMES)
        return ((index >= start) & (index < start + length)).any(1)


def draw_batch(
    source: LabelledFrames, centres: Tensor, generator: torch.Generator
) -> LabelledFrames:
    """An altered excerpt of ``source`` around each of ``centres``, at the detector's frame rate."""
    random = _RandomDraws(len(centres), generator)
    batch = _draw_stretched_excerpts(source, centres, random)
    batch = _rescale_pitch(batch, random)
    return _add_tracking_errors(_imitate_other_trackers(batch, random), random)


def _draw_stretched_excerpts(
    source: LabelledFrames, centres: Tensor, random: _RandomDraws
) -> LabelledFrames:
    # Playing some excerpts very slowly supplies 3 Hz vibrato. It would also turn plain note
    # changes into slides, so those excerpts lose their portamento labels.
    slow = random.chance(0.06) & (source.vibrato[centres, None] != UNLABELLED)
    speed = random.log_uniform(0.5, 0.75).where(slow, random.log_uniform(0.8, 1.25))
    offset = (torch.arange(_FRAMES) - _FRAMES * random.uniform()) * speed * (FRAME_S / HOP_S)
    frame = (centres[:, None] + offset.floor().long()) % len(source.voiced)
    contour = sample(
        Contour(source.pitch_midi, source.voiced, source.energy),
        frame.flatten(),
        (offset % 1).flatten(),
    )
    pitch_midi, voiced, energy = (field.view_as(frame) for field in contour)
    portamento = source.portamento[frame].masked_fill(slow, UNLABELLED)
    # Pitch tables have no energy, so the network must do without it as well.
    energy = energy ** random.log_uniform(0.7, 1.4) * random.chance(0.7)
    return LabelledFrames(pitch_midi, voiced, source.vibrato[frame], portamento, energy)


def _rescale_pitch(batch: LabelledFrames, random: _RandomDraws) -> LabelledFrames:
    """Widen or narrow the movements, and sometimes invert them. Leaps keep their size."""
    glide, jump = motion_of(batch.pitch_midi, batch.voiced)
    flipped = random.chance(0.4)
    pitch_midi = (glide * random.log_uniform(0.7, 1.4) + jump).cumsum(-1)
    pitch_midi = torch.where(flipped, -pitch_midi, pitch_midi)
    turned = flipped & (batch.portamento > NONE)
    portamento = (UP + DOWN - batch.portamento).where(turned, batch.portamento)
    return batch._replace(pitch_midi=pitch_midi, portamento=portamento)


def _imitate_other_trackers(batch: LabelledFrames, random: _RandomDraws) -> LabelledFrames:
    """Imitate other trackers: Praat's longer window, CREPE's jitter, librosa's rounding and hop."""
    glide, jump = motion_of(batch.pitch_midi, batch.voiced)
    blur = random.chance(0.3) * random.uniform() / 3
    glide = glide + blur * pad(glide, (1, 1)).diff(n=2)
    jitter_st = random.chance(0.35) * random.log_uniform(0.002, 0.03) * random.noise(_FRAMES)
    pitch_midi = (glide + jump).cumsum(-1) + jitter_st + random.uniform()
    pitch_midi = pitch_midi.round(decimals=1).where(random.chance(0.04), pitch_midi)

    hop = random.log_uniform(0.85, 2.2).where(random.chance(0.15), 1)
    index = torch.arange(_FRAMES)
    contour = Contour(pitch_midi, batch.voiced, batch.energy)
    for position in (torch.arange(2 * _FRAMES) * hop, index / hop):
        contour = sample(contour, position.long(), position.frac())
    return batch._replace(**contour._asdict())


def _add_tracking_errors(batch: LabelledFrames, random: _RandomDraws) -> LabelledFrames:
    """Add dropouts, and slips by an octave or a twelfth."""
    dropped = random.chance(0.25) & random.stretches(3, longest=4)
    slipped = random.chance(0.25) & random.stretches(2, longest=40)
    slip_st = torch.where(random.chance(0.8), 12.0, 19.02)
    slip_st = torch.where(random.chance(0.5), -slip_st, slip_st)
    return batch._replace(
        pitch_midi=batch.pitch_midi + slipped * slip_st, voiced=batch.voiced & ~dropped
    )
