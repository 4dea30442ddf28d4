import subprocess
import sys

import pytest
import safetensors.torch
import torch

from ava_torch import AvaError, PitchCurve, Span, analyze
from ava_torch.core.shipped import shipped_path
from ava_torch.core.units import HOP_S
from ava_torch.detector import Architecture, Detector, detect, load_detector, save_detector
from ava_torch.detector.grid import regrid
from ava_torch.evaluation import Scores, frame_scores
from recipes import datasets


def played(shape, seconds=3.0, hop_s=HOP_S, start_s=0.0):
    """A curve of ``shape(times)`` semitones above A4, with a player's slight unsteadiness."""
    t = torch.arange(0, seconds, hop_s)
    pitch_midi = 69 + shape(t) + 0.004 * torch.sin(93 * t) + 0.02 * torch.sin(5 * t)
    return PitchCurve.from_midi(pitch_midi, t >= 0, hop_s, start_s)


def vibrato(rate_hz, extent_st):
    return lambda t: extent_st * torch.sin(2 * torch.pi * rate_hz * (t - 1)) * (t > 1) * (t < 2.5)


@pytest.mark.parametrize("hop_s", [0.0029, HOP_S, 0.01, 0.02])
@pytest.mark.parametrize(("rate_hz", "extent_st"), [(6, 0.4), (3.3, 0.4), (5, 0.08), (5.3, 1.4)])
def test_slow_tiny_and_wide_vibratos_are_found_at_any_hop(rate_hz, extent_st, hop_s, device):
    (found,) = detect([played(vibrato(rate_hz, extent_st), hop_s=hop_s, start_s=300).to(device)])
    assert frame_scores([Span(301, 302.5)], found.vibratos).f_measure > 0.88
    assert 0.5 < found.vibratos[0].confidence <= 1
    assert not found.portamenti


def test_a_change_of_note_ends_a_vibrato_and_an_octave_slip_does_not():
    def count(step):
        return len(detect([played(lambda t: vibrato(6, 0.4)(t) + step(t))])[0].vibratos)

    assert count(lambda t: 3.0 * (t > 1.75)) == 2
    assert count(lambda t: 12.0 * (t > 1.6) * (t < 1.9)) == 1


def test_a_slide_there_and_back_is_two_portamenti():
    (found,) = detect(
        [played(lambda t: 4 * (torch.sigmoid(25 * (t - 1)) - torch.sigmoid(25 * (t - 1.3))))]
    )
    middles_s = [(region.start_s + region.end_s) / 2 for region in found.portamenti]
    assert middles_s == pytest.approx([1, 1.3], abs=0.06)


def ramp(t, start_s, end_s):
    progress = ((t - start_s) / (end_s - start_s)).clamp(0, 1)
    return progress.square() * (3 - 2 * progress)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("slide_type", "before_st", "jump_st", "after_st"),
    [("B", 3, 4, 0), ("L", 0, 4, 3), ("BL", 3, 6, 3), ("B", 2, 10, 0), ("L", 0, 7, 2)],
)
def test_a_partial_slide_is_one_portamento(slide_type, before_st, jump_st, after_st, direction):
    def shape(t):
        slid_st = before_st * ramp(t, 1.36, 1.5) + after_st * ramp(t, 1.5, 1.64)
        return direction * (slid_st + jump_st * (t > 1.5))

    (portamento,) = analyze(played(shape)).portamenti
    assert portamento.slide_type == slide_type
    assert portamento.start_s <= 1.51
    assert portamento.end_s >= 1.49


@pytest.mark.parametrize(("rate_hz", "extent_st"), [(3.8, 1.0), (4.5, 1.2), (6, 0.9)])
def test_a_short_note_with_a_very_wide_vibrato_is_one_note(rate_hz, extent_st):
    found = analyze(played(lambda t: extent_st * torch.cos(2 * torch.pi * rate_hz * t) - 30, 0.6))
    assert (len(found.notes), len(found.portamenti)) == (1, 0)
    (measured,) = found.vibratos
    assert (measured.rate_hz, measured.extent_st) == pytest.approx((rate_hz, extent_st), rel=0.1)


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: 0 * t,
        lambda t: 2.0 * (t > 1) + 3.0 * (t > 2),
        lambda t: 12.0 * ((t > 1) & (t < 1.1)),
        lambda t: (1 + torch.tanh(-5 * torch.cos(14 * torch.pi * t))) * ((t > 1) & (t < 2)),
    ],
    ids=["plain", "note changes", "octave slip", "trill"],
)
def test_lookalikes_are_left_alone(shape):
    (found,) = detect([played(shape)])
    assert not found.vibratos
    assert not found.portamenti


def test_a_curve_gives_the_same_alone_batched_and_cut_into_pieces():
    short = played(vibrato(6, 0.4), seconds=2.2)
    # The vibrato lies across the end of the first piece, at 47.6 s.
    long = played(lambda t: vibrato(6, 0.4)(t - 46), seconds=60)
    empty = PitchCurve(torch.zeros(0), HOP_S)
    curves = [short, long, empty, played(vibrato(5, 0.2))]
    together = detect(curves)
    assert together == [detect([curve])[0] for curve in curves]
    (across,) = together[1].vibratos
    assert (across.start_s, across.end_s) == pytest.approx((47, 48.5), abs=0.1)


def test_padding_has_no_effect_and_gradients_reach_the_curve():
    detector = load_detector()
    pitch_midi, voiced, _ = regrid(played(vibrato(6, 0.4)), 2 * HOP_S)
    pitch_midi.requires_grad_()
    alone = detector(pitch_midi[None, :150], voiced[None, :150]).vibrato.states
    padded = detector(pitch_midi[None], voiced[None], torch.tensor([150])).vibrato.states[..., :150]
    torch.testing.assert_close(padded, alone, atol=1e-3, rtol=0)
    padded.sum().backward()
    assert pitch_midi.grad.isfinite().all()
    assert pitch_midi.grad[:150].any()
    assert not pitch_midi.grad[150:].any()


def test_a_saved_detector_comes_back_whole(tmp_path):
    detector = Detector(Architecture(channels=8, dilations=(1, 3), fdm=False, hmm=False))
    save_detector(detector, tmp_path / "a.safetensors")
    loaded = load_detector(tmp_path / "a.safetensors")
    assert loaded.architecture == detector.architecture
    torch.testing.assert_close(loaded.state_dict(), detector.state_dict())


def test_checkpoints_of_the_wrong_kind_are_explained(tmp_path):
    torch.save({"w": torch.ones(1)}, tmp_path / "pickle")
    known = {"format": "ava-detector", "version": "1"}
    huge = known | {"architecture": '{"channels": 1000000, "dilations": [1]}'}
    for name, metadata in {"other": None, "newer": known | {"version": "3"}, "huge": huge}.items():
        safetensors.torch.save_file({"w": torch.ones(1)}, tmp_path / name, metadata)
    for name, cause in {
        "missing": "no such file",
        "pickle": "not a readable safetensors",
        "other": "not a detector",
        "newer": "version 3",
        "huge": "do not fit",
    }.items():
        with pytest.raises(AvaError, match=f"{name}: .*{cause}"):
            load_detector(tmp_path / name)


def test_the_shipped_detector_is_small_and_runs_without_lightning():
    assert shipped_path("detector.safetensors").stat().st_size < 2_000_000
    code = (
        "import sys, torch, ava_torch; ava_torch.analyze(torch.ones(9999), sample_rate=8000);"
        "print('ava_torch.detector' in sys.modules, 'lightning' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.split() == ["True", "False"]


@pytest.mark.parametrize(
    ("clip", "vibratos", "slides"),
    [
        ("trill_long_01", False, False),
        ("tremolo_03", False, False),
        ("detache_01", False, False),
        ("vibrato_late_01", True, False),
        ("glissando_down_05", False, True),
        ("slide_dianzhi_03", False, True),
        ("huihuayin_long_04", True, True),
        ("legato&slide_up_01", False, True),
    ],
)
def test_erhu_techniques_that_it_was_not_trained_on(data, clip, vibratos, slides):
    analysis = analyze(data / "erhu" / "techniques" / f"{clip}.wav")
    assert (bool(analysis.vibratos), bool(analysis.portamenti)) == (vibratos, slides)


@pytest.mark.usefixtures("data")
def test_the_shipped_weights_still_fit_their_training_data():
    """Catches a change of features or decoding that leaves the weights behind."""
    moon = datasets.moon()
    pairs = list(zip(moon, detect([item.curve for item in moon]), strict=True))
    for kind, least in (("vibratos", 0.92), ("portamenti", 0.73)):
        scores = (frame_scores(getattr(item, kind), getattr(found, kind)) for item, found in pairs)
        assert sum(scores, Scores()).f_measure > least
