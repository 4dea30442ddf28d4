"""Whether a recording is certainly one clean line, which pYIN follows faster and more finely.

The test uses pYIN's own curve. If its harmonics account for nearly all of the sound, all of the
time, then there is no other instrument, echo or noise that could have misled it.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import conv1d

from ava_torch.core.masks import hold_over_gaps, length_mask
from ava_torch.core.segments import masked_median, moving_median, window_sums
from ava_torch.core.units import hz_to_midi
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.melody.harmonics import WINDOWS, follow_harmonics
from ava_torch.pitch.melody.octave import is_octave_low
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from ava_torch.pitch.pyin import track_by_pyin
from ava_torch.pitch.signal import Signal

_HARMONICS = 20
_LOUD = 0.01  # A frame is loud above this share of the greatest power.
_STRETCH_REACH = 8  # In frames of 11.6 ms, to each side: a stretch lasts 0.2 s.

# Dry recordings leave up to 3% unexplained. A hall 12 dB down leaves 8%, and already takes depth
# from a vibrato.
_CLEAN, _MISLEADING = 0.03, 0.08
_CLEAN_AT_WORST = 0.3
_MOSTLY_ONE_LINE = 0.25
# A recording has no line if less than this share of its power is heard as a line or as speech.
_LEAST_HEARD = 0.2
# A curve that is an octave or a twelfth too low also explains the sound, but only with harmonics
# whose numbers are multiples of 2 or 3. The other harmonics must therefore have this share of the
# power, or be this many times stronger than what is left unexplained.
_LEAST_OWN_SHARE, _OWN_PER_LEFT = 0.07, 4.0
# The notes of a chord can look like the harmonics of a very low pitch with no fundamental.
_LEAST_FIRST_SHARE = 0.0005
_MOST_TOO_LOW = 0.35

_PROBES, _PROBE_FRAMES = 12, 40
_LEAST_PROBED_FRAMES = 3 * _PROBES * _PROBE_FRAMES


class Explanation(NamedTuple):
    """How well a curve's harmonics account for the sound of each recording, ``(batch,)``.

    Attributes:
        usually_left: The share of the power that they leave unexplained, at the median moment.
        most_left: The same over the worst stretch.
        too_low: The greatest share of a stretch in which the pitch may be a subharmonic.
    """

    usually_left: Tensor
    most_left: Tensor
    too_low: Tensor


def is_certain(found: Explanation) -> Tensor:
    """Whether the sound is one clean line and the curve is its pitch. Silence counts as clean."""
    unclean = (found.usually_left > _CLEAN) | (found.most_left > _CLEAN_AT_WORST)
    return ~unclean & (found.too_low <= _MOST_TOO_LOW)


def is_plausible(found: Explanation) -> Tensor:
    """Whether most of the sound is one line, and the curve is its pitch."""
    return (found.usually_left < _MOSTLY_ONE_LINE) & (found.too_low <= _MOST_TOO_LOW)


def is_misleading(found: Explanation) -> Tensor:
    """Whether there is so much besides the line that pYIN is likely to be wrong."""
    return found.usually_left > _MISLEADING


def has_no_line(frames: Frames) -> Tensor:
    """``(batch,)``: whether the melody tracker heard neither a line nor speech in most of it."""
    heard = (frames.f0_hz > 0) | (frames.speech > 0.5)
    power = frames.sound.square()
    return (power * heard).sum(-1) < _LEAST_HEARD * power.sum(-1)


def explain(signal: Signal, f0_hz: Tensor, lengths: Tensor) -> Explanation:
    """Judge a curve ``(batch, frames)`` by the sound that it came from."""
    return _summary(_Moments.of(signal, f0_hz, lengths))


def may_be_clean(signal: Signal, lengths: Tensor, fmin_hz: float, fmax_hz: float) -> Tensor:
    """``(batch,)``: false where a few loud passages already show that it is not clean."""
    batch, frames = signal.centres.shape
    if frames < _LEAST_PROBED_FRAMES:
        return torch.ones_like(lengths, dtype=torch.bool)
    weight = (signal.energy.sqrt() * length_mask(lengths, frames)).cumsum(-1)
    shares = (torch.arange(_PROBES, device=weight.device) + 0.5) / _PROBES
    starts = torch.searchsorted(weight, shares * weight[:, -1:])
    starts = starts.minimum(lengths[:, None] - _PROBE_FRAMES).clamp(min=0)
    probes = signal.passages(starts, _PROBE_FRAMES)
    sizes = lengths.new_full((batch * _PROBES,), _PROBE_FRAMES)
    moments = _Moments.of(probes, track_by_pyin(probes, sizes, fmin_hz, fmax_hz).f0_hz, sizes)
    whole = slice(max(WINDOWS) // 2, -max(WINDOWS) // 2)
    found = _summary(_Moments(*(field[:, whole].reshape(batch, -1) for field in moments)))
    return ~(found.usually_left > _CLEAN) | (lengths < _LEAST_PROBED_FRAMES)


class _Moments(NamedTuple):
    """Each ``(batch, frames)``, at every other frame of the curve.

    Attributes:
        power: That of the whole sound, and 0 on padding.
        left, left_briefly: The share that the harmonics leave, in a window of 93 ms and of 46 ms.
            The long one tells a steady partial from a vibrating one. The short one forgives an
            attack.
        own_share: The share of the harmonics' power that is at no multiple of 2 or 3.
        first_share: The share that is at the pitch itself.
        doubled: Whether the curve follows a steady instrument an octave below the line.
    """

    power: Tensor
    left: Tensor
    left_briefly: Tensor
    own_share: Tensor
    first_share: Tensor
    doubled: Tensor

    @classmethod
    def of(cls, signal: Signal, f0_hz: Tensor, lengths: Tensor) -> "_Moments":
        f0_hz = f0_hz[:, ::2].float() * (2 * RATE_HZ / signal.rate_hz)
        pitch_midi = hold_over_gaps(hz_to_midi(f0_hz.where(f0_hz > 0, 440)), f0_hz > 0)
        samples = signal.even_samples(f0_hz.shape[-1] * FRAME).float()
        followed = follow_harmonics(samples, pitch_midi, _HARMONICS)
        harmonics, doubled = followed.power, is_octave_low(pitch_midi, f0_hz > 0, followed)
        each_frame = samples.unflatten(-1, (-1, FRAME)).square().mean(-1)
        brief, long = (_windowed(each_frame, size) + 1e-20 for size in WINDOWS[1:])
        _, in_brief, in_long = harmonics.sum(2).unbind(1)
        own = harmonics[:, -1, 0::6].sum(1) + harmonics[:, -1, 4::6].sum(1)
        power = (long - 1e-20) * length_mask((lengths + 1) // 2, f0_hz.shape[-1])
        own_share, first_share = (x / (in_long + 1e-20) for x in (own, harmonics[:, -1, 0]))
        left, left_briefly = 1 - in_long / long, 1 - in_brief / brief
        return cls(power, left, left_briefly, own_share, first_share, doubled)


def _summary(moments: _Moments) -> Explanation:
    loud = moments.power > _LOUD * moments.power.amax(-1, keepdim=True)

    def worst_stretch(values: Tensor) -> Tensor:
        return window_sums(values * loud, _STRETCH_REACH).amax(-1) / (2 * _STRETCH_REACH + 1)

    left = moving_median(moments.left * loud, 3 * _STRETCH_REACH)
    least_own = (_OWN_PER_LEFT * left).clamp(0.002, _LEAST_OWN_SHARE)
    too_low = (moments.own_share < least_own) | (moments.first_share < _LEAST_FIRST_SHARE)
    return Explanation(
        masked_median(moments.left, loud),
        worst_stretch(moments.left_briefly),
        worst_stretch((too_low | moments.doubled).float()),
    )


def _windowed(power: Tensor, size: int) -> Tensor:
    """The mean under the Hann window that the harmonics of each frame are measured in."""
    window = torch.sin((torch.arange(size, device=power.device) + 0.5) * (math.pi / size)).square()
    means = conv1d(power[:, None], window[None, None] * (2 / size), padding=size // 2)
    return means[:, 0, :-1]
