"""Put an instrument's resonances back where they were, after resampling has moved them."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ava_torch.core.segments import interpolate

_WINDOW_S = 0.023
_POOLED_BINS = 3
_MAX_LOG_GAIN = 1.4  # 12 dB
_BLOCK_FRAMES = 256


def window_samples(sample_rate: int) -> int:
    """The window of `restore_formants`, whose frames are half of it apart."""
    return 1 << (round(_WINDOW_S * sample_rate / 1.4)).bit_length()


def restore_formants(samples: Tensor, sample_rate: int, f0_hz: Tensor, shift_st: Tensor) -> Tensor:
    """Filter audio ``(..., samples)`` so that its spectral envelope moves back by ``shift_st``.

    Every channel gets the same filter, which keeps each frame's power. A frame that was not
    shifted is not touched.

    Args:
        f0_hz, shift_st: ``(frames,)``, from the first sample to a frame past the last.
    """
    size = window_samples(sample_rate)
    hop, length = size // 2, samples.shape[-1]
    window = torch.hann_window(size, device=samples.device, dtype=samples.dtype).sqrt()
    padded = pad(samples, (hop, len(f0_hz) * hop - length)).reshape(-1, (len(f0_hz) + 1) * hop)
    frames, halves = padded.unfold(-1, size, hop), padded.clone().unflatten(-1, (-1, hop))
    for block in (shift_st.abs() > 1e-3).nonzero()[:, 0].split(_BLOCK_FRAMES):
        if len(block):
            spectra = torch.fft.rfft(frames[:, block] * window)
            gain = _gain(spectra.detach(), f0_hz[block] * size / sample_rate, shift_st[block])
            change = torch.fft.irfft(spectra * (gain - 1)) * window
            halves.index_add_(1, block, change[..., :hop]).index_add_(
                1, block + 1, change[..., hop:]
            )
    return halves.flatten(1)[:, hop : hop + length].reshape(samples.shape)


def _gain(spectra: Tensor, f0_bins: Tensor, shift_st: Tensor) -> Tensor:
    power = (spectra.real.square() + spectra.imag.square()).sum(0)
    bands = avg_pool1d(power, _POOLED_BINS, ceil_mode=True)
    band = torch.arange(bands.shape[-1], device=bands.device, dtype=bands.dtype)
    width = (f0_bins[:, None] / _POOLED_BINS).clamp(min=1)

    def over_one_harmonic(values: Tensor) -> Tensor:
        # Summed from the top, so that the weak high bands are not lost in rounding.
        above = pad(values.flip(-1).cumsum(-1).flip(-1), (0, 1))
        low, high = ((band + 0.5 + side * width).clamp(0, len(band)) for side in (-0.5, 0.5))
        return (interpolate(above, low) - interpolate(above, high)) / (high - low)

    floor = 1e-9 * bands.amax(-1, keepdim=True) + 1e-30
    envelope = over_one_harmonic(over_one_harmonic(bands).maximum(floor).log() / 2)
    moved = interpolate(envelope, (band + 0.5) * torch.exp2(shift_st[:, None] / 12) - 0.5)
    gain = (moved - envelope).clamp(-_MAX_LOG_GAIN, _MAX_LOG_GAIN).exp()
    bins = gain.shape[-1] * _POOLED_BINS
    gain = torch.nn.functional.interpolate(gain[None], bins, mode="linear")[0, :, : power.shape[-1]]
    before, after = ((power * g).sum(-1, keepdim=True) + 1e-30 for g in (1, gain.square()))
    return gain * (before / after).sqrt()
