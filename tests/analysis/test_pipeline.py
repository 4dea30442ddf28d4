import math
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode

from ava_torch import AvaError, PitchCurve, Region, Settings, analyze
from ava_torch.analysis import analyze_curves, measure, measure_curves
from ava_torch.core.errors import UsageError
from ava_torch.core.records import GESTURE_WORDS, SLIDE_TYPES, Regions
from ava_torch.core.units import HOP_S, midi_to_hz
from ava_torch.io.analysis import write_analysis
from ava_torch.io.pitch_table import write_pitch_table

RATE = 16000
METHODS = [("learned", "learned"), ("tree", "rules"), ("bayes", "gmm")]


def phrase(times_s):
    """A3 with vibrato, a slide, and a plain C4."""
    swell = (times_s / 0.2).clamp(0, 1) * ((1.4 - times_s) / 0.2).clamp(0, 1)
    swing_st = 0.4 * swell * torch.sin(2 * math.pi * 6 * times_s)
    return 57 + swing_st + 3 * torch.sigmoid(25 * (times_s - 1.7))


def curve_of(duration_s=2.5, hop_s=HOP_S, start_s=0.0, seed=0):
    times_s = hop_s * torch.arange(round(duration_s / hop_s))
    jitter = 0.01 * torch.randn(len(times_s), generator=torch.Generator().manual_seed(seed))
    return PitchCurve.from_midi(phrase(times_s % 3) + jitter, times_s % 3 < 2.5, hop_s, start_s)


@pytest.fixture(scope="module")
def waveform():
    f0_hz = midi_to_hz(phrase(torch.arange(int(2.5 * RATE), dtype=torch.float64) / RATE))
    phase = 2 * math.pi * f0_hz.cumsum(0) / RATE
    return sum(0.3 / k * torch.sin(k * phase) for k in range(1, 6)).float()


def numbers(analysis):
    events = (*analysis.notes, *analysis.vibratos, *analysis.portamenti)
    fields = (x for event in events for x in astuple(event))
    values = ((*SLIDE_TYPES, *GESTURE_WORDS).index(x) if isinstance(x, str) else x for x in fields)
    return np.hstack([[], *(np.array(x, float) for x in values)])


def assert_is_the_phrase(analysis):
    (vibrato,), (portamento,) = analysis.vibratos, analysis.portamenti
    assert [note.pitch_midi for note in analysis.notes] == pytest.approx([57, 60], abs=0.05)
    assert (vibrato.rate_hz, vibrato.extent_st) == pytest.approx((6, 0.39), rel=0.06)
    assert (portamento.from_midi, portamento.to_midi) == pytest.approx((57, 60), abs=0.1)


@pytest.mark.parametrize(("vibrato", "portamento"), METHODS)
def test_from_a_waveform(waveform, device, vibrato, portamento):
    found = analyze(waveform.to(device), sample_rate=RATE, vibrato=vibrato, portamento=portamento)
    assert_is_the_phrase(found)
    assert found.pitch.f0_hz.device.type == device.type
    assert Settings(**found.settings) == Settings(vibrato=vibrato, portamento=portamento)


def test_from_every_other_source(waveform, tmp_path):
    stereo = (waveform[:, None].expand(-1, 2) * 32767).short().numpy()
    soundfile.write(tmp_path / "take.wav", stereo, RATE)
    write_pitch_table(tmp_path / "take.csv", curve_of(hop_s=0.01))
    write_analysis(tmp_path / "take.ava.json", measure(curve_of(), Regions()))
    for name in ("take.wav", "take.csv", "take.ava.json"):
        found = analyze(str(tmp_path / name))
        assert_is_the_phrase(found)
        assert found.source == name
    for array in (stereo, stereo.T):
        assert_is_the_phrase(analyze(array, sample_rate=RATE))
    assert_is_the_phrase(analyze(replace(curve_of(), f0_hz=curve_of().f0_hz.double())))


@pytest.mark.parametrize(("vibrato", "portamento"), METHODS)
def test_a_result_does_not_depend_on_its_batch(vibrato, portamento):
    settings = Settings(vibrato=vibrato, portamento=portamento)
    shapes = [(1.0, HOP_S), (8.0, HOP_S), (0.0, HOP_S), (2.5, 0.01), (1.75, HOP_S), (4.2, HOP_S)]
    curves = [curve_of(*shape, start_s=100.0 * i, seed=i) for i, shape in enumerate(shapes)]
    together = analyze_curves(curves, settings)
    assert sum(len(analysis.vibratos) for analysis in together) >= 7
    for curve, batched in zip(curves, together, strict=True):
        assert batched.pitch is curve
        alone = analyze_curves([curve], settings)[0]
        np.testing.assert_allclose(numbers(batched), numbers(alone), rtol=2e-3, atol=1e-4)


def test_tensor_calls_do_not_grow_with_the_events():
    class Counter(TorchDispatchMode):
        calls = 0

        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            self.calls += 1
            return func(*args, **(kwargs or {}))

    def calls(phrases):
        starts_s = [3.0 * i for i in range(phrases)]
        regions = Regions(
            tuple(Region(t + 0.1, t + 1.3) for t in starts_s),
            tuple(Region(t + 1.5, t + 1.9) for t in starts_s),
        )
        curve = curve_of(3.0 * phrases)
        with Counter() as counter:
            measure(curve, regions)
        return counter.calls

    assert calls(40) < 1.1 * calls(2)


times = st.floats(-1, 7) | st.sampled_from([0.0, 1.0, 1.001, 2.6, 2.9, 1e6])
regions = st.lists(
    st.builds(Region, times, times, confidence=st.none() | st.floats(0, 1), edited=st.booleans()),
    max_size=4,
).map(tuple)


@given(regions, regions, st.sampled_from([HOP_S, 0.04, 0.1]))
def test_any_region_that_a_person_may_draw(vibratos, portamenti, hop_s):
    found = measure(curve_of(5.5, hop_s), Regions(vibratos, portamenti))
    for drawn, measured in ((vibratos, found.vibratos), (portamenti, found.portamenti)):
        drawn = sorted(drawn, key=lambda region: (region.start_s, region.end_s))
        assert [astuple(event)[:4] for event in measured] == [astuple(r) for r in drawn]
        values = [x for own in measured for x in astuple(own) if not isinstance(x, str | None)]
        assert np.isfinite(np.hstack([[], *values])).all()
    assert sum(note.end_s - note.start_s for note in found.notes) == pytest.approx(5, abs=0.11)


def test_an_unvoiced_or_tiny_region_has_no_measures():
    drawn = (Region(1, 1.01, edited=True), Region(2.6, 2.9, confidence=0.5))
    found = measure(curve_of(3), Regions(drawn, drawn))
    assert [v.rate_hz for v in found.vibratos] == [p.slope for p in found.portamenti] == [None] * 2


@pytest.mark.parametrize(("vibrato", "portamento"), METHODS)
def test_what_holds_no_music_is_empty(waveform, vibrato, portamento):
    settings = {"vibrato": vibrato, "portamento": portamento}
    noise = torch.randn(2 * RATE, generator=torch.Generator().manual_seed(0)) / 10
    clips = (torch.zeros(RATE), noise, waveform[: RATE // 20], torch.zeros(0))
    analyses = [analyze(clip, sample_rate=RATE, **settings) for clip in clips]
    analyses.append(analyze(PitchCurve(torch.zeros(300), 0.01), **settings))
    assert [a.notes + a.vibratos + a.portamenti for a in analyses] == [()] * 5


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (torch.zeros(100), {}, "sample rate"),
        ("take.wav", {"sample_rate": RATE}, "only for a waveform"),
        (torch.zeros(1, 1, 100), {"sample_rate": RATE}, "channels, samples"),
        ("take.wav", {"vibratto": "tree"}, "unknown setting 'vibratto'"),
        (PitchCurve(torch.zeros(2, 9), 0.01), {}, "row by row"),
    ],
)
def test_wrong_calls_are_explained(source, options, message):
    with pytest.raises(UsageError, match=message):
        analyze(source, **options)


def test_bad_input_is_explained(tmp_path):
    with pytest.raises(AvaError, match=r"missing\.wav"):
        analyze(tmp_path / "missing.wav")
    with pytest.raises(AvaError, match="NaN"):
        analyze(torch.full((RATE,), math.nan), sample_rate=RATE)
    with pytest.raises(ValueError, match="regions for 0"):
        measure_curves([curve_of()], [])


def test_an_analysis_imports_nothing_slow():
    script = (
        "import sys, torch, ava_torch;"
        "ava_torch.analyze(torch.sin(torch.arange(16000) / 9), sample_rate=16000);"
        "print({'scipy.signal', 'librosa', 'sklearn', 'lightning', 'mir_eval'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_doubtful_or_unmeasurable_event_is_dropped_unless_a_person_drew_it(monkeypatch):
    curve = curve_of()
    unsure = replace(curve, confidence=torch.full_like(curve.f0_hz, 0.02))
    sure, doubtful = analyze_curves([curve, unsure])
    assert (len(sure.vibratos), len(sure.portamenti)) == (1, 1)
    assert (doubtful.vibratos, doubtful.portamenti) == ((), ())

    in_the_rest = Regions(vibratos=(Region(2.55, 2.95, confidence=0.9),))
    monkeypatch.setattr("ava_torch.detector.detect", lambda *_: [in_the_rest])
    assert analyze_curves([curve_of(3)])[0].vibratos == ()
    assert [vibrato.rate_hz for vibrato in measure(curve_of(3), in_the_rest).vibratos] == [None]
