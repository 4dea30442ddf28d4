"""Corrections that were made in the editor of 281b8db, with and without the score.

- `scored.wav` was analysed and corrected with `--score`.
- `opened.wav` was corrected with `--score`, and had not been analysed before.
- `unscored.wav` was corrected without it.
- `both.wav` was corrected with the score, and then differently without it, so it has two files.
"""

import csv
import os
import shutil
from pathlib import Path

import pytest

from ava_torch import analyze
from ava_torch.cli.main import main
from ava_torch.io import read_analysis, write_analysis
from tests.promises import material
from tests.promises.test_stored import assert_rewritten_whole

STORED = Path(__file__).parent / "281b8db" / "corrected"
HELD = {
    "scored.wav.part1": {
        "pins": [(3.0, "p1-m1-n6")],
        "octave mends": [(1.8, 2.4, -12), (3.6, 4.2, 12)],
        "notes": [(1.2, 1.7), (1.7, 2.4)],
        "pitch": [(0.0, 0.1)],
        "slides": [(0.6, 0.8, "B")],
        "deleted vibratos": [(4.2, 4.8)],
    },
    "opened.wav": {
        "pins": [(2.5, "p1-m1-n6")],
        "octave mends": [(1.5, 2.0, -12), (3.0, 3.5, 12)],
        "vibratos": [(0.1, 0.4)],
    },
    "unscored.wav": {
        "notes": [(1.4, 2.0), (2.0, 2.8)],
        "pitch": [(4.2, 4.9)],
        "vibratos": [(0.1, 0.6)],
        "slides": [(0.6, 0.9, "B")],
        "deleted vibratos": [(4.9, 5.6)],
        "reviewed": [(0.7, 1.4)],
    },
    "both.wav.part1": {
        "pins": [(4.0, "p1-m1-n6")],
        "octave mends": [(2.4, 3.2, -12), (4.8, 5.6, 12)],
        "deleted vibratos": [(5.6, 6.4)],
    },
    "both.wav": {
        "pitch": [(4.8, 5.6)],
        "vibratos": [(0.1, 0.7)],
        "deleted slides": [(0.7, 1.0)],
    },
}


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    os.utime("ava-results/both.wav.part1.ava.json", (1, 1))  # A checkout does not keep dates.
    for name in material.NOTE_MS:
        material.write_performance(Path(name))
    material.write_musicxml(Path("tune.musicxml"), material.TUNE)


def corrections_in(analysis):
    """Each kind of correction that an analysis holds, with its times to a tenth of a second."""

    def spans(events, *fields):
        return [
            (round(e.start_s, 1), round(e.end_s, 1), *(getattr(e, field) for field in fields))
            for e in events
        ]

    found = {
        "notes": spans(analysis.edited_notes),
        "pitch": spans(analysis.edited_pitch),
        "vibratos": spans(v for v in analysis.vibratos if v.edited),
        "slides": spans((s for s in analysis.portamenti if s.edited), "slide_type"),
        "deleted vibratos": spans(analysis.dismissed.vibratos),
        "deleted slides": spans(analysis.dismissed.portamenti),
        "reviewed": spans(analysis.reviewed.vibratos),
    }
    if match := analysis.match:
        found["pins"] = [(round(pin.time_s, 1), pin.id) for pin in match.pins]
        found["octave mends"] = spans(match.octave_mends, "shift_st")
    return {kind: held for kind, held in found.items() if held}


@pytest.mark.parametrize("name", HELD)
def test_a_corrected_analysis_opens_whole(name):
    path = f"ava-results/{name}.ava.json"
    assert corrections_in(read_analysis(path)) == HELD[name]
    assert_rewritten_whole(path, read_analysis, write_analysis)


@pytest.mark.parametrize(
    ("name", "recording", "fourth_midi"),
    [("scored.wav.part1", "scored.wav", 72), ("unscored.wav", "unscored.wav", 84)],
)
def test_the_curve_keeps_the_octaves_that_the_score_or_a_person_chose(name, recording, fourth_midi):
    curve = read_analysis(f"ava-results/{name}.ava.json").pitch
    frames = [round(n * material.NOTE_MS[recording] / 1000 / curve.hop_s) for n in (3.5, 6.5)]
    assert curve.midi[frames].tolist() == pytest.approx([fourth_midi, 71], abs=0.1)


@pytest.mark.parametrize("name", ["opened.wav", "unscored.wav", "both.wav", "scored.wav.part1"])
def test_a_recording_finds_its_corrections(name):
    found = corrections_in(analyze(name.removesuffix(".part1")))
    assert [(k, x) for k, held in HELD[name].items() for x in held if x not in found[k]] == []


@pytest.mark.parametrize("name", ["scored.wav", "opened.wav"])
def test_a_run_with_the_score_obeys_the_pin(name):
    assert main(["analyze", name, "--score", "tune.musicxml", "--quiet"]) == 0
    rows = csv.DictReader(Path("ava-results/notes.csv").read_text("utf-8-sig").splitlines())
    sixth = list(rows)[5]
    assert (sixth["status"], round(float(sixth["pitch_midi"]))) == ("heard", 77)


def test_of_two_files_a_run_with_the_score_uses_the_later_and_says_so(capsys):
    earlier = Path("ava-results/both.wav.part1.ava.json").read_bytes()
    assert main(["analyze", "both.wav", "--score", "tune.musicxml", "--quiet"]) == 0
    assert "not the older ones in ava-results/both.wav.part1" in capsys.readouterr().err
    assert "both.wav" not in Path("ava-results/portamenti.csv").read_text("utf-8-sig")
    assert Path("ava-results/both.wav.part1.ava.json").read_bytes() == earlier
