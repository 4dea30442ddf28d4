import inspect
import math
import subprocess

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.core.units import HOP_S
from ava_torch.ops import FramewiseFDM, fdm, framewise_fdm


def damped(samples, *modes):
    """Modes are (frequency, damping, amplitude, phase), with time zero at the centre."""
    t = (torch.arange(samples, dtype=torch.float64) - (samples - 1) / 2) * HOP_S
    return sum(a * torch.exp(-d * t) * torch.cos(2 * math.pi * f * t + p) for f, d, a, p in modes)


def positive(modes):
    keep = modes.accepted & (modes.frequency_hz > 0) & (modes.amplitude > 1e-4)
    return torch.stack([field[keep] for field in modes[:4]], -1)


@given(st.floats(2, 20), st.floats(-8, 8), st.floats(0.01, 3), st.floats(-3, 3))
def test_the_closed_form_recovers_any_damped_sinusoid(frequency, damping, amplitude, phase):
    mode = (frequency, damping, amplitude, phase)
    found = fdm(damped(21, mode), HOP_S)
    assert positive(found)[0].tolist() == pytest.approx(mode, abs=1e-5)
    assert found.error.max() < 1e-6


def test_float32_is_enough_for_a_vibrato(device):
    found = fdm(damped(21, (6.0, 1.0, 0.4, 0.5)).float().to(device), HOP_S)
    assert found.frequency_hz.dtype == torch.float32
    assert positive(found)[0].tolist() == pytest.approx((6.0, 1.0, 0.4, 0.5), abs=5e-3)


@pytest.mark.parametrize("basis_size", [6, 7, 10, None])
def test_larger_bases_resolve_modes_closer_than_a_fourier_bin(basis_size):
    modes = [(11.0, -0.5, 0.2, -1.0), (6.4, 1.0, 0.5, 0.3), (6.0, 0.2, 0.3, 2.0)]
    found = fdm(damped(201, *modes), HOP_S, basis_size=basis_size)
    np.testing.assert_allclose(positive(found), modes, atol=1e-4)


def test_an_odd_basis_has_room_for_an_offset():
    found = fdm(damped(41, (6.0, 0.0, 0.5, 0.3)) + 2, HOP_S, basis_size=3)
    assert found.frequency_hz.tolist() == pytest.approx([6, 0, -6], abs=1e-6)
    assert found.amplitude.tolist() == pytest.approx([0.5, 2, 0.5], abs=1e-6)


def test_the_error_estimate_tells_noise_from_signal():
    noise = torch.randn(200, 21, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    clean = fdm(damped(21, (6.0, 0, 1, 0)) + 0.01 * noise, HOP_S, tolerance=0.01)
    assert clean.accepted.all()
    assert fdm(noise, HOP_S, tolerance=0.01).accepted.float().mean() < 0.2


def test_agrees_with_harminv(program):
    modes = [(9.0, 0.7, 0.3, 1.0), (5.5, -0.4, 0.6, -0.5)]
    noise = torch.randn(301, generator=torch.Generator().manual_seed(0))
    signal = damped(301, *modes) + 1e-4 * noise
    output = subprocess.run(
        [program("harminv"), "-t", str(HOP_S), "-f", "12", "-F", "-Q", "1e-9", "2-20"],
        input=" ".join(map(str, signal.tolist())),
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    theirs = np.loadtxt(output.splitlines()[1:], delimiter=",", ndmin=2)
    theirs = theirs[(theirs[:, 3] > 0.01) & (theirs[:, 0] > 0)][::-1]
    ours = positive(fdm(signal, HOP_S, basis_size=4))
    np.testing.assert_allclose(ours[:, :2], theirs[:, :2], atol=2e-3)
    # harminv gives half the amplitude, at the first sample.
    at_start = ours[:, 2] * torch.exp(ours[:, 1] * 150 * HOP_S)
    np.testing.assert_allclose(at_start, 2 * theirs[:, 3], rtol=5e-3)


def test_agrees_with_the_original_ava(data):
    stem = data / "portamento_dataset/Erhu_Violin/Erquanyingyue_Huangjiangqin"
    f0_hz = np.loadtxt(f"{stem}_pitch.csv", delimiter=",")[:, 1]
    labels = np.loadtxt(f"{stem}_vibratos.csv", delimiter=",")
    original = np.loadtxt(data / "original_ava_fdm_Huangjiangqin.csv", delimiter=",", skiprows=1)
    smoothed = np.convolve(12 * np.log2(f0_hz / 440), np.ones(9) / 9, "same")
    windows = torch.tensor(smoothed).float().unfold(0, 21, 5)[: len(original)]
    time_s, rate_hz, _ = original[: len(windows)].T
    # The original takes the mean of all 21 samples, and builds its matrices from the first 19.
    ours = fdm((windows - windows.mean(-1, keepdim=True))[:, :19], HOP_S).frequency_hz[:, 0]
    inside = ((time_s[:, None] > labels[:, 0]) & (time_s[:, None] < labels[:, 1])).any(1)
    assert np.mean(np.abs(ours.numpy() - rate_hz)[inside & np.isfinite(rate_hz)] < 0.1) > 0.97


@pytest.mark.parametrize("samples", [11, 21, 24])
def test_the_compiled_loop_equals_the_tensor_path(samples):
    noise = torch.randn(300, samples, generator=torch.Generator().manual_seed(0)).double()
    frames = torch.cat([noise, noise.cumsum(-1), damped(samples, (6, 2, 1, 0)) + noise / 20])
    compiled = fdm(frames, HOP_S, tolerance=0.2)
    by_tensors = fdm(frames.requires_grad_(), HOP_S, tolerance=0.2)
    torch.testing.assert_close(compiled, by_tensors, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("basis_size", [2, 4])
def test_gradients_match_finite_differences(basis_size):
    modes = [(6.0, 1.0, 0.5, 0.3), (15.0, -1.0, 0.3, 1.0)][: basis_size // 2]
    noise = torch.randn(25, generator=torch.Generator().manual_seed(0))
    signal = (damped(25, *modes) + 1e-3 * noise).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: fdm(x, HOP_S, basis_size=basis_size)[:4], signal, atol=1e-4, fast_mode=True
    )


@pytest.mark.parametrize("basis_size", [2, 3, 6])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_degenerate_frames_give_finite_values_and_gradients(basis_size, dtype):
    n = torch.arange(21, dtype=dtype)
    shapes = [0 * n, 0 * n + 60, n, n * n, 0.8**n, (-1) ** n, n == 0, n == 10, n == 20, n > 9]
    frames = torch.stack([shape.to(dtype) for shape in shapes])
    frames = torch.cat([frames, frames * 1e-20, frames * 1e6]).requires_grad_()
    modes = fdm(frames, HOP_S, basis_size=basis_size)
    sum(field.sum() for field in modes[:4]).backward()
    assert all(field.isfinite().all() for field in modes)
    assert frames.grad.isfinite().all()
    assert all(x.isfinite().all() for x in fdm(frames.detach(), HOP_S, basis_size=basis_size))


def test_a_frame_too_short_for_the_basis_is_explained():
    with pytest.raises(ValueError, match="2 \\* basis_size \\+ 1"):
        fdm(torch.zeros(7), HOP_S, basis_size=4)


def test_framewise_finds_a_vibrato_and_nothing_on_a_flat_line(device):
    t = torch.arange(400, device=device) * HOP_S
    pitch = 69 + 0.4 * torch.sin(2 * math.pi * 8 * t) * (t > 1)
    found = FramewiseFDM(HOP_S)(pitch)
    assert found.extent_st[found.centre < 150].max() < 1e-6
    inside = (found.centre > 200) & (found.centre < 380)
    assert found.rate_hz[inside].sub(8).abs().max() < 0.01
    assert found.extent_st[inside].sub(0.4).abs().max() < 0.001


@given(st.floats(3, 12), st.floats(0.05, 2), st.floats(-6, 6), st.sampled_from([HOP_S, 0.01]))
def test_framewise_reads_any_vibrato_in_every_window(rate_hz, extent_st, slope, hop_s):
    t = torch.arange(200, dtype=torch.float64) * hop_s
    pitch = 69 + slope * t + extent_st * torch.sin(2 * math.pi * rate_hz * t)
    found = framewise_fdm(pitch.float(), hop_s)
    assert found.rate_hz.numpy() == pytest.approx(rate_hz, rel=0.01)
    assert found.extent_st.numpy() == pytest.approx(extent_st, rel=0.02)


def test_the_papers_way_is_the_fdm_of_windows_without_their_means():
    pitch = torch.sin(2 * math.pi * 5 * HOP_S * torch.arange(100, dtype=torch.float64))
    found = FramewiseFDM(HOP_S, detrend="mean", iterations=2, fmin_hz=3)(pitch)
    windows = pitch.unfold(0, 21, 5)
    expected = fdm(windows - windows.mean(-1, keepdim=True), HOP_S, iterations=2, fmin_hz=3)
    torch.testing.assert_close(found.rate_hz[2:18], expected.frequency_hz[:, 0])


def test_the_layer_has_all_its_functions_options():
    layer, function = (inspect.signature(f).parameters for f in (FramewiseFDM, framewise_fdm))
    assert dict(layer) == {k: v for k, v in function.items() if k not in ("pitch_midi", "lengths")}


def test_padding_does_not_reach_the_framewise_result():
    curves = torch.randn(2, 90, generator=torch.Generator().manual_seed(0)).double().cumsum(-1)
    curves[1, 61:] = torch.nan
    batched = framewise_fdm(curves, HOP_S, lengths=torch.tensor([90, 61]))
    alone = framewise_fdm(curves[1, :61], HOP_S)
    torch.testing.assert_close(batched.rate_hz[1, : len(alone.centre)], alone.rate_hz)
    assert not batched.found[1, len(alone.centre) :].any()
