import pytest
import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.core.timeline import Timeline

HOP_S = 0.005
WAVE = 60 + 0.4 * torch.sin(torch.arange(200) * 0.19)


def joined(pitch_midi, voiced=None):
    voiced = torch.ones_like(pitch_midi, dtype=torch.bool) if voiced is None else voiced
    return Timeline.join([PitchCurve.from_midi(pitch_midi, voiced, HOP_S)])


@pytest.mark.parametrize("offset_st", [12, -12, 24])
def test_a_brief_octave_slip_is_undone(offset_st):
    slipped = WAVE.clone()
    slipped[90:100] += offset_st
    torch.testing.assert_close(joined(slipped).pitch_midi[:200], WAVE, atol=0.06, rtol=0)


def test_a_real_octave_leap_and_back_is_kept():
    melody = WAVE.clone()
    melody[80:110] += 12
    timeline = joined(melody)
    torch.testing.assert_close(timeline.pitch_midi[:200], melody)
    assert timeline.unbroken.start.tolist() == [0, 80, 110]


def test_a_dropout_is_bridged_and_a_rest_is_not():
    voiced = torch.ones(200, dtype=torch.bool)
    voiced[50:53] = voiced[120:140] = False
    timeline = joined(WAVE, voiced)
    assert [edge.tolist() for edge in timeline.phrases] == [[0, 140], [120, 200]]
    torch.testing.assert_close(timeline.pitch_midi[50:53], WAVE[50:53], atol=0.03, rtol=0)
    assert not timeline.tracked[50:53].any()


def test_spans_come_back_to_their_own_curve_and_clock():
    curves = [PitchCurve(torch.full((100,), 440.0), HOP_S, start_s) for start_s in (0, 7, 3600)]
    timeline = Timeline.join(curves)
    runs = timeline.locate([[Span(0.1, 0.2)], [], [Span(3600, 3600.25), Span(3600.4, 9999)]])
    first, second, third = timeline.group_by_curve(timeline.edges_s(runs), runs)
    assert first == (pytest.approx((0.1, 0.2)),)
    assert second == ()
    assert third == ((3600, 3600.25), (3600.4, 3600.5))
