"""Every layer under every way of differentiating, batching, casting and compiling it."""

import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend
from torch.autograd import forward_ad, gradcheck, gradgradcheck

from ava_torch import ops
from ava_torch.synthesis import ExpressionLoss, MelDistance, harmonic_tone
from ava_torch.vibrato import modulation_statistics

HOP_S = 0.01
TIMES_S = HOP_S * torch.arange(40, dtype=torch.float64)
NOISE = torch.randn(3, 40, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
VIBRATO = 0.5 * torch.sin(2 * torch.pi * 6 * TIMES_S + 0.3) + 0.003 * NOISE
TWO_MODES = VIBRATO + 0.3 * torch.sin(2 * torch.pi * 15 * TIMES_S)
SLIDE = 3 * torch.sigmoid(30 * (TIMES_S - 0.2)) + 0.02 * NOISE


def chain(x):
    return x[:24].view(3, 8), x[24:33].view(3, 3), x[33:36]


def parameters(x):
    return ops.LogisticParameters(x[0], 3 + x[1], 30 + x[2], 0.2 + x[3] / 50, x[4].exp())


def fit(x):
    found = ops.fit_logistic(
        TIMES_S.to(x.device, torch.promote_types(x.dtype, torch.float32)), x, iterations=60
    )
    return torch.stack((*found.parameters, found.rmse_st))


def tone(x):
    return harmonic_tone(60 + x[:4], 0.1 + x[4:8].square(), HOP_S, 2000)


LAYERS = {
    "fdm": (lambda x: torch.cat(ops.fdm(x[:15], HOP_S)[:4]), VIBRATO),
    "fdm of four modes": (lambda x: torch.cat(ops.fdm(x, HOP_S, basis_size=4)[:4]), TWO_MODES),
    "framewise": (lambda x: torch.cat(ops.framewise_fdm(x, HOP_S, step_s=0.1)[:3]), VIBRATO),
    "likelihood": (lambda x: ops.hmm_log_likelihood(*chain(x)), NOISE),
    "posteriors": (lambda x: ops.hmm_posteriors(*chain(x)), NOISE),
    "curve": (lambda x: ops.logistic_curve(x[5:15].abs() / 3, parameters(x)), NOISE),
    "measures": (lambda x: torch.stack(ops.logistic_measures(parameters(x))), NOISE),
    "fit": (fit, SLIDE),
    "statistics": (lambda x: torch.stack(modulation_statistics(x, HOP_S)), VIBRATO),
    "tone": (tone, NOISE / 3),
    "expression": (lambda x: ExpressionLoss(hop_s=HOP_S)(x, TWO_MODES[1].to(x) / 2), VIBRATO),
}
each_layer = pytest.mark.parametrize(("layer", "rows"), LAYERS.values(), ids=LAYERS)
LOOSELY = {"atol": 1e-3, "rtol": 2e-3, "fast_mode": True}


@each_layer
def test_first_and_second_derivatives(layer, rows):
    torch.manual_seed(0)
    x = rows[0].clone().requires_grad_()
    assert gradcheck(layer, x, eps=1e-5 if layer is fit else 1e-6, **LOOSELY)
    assert gradgradcheck(layer, x, eps=1e-5 if layer is fit else 1e-6, **LOOSELY)


@each_layer
def test_forward_mode_agrees_with_reverse_mode(layer, rows):
    expected = torch.autograd.functional.jacobian(layer, rows[0]) @ NOISE[1]
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(layer(forward_ad.make_dual(rows[0], NOISE[1]))).tangent
    torch.testing.assert_close(tangent, expected, atol=1e-5, rtol=1e-5)
    torch.testing.assert_close(torch.func.jvp(layer, (rows[0],), (NOISE[1],))[1], tangent)


@each_layer
def test_vmap_gives_each_row_its_own_result(layer, rows):
    expected = torch.stack([layer(row) for row in rows])
    torch.testing.assert_close(torch.vmap(layer)(rows), expected, atol=1e-5, rtol=1e-5)


@each_layer
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_autocast_changes_nothing(layer, rows, dtype):
    x = rows[0].float().requires_grad_()
    with torch.autocast("cpu", dtype):
        result = layer(x)
    torch.testing.assert_close(result, layer(x))
    assert torch.autograd.grad(result.sum(), x)[0].isfinite().all()


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_inputs_are_computed_in_full(dtype):
    scores = chain(NOISE[0].to(dtype))
    exact = [x.float() for x in scores]
    for function in (ops.hmm_log_likelihood, ops.hmm_posteriors):
        torch.testing.assert_close(function(*scores), function(*exact).to(dtype))
    assert torch.equal(ops.viterbi(*scores), ops.viterbi(*exact))
    with torch.autocast("cpu", dtype):
        found = ops.framewise_fdm(VIBRATO[0].to(dtype), HOP_S)
        assert (
            MelDistance(2000)(NOISE.float().repeat(1, 9) * 10, NOISE.float().repeat(1, 9)).dtype
            == torch.float32
        )
    assert found.extent_st.median() == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("leading", [(), (2, 3)])
def test_the_hmm_takes_any_leading_axes(leading):
    generator = torch.Generator().manual_seed(0)
    shapes = ((3, 7), (3, 3, 6), (3,))
    scores = [torch.randn(*leading, *shape, generator=generator) for shape in shapes]
    lengths = torch.randint(1, 8, leading, generator=generator)
    flat = [x.reshape(-1, *shape) for x, shape in zip(scores, shapes, strict=True)]
    for function in (ops.hmm_log_likelihood, ops.hmm_posteriors, ops.viterbi):
        result, expected = function(*scores, lengths), function(*flat, lengths.flatten())
        torch.testing.assert_close(result, expected.reshape((*leading, *expected.shape[1:])))


def test_the_hmm_is_compiled_once_for_all_lengths():
    hmm, counter = (
        ops.HMM(torch.tensor([[0.9, 0.1], [0.2, 0.8]])),
        CompileCounterWithBackend("aot_eager"),
    )

    def everything(x):
        return hmm(x).sum() + (hmm.posteriors(x) * x).sum() + hmm.decode(x).sum()

    compiled = torch.compile(everything, backend=counter, fullgraph=True, dynamic=True)
    for frames in (5, 8, 33, 100):
        x = torch.randn(3, 2, frames, requires_grad=True)
        ours, theirs = (
            torch.autograd.grad(f(x), [x, *hmm.parameters()]) for f in (compiled, everything)
        )
        torch.testing.assert_close(ours, theirs)
    assert counter.frame_count == 1


def test_the_layers_train_under_inductor(program, request):
    program("g++")
    # Loading what torch 2.5 compiles turns subnormal numbers off, and Hypothesis needs them.
    request.addfinalizer(lambda: torch.set_flush_denormal(False))

    def loss(x):
        heard = ops.framewise_fdm(x[0], HOP_S, iterations=1)
        slide = ops.fit_logistic(TIMES_S.float(), x[1], iterations=1).parameters
        drawn = ops.logistic_curve(TIMES_S.float(), slide)
        return heard.extent_st.sum() + drawn.mean() + ops.hmm_log_likelihood(*chain(x[0]))

    x = torch.stack((VIBRATO[0], SLIDE[0])).float().requires_grad_()
    results = [f(x) for f in (torch.compile(loss, fullgraph=True), loss)]
    ours, theirs = ((y, *torch.autograd.grad(y, x)) for y in results)
    torch.testing.assert_close(ours, theirs, atol=2e-2, rtol=2e-2)
