import json
from dataclasses import fields, replace

import pytest
import torch

from ava_torch import Analysis, AvaError, Note, PitchCurve, Vibrato
from ava_torch.io import read_analysis, write_analysis
from ava_torch.io.analysis import analysis_from_json, analysis_to_json

MINIMAL = {
    "format": "ava-analysis",
    "version": 1,
    "source": "take1.wav",
    "settings": {},
    "pitch": {"start_s": 0.0, "hop_s": 0.0058, "f0_hz": [0, 440.1]},
    "notes": [{"start_s": 0, "end_s": 0, "pitch_midi": 0}],
    "vibratos": [{"start_s": 0, "end_s": 0, "rate_hz": None, "envelope_humps": 0, "mine": 1}],
    "portamenti": [{"start_s": 0, "end_s": 0, "slope": 0}],
}


def test_everything_reads_back_exactly(analysis, tmp_path):
    write_analysis(tmp_path / "a.ava.json", analysis)
    again = read_analysis(tmp_path / "a.ava.json")
    for field in fields(Analysis)[1:]:
        assert getattr(again, field.name) == getattr(analysis, field.name)
    assert (again.pitch.start_s, again.pitch.hop_s) == (1.0, 0.01)
    assert torch.equal(again.pitch.f0_hz, analysis.pitch.f0_hz)
    assert torch.equal(again.pitch.energy, analysis.pitch.energy)


def test_what_is_not_finite_is_null(analysis):
    vibrato = Vibrato(1, 2, rate_hz=float("nan"), extent_st=float("inf"))
    text = analysis_to_json(replace(analysis, vibratos=(vibrato,)))
    written = json.loads(text, parse_constant=pytest.fail)["vibratos"][0]
    assert (written["rate_hz"], written["extent_st"]) == (None, None)


@pytest.mark.parametrize("frames", [0, 5])
def test_silence_and_a_name_that_is_not_unicode(tmp_path, frames):
    silent = Analysis(pitch=PitchCurve(torch.zeros(frames), 0.01), source="caf\udce9.wav")
    write_analysis(tmp_path / "a.json", silent)
    again = read_analysis(tmp_path / "a.json")
    assert (again.source, again.pitch.f0_hz.tolist()) == (silent.source, [0] * frames)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_with_the_documented_keys_alone_opens(tmp_path, encoding):
    (tmp_path / "a.json").write_text(json.dumps(MINIMAL), encoding)
    analysis = read_analysis(tmp_path / "a.json")
    assert analysis.notes == (Note(0, 0, 0),)
    assert analysis.vibratos == (Vibrato(0, 0, envelope_humps=0),)
    assert analysis.pitch.f0_hz.tolist() == pytest.approx([0, 440.1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2, "pitch": "new"}, "version 2.*Upgrade"),
        ({"format": "ava-style"}, "not a saved analysis"),
        ({"pitch": None}, "pitch is missing"),
        ({"pitch": {"hop_s": 0, "f0_hz": []}}, "pitch.hop_s is '0'"),
        ({"pitch": {"hop_s": 0.01, "f0_hz": [[1]]}}, "pitch.f0_hz"),
        ({"pitch": {"hop_s": 0.01, "f0_hz": [1], "energy": []}}, "length of pitch.energy"),
        ({"notes": [{"start_s": 0, "end_s": 1}]}, r"notes\[0\].pitch_midi is missing"),
        ({"vibratos": [{"start_s": 2, "end_s": 1}]}, r"vibratos\[0\].end_s"),
        ({"vibratos": [{"start_s": 0, "end_s": 1e12}]}, r"vibratos\[0\].end_s"),
        ({"vibratos": [{"start_s": 0, "end_s": 1, "rate_hz": "6"}]}, r"vibratos\[0\].rate_hz"),
    ],
)
def test_a_wrong_value_is_named(change, message):
    with pytest.raises(AvaError, match=f"a.json: .*{message}"):
        analysis_from_json(json.dumps(MINIMAL | change), "a.json")


def test_a_cut_file_is_reported_by_line(analysis):
    with pytest.raises(AvaError, match="line 9: is not valid JSON"):
        analysis_from_json("\n".join(analysis_to_json(analysis).split("\n")[:9]))
