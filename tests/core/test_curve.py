import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import PitchCurve, Span
from ava_torch.core.units import note_name


def test_pitch_is_held_over_rests():
    curve = PitchCurve(torch.tensor([0.0, 440, 0, 0, 880, 0]), 0.01)
    assert curve.midi.tolist() == [69, 69, 69, 69, 81, 81]
    assert PitchCurve(torch.zeros(3), 0.01).midi.isfinite().all()
    assert torch.equal(PitchCurve.from_midi(curve.midi, curve.voiced, 0.01).f0_hz, curve.f0_hz)


@given(st.lists(st.tuples(st.integers(-10, 50), st.integers(0, 30))))
def test_a_mask_covers_the_frames_inside_any_span(halves):
    """Edges fall on frames and between them, on a clock too late for float32."""
    curve = PitchCurve(torch.ones(20), 0.01, start_s=36000)
    spans = [Span(36000 + a / 200, 36000 + (a + n) / 200) for a, n in halves]
    expected = [any(a <= 2 * frame < a + n for a, n in halves) for frame in range(20)]
    assert curve.mask_of(spans).tolist() == expected


def test_note_names():
    assert [note_name(midi) for midi in (21, 59.6, 70)] == ["A0", "C4", "B♭4"]
