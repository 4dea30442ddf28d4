import math

import pytest
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.analysis.wow import find_wow
from ava_torch.core.units import HOP_S
from ava_torch.io.analysis import write_analysis

KEYS = torch.tensor([69.0, 72, 76, 74, 67, 71, 64])


def melody(seconds, motion, note_s=1.17, start_s=0.0):
    """Detached notes, moved by ``motion(time in the piece, time in the note)`` semitones."""
    times_s = HOP_S * torch.arange(round(seconds / HOP_S), dtype=torch.float64)
    within_s = times_s % note_s
    jitter = 0.005 * torch.randn(len(times_s), generator=torch.Generator().manual_seed(0))
    pitch_midi = KEYS[(times_s // note_s).long() % len(KEYS)] + motion(times_s, within_s) + jitter
    return PitchCurve.from_midi(pitch_midi.float(), within_s < note_s - 0.1, HOP_S, start_s)


def swing(depth_st, rate_hz, times_s):
    return depth_st * torch.sin(2 * math.pi * rate_hz * times_s + 1)


@pytest.mark.parametrize(
    ("rate_hz", "depth_st", "cause"),
    [(0.556, 0.3, "33 rpm"), (0.75, 0.08, "45 rpm"), (1.3, 0.2, "78 rpm"), (2.1, 0.15, "a tape")],
)
def test_wow_is_named_and_is_no_vibrato(rate_hz, depth_st, cause):
    found = analyze(melody(7, lambda t, _: swing(depth_st, rate_hz, t), start_s=100))
    (warning,) = found.warnings
    assert warning.code == "wow"
    for words in (f"{depth_st:.2f} semitones", f"{rate_hz:.2f} Hz", cause):
        assert words in warning.message
    assert not found.vibratos
    assert not found.portamenti
    pitch_midi = found.pitch.midi[found.pitch.voiced]
    assert (pitch_midi - pitch_midi.round()).abs().max() < 0.04


def test_a_vibrato_on_a_disc_keeps_its_rate_and_extent(device):
    curve = melody(7, lambda t, within: swing(0.25, 1.3, t) + swing(0.15, 5.5, within))
    found = analyze(curve.to(device))
    assert "1.30 Hz" in found.warnings[0].message
    measures = [(vibrato.rate_hz, vibrato.extent_st) for vibrato in found.vibratos]
    assert measures == [pytest.approx((5.5, 0.15), rel=0.04)] * 6


@pytest.mark.parametrize("rate_hz", [0.556, 0.75, 1.3])
def test_the_wow_on_a_single_note_is_no_event(rate_hz):
    found = analyze(melody(4, lambda t, _: swing(0.2, rate_hz, t), note_s=5))
    assert (len(found.notes), found.vibratos, found.portamenti) == (1, (), ())


def test_each_side_of_a_long_record_has_its_own_phase():
    found = analyze(melody(120, lambda t, _: swing(0.2, 1.3, t + 0.4 * (t > 60))))
    away = found.pitch.voiced & ((found.pitch.times_s - 60).abs() > 15)
    assert (found.pitch.midi - found.pitch.midi.round())[away].abs().max() < 0.04


@pytest.mark.parametrize(
    "motion",
    [
        lambda t, _: 0 * t,
        lambda t, _: swing(0.4, 3.2, t),
        lambda _, within: 0.3 * torch.exp(-within / 0.4),
        lambda t, _: swing(0.15, 1.3, t + (t // 1.17) ** 2 * 0.29),
    ],
    ids=["straight", "slow vibrato", "every note bent alike", "every note wandering its own way"],
)
def test_a_players_own_motion_is_no_wow(motion):
    curve = melody(12, motion)
    found = analyze(curve)
    assert (found.warnings, find_wow(found)) == ((), [])
    assert torch.equal(found.pitch.f0_hz, curve.f0_hz)


def test_a_saved_analysis_keeps_its_one_warning_when_it_is_analysed_again(tmp_path):
    first = analyze(melody(7, lambda t, _: swing(0.2, 1.3, t)))
    write_analysis(path := tmp_path / "disc.ava.json", first)
    assert analyze(path, vibrato="tree").warnings == first.warnings != ()
