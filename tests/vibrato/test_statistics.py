import math

import numpy as np
import pytest
import torch

from ava_torch.vibrato import modulation_statistics, timbre_tracks

HOP_S = 0.005
TIMES_S = HOP_S * torch.arange(600, dtype=torch.float64)


def wandering(spread):
    noise = torch.randn(600, generator=torch.Generator().manual_seed(1), dtype=torch.float64)
    return (
        440 + 3 * TIMES_S**2 + 8 * torch.sin(2 * math.pi * 6 * TIMES_S + spread * noise.cumsum(0))
    )


@pytest.mark.parametrize("spread", [0.0, 0.1, 0.2])
def test_against_the_papers_equations_in_numpy(spread):
    track, times_s = wandering(spread).numpy(), TIMES_S.numpy()
    residual = track - np.polyval(np.polyfit(times_s, track, 5), times_s)
    lags = np.arange(-200, 201)
    unbiased = np.correlate(residual, residual, "full")[599 + lags] / (600 - abs(lags))
    rates_hz = np.arange(2, 14, 0.002)
    density = np.cos(2 * np.pi * rates_hz[:, None] * lags * HOP_S) @ unbiased
    peak = density.argmax()
    low = np.flatnonzero(density < density[peak] / 2)
    width_hz = rates_hz[low[low > peak][0]] - rates_hz[low[low < peak][-1]]
    mean, sigma = track.mean(), residual.std()

    found = modulation_statistics(torch.from_numpy(track), HOP_S)
    assert found.width_cents == pytest.approx(1200 * np.log2((mean + sigma) / (mean - sigma)))
    assert found.rate_hz == pytest.approx(rates_hz[peak], abs=0.01)
    assert found.stability_s == pytest.approx(1 / width_hz, rel=0.02)


def test_padding_changes_nothing(device):
    track = wandering(0.1).float().to(device)
    lengths = torch.tensor([600, 250], device=device)
    together = modulation_statistics(track.expand(2, -1), HOP_S, lengths=lengths)
    for both, alone in zip(together, modulation_statistics(track[:250], HOP_S), strict=True):
        torch.testing.assert_close(both[1], alone, rtol=1e-3, atol=0)


def test_gradients_reach_the_track():
    track = wandering(0.1)[::10].clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: tuple(modulation_statistics(x, 0.05)), track)


@pytest.mark.parametrize("frames", [1, 2, 50])
def test_a_flat_track_has_no_rate(frames):
    found = modulation_statistics(torch.full((frames,), 256.0), HOP_S)
    assert (found.rate_hz, found.stability_s) == (0, 0)
    assert found.width_cents < 1e-6


def test_amplitude_and_centroid_tracks():
    times_s = torch.arange(32000, dtype=torch.float64) / 16000
    low, high, slow, fast = (torch.sin(2 * math.pi * f * times_s) for f in (400, 1200, 5, 7))
    tracks = timbre_tracks(
        torch.stack(((1 + 0.2 * slow) * low, low + (1 + 0.3 * fast) * high)), 16000
    )
    loudness = modulation_statistics(tracks.amplitude[0, 10:-10], tracks.hop_s)
    brightness = modulation_statistics(tracks.centroid_hz[1, 10:-10], tracks.hop_s)
    assert (loudness.mean, loudness.rate_hz) == pytest.approx((math.sqrt(0.5), 5), rel=0.01)
    assert loudness.relative_width == pytest.approx(0.2 / math.sqrt(2), rel=0.04)
    assert (brightness.mean, brightness.rate_hz) == pytest.approx((800, 7), rel=0.02)
