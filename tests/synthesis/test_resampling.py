import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve
from ava_torch.synthesis import MelDistance, Resonance, Timbre, repitch, synthesize
from recipes.judge import pitch_error

RATE = 16000
TIMES_S = torch.arange(200) * 0.005
SHIFTS_ST = {
    "vibrato": 0.8 * torch.sin(2 * torch.pi * 6 * TIMES_S),
    "slide up": 5 * (20 * (TIMES_S - 0.5)).sigmoid(),
    "slide down": -7 * (20 * (TIMES_S - 0.5)).sigmoid(),
}


def curve(pitch_midi, voiced=TIMES_S >= 0):
    return PitchCurve.from_midi(pitch_midi + 0 * TIMES_S, voiced, 0.005)


SOURCE = curve(62 + 0.2 * torch.sin(2 * torch.pi * 5 * TIMES_S))


@pytest.mark.parametrize("shift", SHIFTS_ST)
def test_praat_hears_the_target(shift, device):
    target, sound = curve(62 + SHIFTS_ST[shift]), synthesize(SOURCE, RATE)
    moved = repitch(sound.to(device), RATE, SOURCE, target).cpu()
    assert pitch_error(moved, RATE, target).p90 < 3
    assert moved.std() == pytest.approx(sound.std().item(), rel=0.03)


@pytest.mark.parametrize("shift", SHIFTS_ST)
def test_splices_do_not_click(shift):
    sine = synthesize(SOURCE, RATE, Timbre(harmonics=1))
    moved = repitch(sine, RATE, SOURCE, curve(62 + SHIFTS_ST[shift]))[800:-800]
    power = torch.fft.rfft(moved * torch.hann_window(len(moved))).abs().square()
    assert power[1000:].sum() < 1e-6 * power.sum()


def test_a_long_shift_does_not_move_the_notes():
    voiced = TIMES_S < 0.8
    source = curve(62.0, voiced)
    sound = synthesize(source, RATE)
    moved = repitch(sound, RATE, source, curve(66.0, voiced))
    last, last_moved = ((x.abs() > 0.02).nonzero().max().item() / RATE for x in (sound, moved))
    assert last_moved == pytest.approx(last, abs=0.012)


def test_formants_stay_where_they_were():
    timbre = Timbre(resonances=(Resonance(1500, 18, 0.5),))
    low, high = curve(50.0), curve(54.0)
    moved = repitch(synthesize(low, RATE, timbre), RATE, low, high)
    chipmunk = Timbre(cutoff_hz=4500 * 1.26, resonances=(Resonance(1500 * 1.26, 18, 0.5),))
    distance = MelDistance(RATE, windows_s=(0.023,), floor_db=50)
    kept, shifted = (distance(moved, synthesize(high, RATE, t)) for t in (timbre, chipmunk))
    assert kept < shifted / 2


def test_what_would_pass_the_nyquist_frequency_is_removed():
    sine = torch.sin(2 * torch.pi * 7500 * torch.arange(RATE) / RATE)
    assert repitch(sine, RATE, curve(62.0), curve(69.0))[1000:-1000].abs().max() < 0.01


@given(st.integers(1, 20000), st.sampled_from([8000, 22050, 39000]))
def test_an_empty_edit_returns_the_input(length, rate):
    noise = torch.randn(2, length, generator=torch.Generator().manual_seed(0))
    assert torch.allclose(repitch(noise, rate, SOURCE, SOURCE), noise, atol=1e-5)


def test_channels_are_read_alike_and_a_later_phrase_is_untouched():
    voiced = (TIMES_S < 0.4) | (TIMES_S > 0.6)
    source = curve(62.0, voiced)
    stereo = synthesize(source, RATE) * torch.tensor([[1.0], [-0.5]])
    moved = repitch(stereo, RATE, source, curve(62 + 1.3 * (TIMES_S < 0.5), voiced))
    assert torch.allclose(moved[1], -0.5 * moved[0], atol=1e-6)
    assert torch.allclose(moved[:, 9000:], stereo[:, 9000:], atol=1e-5)
    assert not torch.allclose(moved[:, :6000], stereo[:, :6000], atol=0.05)


def test_curves_must_share_a_grid():
    with pytest.raises(AvaError, match="one grid"):
        repitch(torch.zeros(RATE), RATE, SOURCE, SOURCE.crop(1, 200))
