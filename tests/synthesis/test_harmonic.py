from fractions import Fraction

import numpy as np
import pytest
import torch
from librosa.feature import melspectrogram

from ava_torch import PitchCurve, Span
from ava_torch.synthesis import (
    CurveModel,
    HarmonicSynth,
    MelDistance,
    Timbre,
    harmonic_tone,
    render,
    synthesize,
)
from ava_torch.synthesis.controls import PlayedNote, Transition, build_expression, one_vibrato
from ava_torch.synthesis.harmonic import Oscillator


@pytest.mark.parametrize("pitch_midi", [45.3, 88.3, 105.3])
def test_nothing_sounds_between_the_harmonics(pitch_midi, device):
    pitch = torch.full((100,), pitch_midi, device=device)
    tone = harmonic_tone(pitch, torch.full_like(pitch, 0.1), 0.01, 16000).cpu().double()
    window = torch.kaiser_window(16000, True, 14.0, dtype=torch.float64)
    power = torch.fft.rfft(tone * window).abs().square()
    f0_hz = 440 * 2 ** ((pitch_midi - 69) / 12)
    off_hz = (torch.arange(8001) + f0_hz / 2) % f0_hz - f0_hz / 2
    assert power[off_hz.abs() > 8].sum() < 1e-8 * power.sum()
    assert tone.std() == pytest.approx(0.1, rel=0.2)


def test_the_phase_is_exact_after_an_hour():
    second = torch.full((4000,), 440.1234)
    oscillator = Oscillator(4000)
    for _ in range(3600):
        cycles = oscillator.advance(second)
    assert cycles[-1] == pytest.approx(float(Fraction(second[0].item()) * 3600 % 1), abs=1e-6)


def test_blocks_join_without_a_seam():
    pitch = torch.linspace(57, 69, 301)
    sine = harmonic_tone(pitch, torch.ones(301), 0.0033, 22050, Timbre(harmonics=1))
    assert len(sine) == round(301 * 0.0033 * 22050)
    assert sine.diff(n=2).abs().max() < 1.001 * 2**0.5 * (2 * torch.pi * 440 / 22050) ** 2


def test_rests_are_silent_and_notes_fade():
    f0_hz = torch.tensor([0.0] * 20 + [220.0] * 40 + [0.0] * 20)
    sound = synthesize(PitchCurve(f0_hz, 0.005), 8000).view(80, 40).abs().amax(-1)
    assert sound[:19].max() == sound[60:].max() == 0
    assert sound[19] < sound[40] / 2


def test_gradients():
    pitch = torch.linspace(60, 62, 5, dtype=torch.float64, requires_grad=True)
    level = torch.linspace(0.1, 0.3, 5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(HarmonicSynth(0.002, 8000), (pitch, level), fast_mode=True)


def test_a_loss_on_audio_recovers_a_vibrato_and_a_slide():
    def phrase(rate_hz, extent_st, speed, halfway_s):
        vibrato = one_vibrato(Span(0.05, 0.55), extent_st=(extent_st,), rate_hz=(rate_hz,))
        transition = Transition(speed=speed, halfway_s=halfway_s)
        second = PlayedNote(0.75, 1, 72, legato=True, transition=transition)
        return build_expression([PlayedNote(0, 0.75, 69, vibratos=(vibrato,)), second])

    times_s, level = torch.arange(200) * 0.005, torch.full((200,), 0.1)
    synth = HarmonicSynth(0.005, 8000, Timbre(harmonics=6))
    distance = MelDistance(8000, windows_s=(0.032, 0.064), floor_db=40)
    heard = synth(render(phrase(6.2, 0.6, 30, 0.02), times_s).pitch_midi, level)
    model = CurveModel(phrase(5.7, 0.3, 60, -0.01))
    optimiser = torch.optim.Adam([model.phase, model.extent, model.speed, model.halfway], lr=0.08)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 80)
    for _ in range(80):
        optimiser.zero_grad()
        distance(synth(model(times_s).pitch_midi, level), heard).backward()
        optimiser.step()
        schedule.step()
    melody, vibratos, _ = model.expression
    assert vibratos.rate_hz.item() == pytest.approx(6.2, abs=0.05)
    assert vibratos.extent_st.item() == pytest.approx(0.6, abs=0.02)
    assert melody.speed[1].item() == pytest.approx(30, rel=0.05)
    assert melody.halfway_s[1].item() == pytest.approx(0.02, abs=0.002)


def test_mel_distance_is_in_decibels():
    noise = torch.randn(2, 8000, generator=torch.Generator().manual_seed(0))
    assert MelDistance(8000)(10 * noise, noise).tolist() == pytest.approx([20, 20], abs=0.01)


def test_mel_distance_is_that_of_librosas_spectrograms():
    audio, reference = torch.randn(2, 4000, generator=torch.Generator().manual_seed(0))
    options = {"n_fft": 368, "hop_length": 92, "n_mels": 30, "center": False, "htk": True}
    ours, theirs = (
        10 * np.log10(melspectrogram(y=x.numpy(), sr=8000, norm=None, **options))
        for x in (audio, reference)
    )
    distance = MelDistance(8000, windows_s=[0.046])(audio, reference)
    assert distance == pytest.approx(np.abs(ours - theirs).mean(), rel=1e-3)
