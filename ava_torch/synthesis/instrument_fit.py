"""Fit an instrument to recordings, through the synthesiser."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.segments import interpolate
from ava_torch.io.audio.files import Audio
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.synthesis.instrument import Instrument
from ava_torch.synthesis.mel import MelSpectrogram
from ava_torch.synthesis.playback import controls_of

_RATE, _HOP = 24000, 128
_CLIP_FRAMES, _CLIPS = 64, 16
_ROOM_CLIP_FRAMES, _ROOM_CLIPS = 256, 4
_LEARNING_RATE = 0.06
_WINDOWS = (1024, 2048)
_FLOOR = 3e-7  # Of a band's power against that of a usual note.
_LEAST_S = 1.0
# The cost of each table's roughness. It alone decides the knots that no note reaches.
_SMOOTHNESS = {"body": 0.02, "noise": 0.1, "rest_noise": 0.3, "string": 0.003}
_BROAD_SMOOTHNESS = 0.05


class _TrainingAudio(NamedTuple):
    """The recordings end to end, each at the usual level. ``controls`` is ``(3, frames)``."""

    samples: Tensor
    controls: Tensor
    top_hz: float


@torch.enable_grad()
def fit_instrument(
    recordings: Sequence[Audio],
    curves: Sequence[PitchCurve],
    *,
    room: bool = False,
    steps: int = 400,
    progress: Callable[[float], None] = lambda _: None,
) -> Instrument:
    """Learn how an instrument sounds at each pitch and loudness. A minute of it is enough.

    Args:
        recordings: Of one instrument by itself.
        curves: The pitch and energy of each, on a clock that is 0 at its first sample.
        room: Whether to learn a room as well.
        steps: Of Adam, on the distance between mel spectrograms. Each hears five seconds.
        progress: Told the share of the work that is done.

    Returns:
        The instrument, on the CPU and with its weights frozen.

    Examples:
        >>> audio, curve = ava_torch.io.read_audio("erhu.wav"), analyze("erhu.wav").pitch
        >>> fit_instrument([audio], [curve], steps=2).body.shape
        torch.Size([205])
    """
    material = _join_recordings(recordings, curves)
    frames, clips = (_ROOM_CLIP_FRAMES, _ROOM_CLIPS) if room else (_CLIP_FRAMES, _CLIPS)
    # Clips are drawn mostly from notes, and sometimes from the sound between them.
    weight = (material.controls[1] > 0).float() + 0.3 * (material.controls[2] > 0)
    cumulative = weight[frames // 2 : -frames].double().cumsum(0)
    instrument, generator = Instrument(room), torch.Generator().manual_seed(0)
    spectrograms = [MelSpectrogram(_RATE, size, material.top_hz) for size in _WINDOWS]
    optimiser = torch.optim.Adam(instrument.parameters(), betas=(0.85, 0.98))
    for step in range(steps):
        shares = torch.rand(clips, generator=generator, dtype=torch.float64)
        starts = torch.searchsorted(cumulative, shares * cumulative[-1])
        pitch_midi, level, rest_level = material.controls.unfold(1, frames, 1)[:, starts]
        heard = material.samples.unfold(0, frames * _HOP, _HOP)[starts]
        played = instrument(pitch_midi, level, _HOP / _RATE, _RATE, rest_level)
        # With a room, skip the first half of each clip, in which the reverberation builds up.
        skipped = frames * _HOP // 2 if room else 0
        pair = torch.stack((played, heard))[..., skipped:]
        distance = sum(_distance(spectrogram, pair) for spectrogram in spectrograms)
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(1, 1.5 * (1 - step / steps))
        optimiser.zero_grad()
        (distance + _roughness(instrument)).backward()
        optimiser.step()
        progress((step + 1) / steps)
    return instrument.requires_grad_(False).eval()


def _distance(spectrogram: MelSpectrogram, pair: Tensor) -> Tensor:
    floor = _FLOOR * (USUAL_LEVEL * len(spectrogram.window)) ** 2
    ours, theirs = 10 * (spectrogram(pair) + floor).log10()
    return (ours - theirs).abs().mean()


def _roughness(instrument: Instrument) -> Tensor:
    costs = [
        _SMOOTHNESS.get(name, _BROAD_SMOOTHNESS) * table.diff(dim=0).square().sum()
        for name, table in instrument.named_parameters()
        if name != "room"
    ]
    return torch.stack(costs).sum()


def _join_recordings(recordings: Sequence[Audio], curves: Sequence[PitchCurve]) -> _TrainingAudio:
    from soxr import resample

    sounds, controls, voiced_s = [], [], 0.0
    for audio, curve in zip(recordings, curves, strict=True):
        if curve.energy is None or not curve.voiced.any():
            continue
        *own, gain = controls_of(curve := curve.to("cpu"))
        sound = torch.from_numpy(
            resample(audio.mono().float().cpu().numpy(), audio.sample_rate, _RATE)
        )
        frames = math.ceil(len(sound) / _HOP)
        times_s = torch.arange(frames, dtype=torch.float64) * (_HOP / _RATE)
        positions = ((times_s - curve.start_s) / curve.hop_s).expand(3, -1)
        controls.append(interpolate(torch.stack(own).double(), positions).float())
        sounds.append(pad(sound, (0, frames * _HOP - len(sound))) / gain)
        voiced_s += float(curve.voiced.sum()) * curve.hop_s
    if voiced_s < _LEAST_S:
        raise AvaError(f"there is only {voiced_s:.1f} s of pitched sound. Give about a minute.")
    rest = _ROOM_CLIP_FRAMES
    joined = torch.cat((*controls, controls[-1][:, -1:].repeat(1, rest) * torch.eye(3)[:, :1]), 1)
    top_hz = 0.47 * min(_RATE, *(audio.sample_rate for audio in recordings))
    return _TrainingAudio(pad(torch.cat(sounds), (0, rest * _HOP)), joined, top_hz)
