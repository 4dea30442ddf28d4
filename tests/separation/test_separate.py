import math
from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve
from ava_torch.separation import line as line_module
from ava_torch.separation import remix, separate
from ava_torch.separation.line import with_line
from ava_torch.separation.spectra import hop_at, to_samples, to_spectra
from tests.duo import END_S, START_S, duo, sdr_db

RATE = 16000
DUO = duo(RATE)


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
def test_it_finds_a_soloist_under_a_piano_as_loud(rate):
    stems = duo(rate)
    line, accompaniment = separate(stems.mix, rate, stems.curve)
    assert sdr_db(line, stems.soloist) > 9
    torch.testing.assert_close(line + accompaniment, stems.mix)


def test_it_follows_the_wow_that_was_taken_out_of_the_curve():
    steady, wowing = (
        sdr_db(separate(stems.mix, RATE, stems.curve).line, stems.soloist)
        for stems in (DUO, duo(RATE, wow_st=0.3))
    )
    assert wowing > steady - 3


def test_where_the_soloist_rests_the_accompaniment_is_the_recording():
    accompaniment = separate(DUO.mix, RATE, DUO.curve).accompaniment
    for rest in (slice(round((START_S - 0.12) * RATE)), slice(round((END_S + 0.3) * RATE), None)):
        assert torch.equal(accompaniment[rest], DUO.mix[rest])


def test_the_soloist_keeps_their_place_among_the_channels():
    soloist, piano = torch.tensor([[1.0], [0.5]]) * DUO.soloist, DUO.piano
    line = separate(soloist + torch.tensor([[0.6], [0.8]]) * piano, RATE, DUO.curve).line
    assert (line @ DUO.soloist / DUO.soloist.square().sum()).tolist() == pytest.approx(
        [1, 0.5], rel=0.1
    )


def test_the_level_of_the_recording_changes_nothing():
    loud, soft = (separate(gain * DUO.mix, RATE, DUO.curve).line / gain for gain in (1, 1e-3))
    assert sdr_db(soft, loud) > 30


def test_pieces_join_without_a_seam(monkeypatch):
    whole = separate(DUO.mix, RATE, DUO.curve).line
    monkeypatch.setattr(line_module, "_PIECE_FRAMES", 80)
    pieces, lines = zip(*with_line(DUO.mix.split(7001), RATE, DUO.curve), strict=True)
    assert len(pieces) > 2
    assert torch.equal(torch.cat(pieces), DUO.mix)
    assert sdr_db(torch.cat(lines), whole) > 30


def test_the_curve_may_start_late():
    late = separate(DUO.mix, RATE, DUO.curve.crop(100, 900)).line
    assert sdr_db(late, separate(DUO.mix, RATE, DUO.curve).line) > 30


@settings(max_examples=12)
@given(st.sampled_from([2000, 11025, 44100]), st.integers(0, 3000), st.sampled_from([(), (3, 1)]))
def test_any_length_and_shape_comes_back(rate, length, channels):
    noise = torch.randn(*channels, length, generator=torch.Generator().manual_seed(0))
    line, _ = separate(noise, rate, PitchCurve(torch.full((40,), 330.0), 0.01))
    assert line.shape == noise.shape
    assert line.isfinite().all()


@pytest.mark.parametrize("rate", [8000, 44100])
def test_the_spectra_are_those_of_torch_and_can_be_undone(rate):
    hop = hop_at(rate)
    noise = torch.randn(1, 12 * hop, generator=torch.Generator().manual_seed(0))
    window = torch.hann_window(4 * hop) / 1.5**0.5 / (4 * hop)
    theirs = torch.stft(noise, 4 * hop, window=window, pad_mode="constant", return_complex=True)
    torch.testing.assert_close(spectra := to_spectra(noise, hop), theirs.mT[:, :-1])
    inside = slice(2 * hop, -2 * hop)
    torch.testing.assert_close(to_samples(spectra, hop)[:, inside], noise[:, inside])


def test_gradients_reach_the_samples_and_the_pitch():
    stems = duo(4000)
    curve = replace(stems.curve.crop(172, 206), start_s=0)
    noise = torch.randn(800, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    samples, f0_hz = stems.mix[4000:4800] + 0.01 * noise, curve.f0_hz.double()

    def line_of(samples, f0_hz):
        return separate(samples, 4000, replace(curve, f0_hz=f0_hz)).line

    inputs = (samples.requires_grad_(), f0_hz.requires_grad_())
    assert torch.autograd.gradcheck(line_of, inputs, eps=1e-8, fast_mode=True)
    assert all(grad.any() for grad in torch.autograd.grad(line_of(*inputs).norm(), inputs))


def test_digital_silence_gives_silence_and_finite_gradients():
    samples = torch.stack((DUO.soloist, 0 * DUO.soloist))[:, : 2 * RATE].requires_grad_()
    f0_hz = DUO.curve.f0_hz.clone().requires_grad_()
    line = separate(samples, RATE, replace(DUO.curve, f0_hz=f0_hz)).line
    assert not line[1].any()
    gradients = torch.autograd.grad(line.square().sum(), (samples, f0_hz))
    assert all(gradient.isfinite().all() for gradient in gradients)


def test_a_partial_that_was_shared_out_keeps_its_level_when_the_line_turns_against_it():
    angle = 2 * torch.pi * 440 * torch.arange(RATE) / RATE
    tone, turned = angle.sin(), (angle + 2).sin()
    middle = slice(RATE // 4, 3 * RATE // 4)
    assert (tone / 2 + turned / 2)[middle].max() == pytest.approx(math.cos(1), abs=0.01)
    assert remix(tone, RATE, tone / 2, turned / 2)[middle].max() == pytest.approx(1, abs=0.01)


def test_the_old_line_is_not_raised_where_the_new_one_has_left_it():
    angle = 2 * torch.pi * torch.arange(RATE) / RATE
    old, new = (440 * angle).sin(), (660 * angle).sin()
    assert sdr_db(remix(old, RATE, 0.9 * old, 0.9 * new), 0.1 * old + 0.9 * new) > 40


def test_remixing_has_gradients_and_leaves_an_unchanged_line_alone():
    generator = torch.Generator().manual_seed(0)
    sounds = torch.randn(3, 2, 300, generator=generator, dtype=torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: remix(x[0], 2000, *x[1:]), sounds, fast_mode=True)
    assert torch.equal(remix(sounds[0], 2000, sounds[1], sounds[1]), sounds[0])
    with pytest.raises(AvaError, match="one shape"):
        remix(sounds[0], 2000, sounds[1], sounds[2, :1])


def test_the_result_follows_the_device_and_the_type(device):
    samples = DUO.mix[: 2 * RATE].to(device)
    for dtype in (torch.float32, torch.bfloat16):
        line = separate(samples.to(dtype), RATE, DUO.curve).line
        assert (line.dtype, line.device) == (dtype, samples.device)


@pytest.mark.parametrize(
    ("samples", "rate", "f0_hz", "message"),
    [
        (torch.zeros(99), RATE, torch.ones(2, 9), "single curve"),
        (torch.zeros(99), 16, torch.ones(9), "at least 2 kHz"),
        (torch.zeros(99, dtype=torch.int16), RATE, torch.ones(9), "floating-point"),
    ],
)
def test_what_cannot_be_separated_is_refused(samples, rate, f0_hz, message):
    with pytest.raises(AvaError, match=message):
        separate(samples, rate, PitchCurve(f0_hz, 0.01))
