import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from ava_torch import Span
from ava_torch.synthesis import CurveModel, harmonic_tone, render
from ava_torch.synthesis.controls import PlayedNote, Transition, build_expression, one_vibrato

TIMES_S = torch.arange(600) * 0.005 + 0.0012


def phrase(extent_st=0.5):
    vibrato = one_vibrato(
        Span(0.3, 0.9), extent_st=(0.5 * extent_st, extent_st), rate_hz=(5.0, 6.0), phase=0.4
    )
    slide = Transition(speed=40, asymmetry=2, halfway_s=0.02)
    return build_expression(
        [
            PlayedNote(
                0.1, 1, 60, transition=Transition(speed=50, reach_st=-2), vibratos=(vibrato,)
            ),
            PlayedNote(1, 2, 65, legato=True, transition=slide),
            PlayedNote(2.2, 2.8, 62, fall=Transition(speed=50, reach_st=-1)),
        ]
    )


def test_without_extents_the_notes_are_plain():
    pitch_midi, voiced = render(phrase(0), torch.tensor([0.05, 0.4, 0.6, 1.5, 2.1, 2.2, 2.5, 2.9]))
    assert voiced.tolist() == [False, True, True, True, False, True, True, False]
    assert pitch_midi[voiced].tolist() == pytest.approx([60, 60, 65, 62, 62], abs=1e-3)


@given(st.floats(-12, 12), st.floats(10, 300), st.floats(0.1, 5), st.floats(-0.05, 0.05))
def test_a_transition_is_the_thesis_curve(interval_st, speed, asymmetry, halfway_s):
    transition = Transition(speed=speed, asymmetry=asymmetry, halfway_s=halfway_s)
    notes = [
        PlayedNote(0, 1.5, 60),
        PlayedNote(1.5, 3, 60 + interval_st, legato=True, transition=transition),
    ]
    slope = math.copysign(speed, interval_st)
    # With M at the halfway point, A is whatever makes the curve half way there.
    since_s = TIMES_S.double().numpy() - 1.5 - halfway_s
    power = (2**asymmetry - 1) * np.exp((-slope * since_s).clip(max=65))
    expected = 60 + min(interval_st, 0) + abs(interval_st) / (1 + power) ** (1 / asymmetry)
    assert render(build_expression(notes), TIMES_S).pitch_midi == pytest.approx(expected, abs=2e-3)


def test_slides_run_on_through_short_notes():
    slow = Transition(speed=20)
    notes = [PlayedNote(0, 1, 60), PlayedNote(1, 1.05, 62, legato=True, transition=slow)]
    notes.append(PlayedNote(1.05, 3, 65, legato=True, transition=slow))
    expected = 60 + 2 * (20 * (TIMES_S - 1)).sigmoid() + 3 * (20 * (TIMES_S - 1.05)).sigmoid()
    assert torch.allclose(render(build_expression(notes), TIMES_S).pitch_midi, expected, atol=1e-4)


def test_a_vibrato_integrates_its_rate():
    rates_hz, extents_st = (4.0, 7.0, 5.0, 6.0), (0.1, 0.6, 0.3)
    vibrato = one_vibrato(Span(0.5, 2), extent_st=extents_st, rate_hz=rates_hz, phase=1.0)
    since_s = np.arange(0, 1.4, 1e-5)
    rate_hz, extent_st = (np.interp(since_s * 8, range(len(x)), x) for x in (rates_hz, extents_st))
    expected = 60 + extent_st * np.sin(1 + 2 * np.pi * rate_hz.cumsum() * 1e-5)
    expression = build_expression([PlayedNote(0, 3, 60, vibratos=(vibrato,))])
    found = render(expression, torch.tensor(0.5 + since_s[5000::500]).float()).pitch_midi
    assert found == pytest.approx(expected[5000::500], abs=1e-3)


def test_drift_stays_under_2_hz():
    plain = build_expression([PlayedNote(0, 120, 0)])
    knots = torch.randn(plain.drift_st.shape, generator=torch.Generator().manual_seed(0))
    drift = render(plain._replace(drift_st=knots), torch.arange(12000) / 100).pitch_midi
    power = torch.fft.rfft(drift * torch.hann_window(12000)).abs().square()
    assert power[240:].sum() < 0.005 * power.sum()


def test_gradients():
    model = CurveModel(phrase().to(torch.float64))
    names = [name for name, _ in model.named_parameters()]
    weights = [weight.detach().add(0.013).requires_grad_() for weight in model.parameters()]

    def pitch(*weights):
        given = dict(zip(names, weights, strict=True))
        return torch.func.functional_call(model, given, TIMES_S[::3].double()).pitch_midi

    assert torch.autograd.gradcheck(pitch, weights, fast_mode=True)
    assert all(g.abs().max() > 0 for g in torch.autograd.grad(pitch(*weights).sum(), weights))


def test_rows_of_a_batch_are_rendered_as_if_alone(device):
    rows = [phrase(0.2).to(device), phrase(0.9).to(device)]
    batch = render(tree_map(lambda *fields: torch.stack(fields), *rows), TIMES_S.to(device))
    for row, pitch_midi in zip(rows, batch.pitch_midi, strict=True):
        assert torch.allclose(pitch_midi, render(row, TIMES_S.to(device)).pitch_midi)


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.results = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.results += [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]
        return result


def test_rendering_stays_on_a_gpu_at_a_fixed_number_of_kernels(fake_gpu):
    real, counts = phrase(), set()
    with FakeTensorMode():
        for batch, frames in ((2, 100), (64, 100_000)):
            fake = tree_map(
                lambda x, batch=batch: torch.empty(batch, *x.shape, dtype=x.dtype, device=fake_gpu),
                real,
            )
            with Recorder() as recorder:
                pitch_midi = render(fake, torch.empty(frames, device=fake_gpu)).pitch_midi
                counts.add(len(recorder.results))
                harmonic_tone(pitch_midi[:, :50], pitch_midi[:, :50], 0.01, 16000)
            assert all(
                x.device.type == fake_gpu and x.dtype != torch.float64 for x in recorder.results
            )
    assert len(counts) == 1


def test_rendering_compiles_as_one_graph():
    compiled = torch.compile(render, fullgraph=True, backend="aot_eager")
    expected = render(phrase(), TIMES_S).pitch_midi
    assert torch.allclose(compiled(phrase(), TIMES_S).pitch_midi, expected)
