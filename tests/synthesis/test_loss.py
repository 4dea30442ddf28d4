import pytest
import torch

from ava_torch import PitchCurve, track_pitch
from ava_torch.pitch import refine_pitch
from ava_torch.synthesis import ExpressionLoss, MelDistance, harmonic_tone
from recipes import expression_loss

HOP_S, RATE = 0.005, 16000
TIMES_S = HOP_S * torch.arange(500)


def phrase(rate_hz=6.0, extent_st=0.4, phase=0.0, speed=30.0):
    vibrato = extent_st * torch.sin(2 * torch.pi * rate_hz * TIMES_S + phase)
    fade = ((TIMES_S - 1.25).abs() * 10 - 2).clamp(0, 1)
    return 64 + 3 * torch.sigmoid(speed * (TIMES_S - 1.25)) + vibrato * fade


def played(pitch_midi):
    return harmonic_tone(pitch_midi, torch.full_like(pitch_midi, 0.1), HOP_S, RATE)


@pytest.mark.parametrize("own_grid", [True, False])
def test_a_measured_extent_follows_the_true_one_through_the_waveform(own_grid):
    extent_st = torch.tensor(0.3, requires_grad=True)
    pitch_midi = 64 + extent_st * torch.sin(2 * torch.pi * 6 * TIMES_S)
    audio = torch.cat((played(pitch_midi), torch.zeros(4000)))
    curve = track_pitch(audio, RATE)
    if not own_grid:
        curve = PitchCurve.from_midi(pitch_midi.detach()[10:] + 0.1, TIMES_S[10:] > 0, HOP_S, 0.05)
    inner = (curve.times_s >= 0.25) & (curve.times_s < 2.25)
    measured = 2**0.5 * refine_pitch(audio, RATE, curve)[inner].std()
    measured.backward()
    assert measured.item() == pytest.approx(0.3, rel=0.03)
    assert extent_st.grad == pytest.approx(1, abs=0.04)


def test_refinement_matches_finite_differences():
    audio = torch.sin(2 * torch.pi * 300 * torch.arange(600, dtype=torch.float64) / 8000)
    curve = track_pitch(audio, 8000)
    assert curve.voiced.any()
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck):
        torch.manual_seed(0)
        x = audio.clone().requires_grad_()
        assert check(lambda x: refine_pitch(x, 8000, curve)[4:-4], x, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("heard", [False, True])
@pytest.mark.parametrize(
    ("change", "term", "size"),
    [
        ({"phase": 2.0}, None, None),
        ({"rate_hz": 7.2}, "rate", (0.14, 0.2)),
        ({"extent_st": 0.6}, "extent", (0.35, 0.43)),
        ({"speed": 12.0}, "slide", (0.15, 0.5)),
    ],
)
def test_each_term_answers_to_its_own_change(change, term, size, heard):
    pair = torch.stack((phrase(**change) + 2, phrase()))
    loss = ExpressionLoss(RATE) if heard else ExpressionLoss(hop_s=HOP_S)
    terms = loss.terms(*(played(pair) if heard else pair))._asdict()
    if term:
        assert size[0] < terms.pop(term) < size[1]
    assert max(terms.values()) < 0.06


def test_rests_and_silence_give_finite_gradients():
    audio = torch.stack((played(phrase()) * (torch.arange(40000) < 20000), torch.zeros(40000)))
    loss = ExpressionLoss(RATE)(audio.requires_grad_(), played(phrase(7)).expand(2, -1))
    loss.sum().backward()
    assert loss[0] > 0.2
    assert loss[1] == 0
    assert audio.grad.isfinite().all()


def test_it_trains_a_synthesiser_where_a_mel_loss_fails():
    rate = expression_loss.SAMPLE_RATE
    assert expression_loss.learn(ExpressionLoss(rate)) == pytest.approx(
        expression_loss.TARGET, rel=0.03
    )
    assert (
        abs(expression_loss.learn(MelDistance(rate)).rate_hz - expression_loss.TARGET.rate_hz) > 0.5
    )
