"""Restoring the detail that the candidates' long window smooths away.

That window takes a tenth off the depth of a vibrato. Here each frame compares two short stretches,
a whole number of periods apart and centred on it, and moves its period to where they agree best.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.segments import interpolate
from ava_torch.core.units import HOP_S, midi_to_hz
from ava_torch.ops.blocks import suits_kernel
from ava_torch.ops.precision import full_precision
from ava_torch.pitch.signal import HOP, Signal, hop_length, prepare

_PASSES = 2
# High notes are compared several periods apart, as the error of a lag is the same at any lag.
_SHORTEST_LAG_S = 0.006
# Neighbouring frames pool their corrections under a Gaussian this wide, or this many periods wide.
# Only the correction is smoothed, so very little depth is lost.
_POOL_S = 0.009
_POOL_PERIODS = 0.8
_POOL_FRAMES = 5
_MAX_STEP_ST = 0.4
_ST_PER_LOG = 17.312
_RANGE_MIDI, _MARGIN_S = (15.0, 112.0), 0.05


@full_precision
def refine_pitch(waveform: Tensor, sample_rate: float, curve: PitchCurve) -> Tensor:
    """A curve's pitch as a differentiable function of the sound.

    The curve says roughly where the pitch is, within a third of a semitone. The result is the pitch
    that the waveform really has, so its gradients reach whatever made the waveform. The sound must
    be one clean line.

    Args:
        waveform: ``(samples,)`` or ``(batch, samples)``, whose first sample is at time 0.
        sample_rate: In Hz.
        curve: ``(frames,)`` or ``(batch, frames)`` at any hop, such as `track_pitch` gives.

    Returns:
        MIDI numbers shaped like the curve. Where that is unvoiced they are finite and constant.

    Examples:
        >>> f0_hz = torch.tensor(440.0, requires_grad=True)
        >>> tone = torch.sin(2 * torch.pi * f0_hz * torch.arange(8000) / 16000)
        >>> refine_pitch(tone, 16000, track_pitch(tone, 16000))[20:60].mean().backward()
        >>> f"{f0_hz.grad:.3f} semitones for each hertz"
        '0.039 semitones for each hertz'
    """
    if waveform.shape[:-1] != curve.f0_hz.shape[:-1] or not waveform.is_floating_point():
        shapes = f"{waveform.dtype} {tuple(waveform.shape)} and {tuple(curve.f0_hz.shape)}"
        raise UsageError(f"refine_pitch needs a float waveform for each curve, and got {shapes}.")
    given_midi, voiced = curve.midi.detach().to(waveform), curve.voiced.to(waveform.device)
    if not (curve.frames and waveform.shape[-1]):
        return given_midi
    signal = prepare(waveform.reshape(-1, waveform.shape[-1]), sample_rate, _MARGIN_S)
    batch, frames = signal.centres.shape
    hop_s = hop_length(sample_rate) / sample_rate

    def resampled(values: Tensor, first: float, step: float, count: int) -> Tensor:
        places = first + step * torch.arange(count, dtype=values.dtype, device=values.device)
        return interpolate(values.reshape(batch, -1), places.expand(batch, -1))

    onto = (-curve.start_s / curve.hop_s, hop_s / curve.hop_s, frames)
    rough_midi = resampled(given_midi, *onto).clamp(*_RANGE_MIDI)
    pitch_midi = refine(signal, rough_midi, resampled(voiced.to(given_midi), *onto) > 0.5)
    pitch_midi = resampled(pitch_midi, curve.start_s / hop_s, curve.hop_s / hop_s, curve.frames)
    return pitch_midi.view_as(given_midi).where(voiced, given_midi)


def refine(signal: Signal, pitch_midi: Tensor, voiced: Tensor) -> Tensor:
    """``pitch_midi`` ``(batch, frames)``, corrected by Newton steps on the difference function."""
    taper = torch.hann_window(HOP, dtype=pitch_midi.dtype, device=pitch_midi.device)

    period_s = 1 / midi_to_hz(pitch_midi)
    periods = (_SHORTEST_LAG_S / period_s).round().clamp(min=1)
    pool = _pooling_weights(pitch_midi, period_s)
    # A compiled loop does not check that it reads within the margin of silence.
    longest = 4 * signal.centres[:1, :1] - 2 * HOP - 4
    for _ in range(_PASSES):
        lag = periods * signal.rate_hz / midi_to_hz(pitch_midi)
        whole = lag.round().nan_to_num(2).clamp(min=2).minimum(longest)
        sums = _differences(signal, whole.long().flatten(), taper)
        short, exact, long, sensitivity = sums.view(4, *lag.shape)
        curvature = short + long - 2 * exact
        slope = (long - short) / 2 + (lag - whole) * curvature
        # Far from the minimum the true curvature can be negative. Gauss–Newton's never is, so it
        # serves as a floor.
        curvature = curvature.maximum(sensitivity / 2)
        terms = torch.stack((slope * lag, curvature * lag.square())) * voiced
        slope, curvature = (_neighbours(terms) * pool).sum(-2)
        # Silence has no curvature, and dividing by next to nothing would ruin the gradients.
        step = _ST_PER_LOG * slope / curvature.where(curvature > 1e-18, 1)
        pitch_midi = pitch_midi + step.clamp(-_MAX_STEP_ST, _MAX_STEP_ST)
    return pitch_midi


def _differences(signal: Signal, lag: Tensor, taper: Tensor) -> Tensor:
    """``(4, frames)``: at one less than the lag, at it, at one more, and between those two."""
    start = 2 * signal.centres.flatten() - HOP - lag // 2
    if suits_kernel(signal.phases, taper):
        from ava_torch.pitch.kernels import differences

        sums = signal.phases.new_empty(4, len(lag))
        differences(*(x.numpy() for x in (signal.phases, start, lag, taper, sums)))
        return sums
    earlier = signal.windows(start, HOP)
    short, exact, long = (signal.windows(start + lag + shift, HOP) for shift in (-1, 0, 1))
    pairs = ((short, earlier), (exact, earlier), (long, earlier), (long, short))
    return torch.stack([(a - b).square() @ taper for a, b in pairs])


def _neighbours(values: Tensor) -> Tensor:
    """``(..., frames)`` to ``(..., offset, frames)``."""
    return pad(values, (_POOL_FRAMES, _POOL_FRAMES)).unfold(-1, values.shape[-1], 1)


def _pooling_weights(pitch_midi: Tensor, period_s: Tensor) -> Tensor:
    """The weight of each neighbour in a frame's correction, which is 0 on another note."""
    frames = torch.arange(-_POOL_FRAMES, _POOL_FRAMES + 1, device=pitch_midi.device)[:, None]
    width = (_POOL_PERIODS * period_s).clamp(min=_POOL_S)[:, None] / HOP_S
    same_note = (_neighbours(pitch_midi) - pitch_midi[:, None]).abs() < 2
    return torch.exp(-0.5 * (frames / width).square()) * same_note
