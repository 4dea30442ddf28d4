import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from ava_torch.ops import (
    Jump,
    LogisticCurve,
    LogisticParameters,
    fit_logistic,
    logistic_curve,
    logistic_measures,
)

TIMES_S = torch.linspace(0, 0.6, 100, dtype=torch.float64)
slopes = st.floats(35, 90) | st.floats(-90, -35)
asymmetries = st.floats(0.4, 2)


def parameters(*values):
    return LogisticParameters(*torch.tensor(values, dtype=torch.float64))


def papers_formula(t, lower, upper, g, m, b, a=1.0):
    return lower + (upper - lower) / (1 + a * np.exp(-g * (t - m))) ** (1 / b)


def noisy_slide(frames=100, noise_st=0.03):
    noise = torch.randn(frames, generator=torch.Generator().manual_seed(0))
    times_s = torch.linspace(0, 0.6, frames, dtype=torch.float64)
    return times_s, logistic_curve(times_s, parameters(60, 63, -25, 0.3, 1.5)) + noise_st * noise


def test_the_curve_is_the_papers_with_a_folded_into_m():
    ours = logistic_curve(TIMES_S, parameters(60, 63, 30, 0.3 + np.log(2.5) / 30, 0.7))
    np.testing.assert_allclose(ours, papers_formula(TIMES_S.numpy(), 60, 63, 30, 0.3, 0.7, a=2.5))


@given(slopes, asymmetries, st.floats(0.5, 12))
def test_measures_agree_with_a_finely_sampled_curve(slope, asymmetry, interval):
    t = np.linspace(-1.5, 1.5, 60_001)
    pitch = papers_formula(t, 60, 60 + interval, slope, 0, asymmetry)
    speed = np.abs(np.gradient(pitch, t))
    moving = t[speed > 0.861]
    measures = logistic_measures(parameters(60, 60 + interval, slope, 0, asymmetry))
    expected = (
        slope,
        np.ptp(moving),
        interval,
        (t[speed.argmax()] - moving[0]) / np.ptp(moving),
        (pitch[speed.argmax()] - 60) / interval,
    )
    assert [x.item() for x in measures] == pytest.approx(expected, abs=2e-3)


def test_a_curve_that_never_moves_fast_enough_has_no_duration():
    assert logistic_measures(parameters(60, 60.1, 2, 0, 1)).duration_s == 0


@given(slopes, asymmetries, st.floats(0.5, 12), st.floats(0.25, 0.35))
def test_the_fit_recovers_exact_curves(slope, asymmetry, interval, midpoint_s):
    truth = parameters(60, 60 + interval, slope, midpoint_s, asymmetry)
    fit = fit_logistic(TIMES_S, logistic_curve(TIMES_S, truth))
    np.testing.assert_allclose(fit.parameters, truth, rtol=1e-3)


def test_the_fit_finds_scipys_minimum_in_float32(device):
    times_s, pitch = noisy_slide()
    theirs, _ = curve_fit(papers_formula, times_s.numpy(), pitch.numpy(), (60, 63, -25, 0.3, 1.5))
    fit = fit_logistic(times_s.float().to(device), pitch.float().to(device))
    np.testing.assert_allclose(torch.stack(fit.parameters).cpu(), theirs, rtol=3e-3)
    residual = papers_formula(times_s.numpy(), *theirs) - pitch.numpy()
    assert fit.rmse_st.item() == pytest.approx(np.sqrt(np.mean(residual**2)), rel=1e-3)


def test_masked_frames_have_no_effect():
    times_s, pitch = noisy_slide()
    mask = torch.arange(100) < 80
    padded = fit_logistic(times_s, pitch.where(mask, torch.nan)[None], mask[None])
    alone = fit_logistic(times_s[:80], pitch[:80])
    np.testing.assert_allclose(torch.cat(padded.parameters), alone.parameters, rtol=1e-6)


def test_awkward_rows_give_bounded_values_and_finite_gradients():
    n = torch.arange(30.0)
    rows = torch.stack([0 * n, n / 10, 12.0 * (n > 14), 1.0 * (n == 9), n.sin(), n, n, n]) + 60
    mask = n < torch.tensor([30, 30, 30, 30, 30, 2, 1, 0])[:, None]
    fit = fit_logistic(n * 0.01, rows.requires_grad_(), mask)
    measures = logistic_measures(fit.parameters)
    sum(x.sum() for x in (*fit.parameters, *measures, fit.rmse_st)).backward()
    assert rows.grad.isfinite().all()
    assert all(x.isfinite().all() for x in (*fit.parameters, *measures))
    assert (measures.interval_st <= 1.5 * (rows.amax(-1) - rows.amin(-1)) + 1e-3).all()


@pytest.mark.parametrize("shape", ["inside the bounds", "on a bound"])
def test_gradients_through_the_fit_match_finite_differences(shape):
    times_s, pitch = noisy_slide(20)
    if shape == "on a bound":
        pitch = 60 + 5 * times_s + (pitch - noisy_slide(20, 0)[1])

    def measured(pitch):
        fit = fit_logistic(times_s, pitch, iterations=60)
        return *fit.parameters, *logistic_measures(fit.parameters), fit.rmse_st

    assert torch.autograd.gradcheck(
        measured, pitch.requires_grad_(), eps=1e-4, atol=2e-3, rtol=5e-3, fast_mode=True
    )


def jump_at(*values):
    return Jump(*torch.tensor(values, dtype=torch.float64))


@pytest.mark.parametrize("slope", [20, -20])
def test_the_logistic_and_the_step_are_special_cases_of_a_jump(slope):
    slide = parameters(60, 67, slope, 0.3, 2)
    whole = logistic_curve(TIMES_S, slide, jump_at(0.33, 1, 1))
    torch.testing.assert_close(whole, logistic_curve(TIMES_S, slide))
    step = logistic_curve(torch.tensor([0.32, 0.34]), slide, jump_at(0.33, 0, 0))
    assert step.tolist() == pytest.approx([60, 67] if slope > 0 else [67, 60])


@pytest.mark.parametrize("slope", [20, -20])
def test_gradients_through_a_jump(slope):
    def draw(values):
        slide, jump = LogisticParameters(*values[:5]), Jump(*values[5:])
        return logistic_curve(TIMES_S[::4], slide, jump, softness_s=0.01)

    values = torch.tensor([60, 67, slope, 0.3, 1.5, 0.33, 0.4, 0.7], dtype=torch.float64)
    assert torch.autograd.gradcheck(draw, values.requires_grad_(), check_forward_ad=True)
    assert torch.autograd.gradgradcheck(draw, values, fast_mode=True)
    assert torch.autograd.grad(draw(values).square().sum(), values)[0].abs().min() > 0


def test_the_layer_learns_a_jump():
    slide = parameters(60, 67, 30, 0.25, 1)
    target = logistic_curve(TIMES_S, slide, jump_at(0.35, 0.4, 0.2), softness_s=0.01)
    layer = LogisticCurve(slide, jump_at(0.32, 0.8, 0.8))
    optimizer = torch.optim.LBFGS(layer.jump, max_iter=60, line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        (value := (layer(TIMES_S, softness_s=0.01) - target).square().sum()).backward()
        return value

    optimizer.step(loss)
    assert [x.item() for x in layer.current_jump] == pytest.approx([0.35, 0.4, 0.2], abs=0.01)


def test_the_layer_learns_a_curve():
    target = logistic_curve(TIMES_S, parameters(60, 63, 20, 0.35, 1))
    layer = LogisticCurve(parameters(60.5, 62, 15, 0.25, 1))
    optimizer = torch.optim.LBFGS(layer.parameters(), max_iter=150, line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        (value := (layer(TIMES_S) - target).square().sum()).backward()
        return value

    optimizer.step(loss)
    assert layer.slope.item() == pytest.approx(20, rel=0.01)
