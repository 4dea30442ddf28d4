"""``ava demo``, and ``transfer``, ``style`` and ``resynth`` on what it writes."""

import json
import shutil

import numpy as np
import pytest
import soundfile

from ava_torch import analyze
from ava_torch.cli.main import main
from ava_torch.io import read_analysis
from ava_torch.io.midi.score import read_midi
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.transfer import load_style
from ava_torch.transfer.bent_notes import strokes_to_curve
from ava_torch.transfer.score import as_written


def ava(*args):
    return main([str(arg) for arg in args])


@pytest.fixture(scope="module")
def demo(copy_demo, tmp_path_factory):
    folder = copy_demo(tmp_path_factory.mktemp("demo"))
    sound, rate = soundfile.read(folder / "erhu.wav", frames=5 * 44100)
    soundfile.write(folder / "short.flac", np.c_[sound, -0.5 * sound], rate, "PCM_24")
    soundfile.write(folder / "silence.wav", np.zeros(8000), 8000)
    (folder / "empty.mid").write_bytes(b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk\0\0\0\4\0\xff\x2f\0")
    (folder / "new.style.json").write_text('{"format": "ava-style", "version": 99}')
    return folder


def test_export_finds_a_recordings_corrections(demo, tmp_path):
    shutil.copy(demo / "erhu.wav", tmp_path)
    saved = json.loads((demo / "erhu.wav.ava.json").read_text())
    saved |= {"edited": True, "vibratos": saved["vibratos"][:1]}
    (tmp_path / "mine.ava.json").write_text(json.dumps(saved))
    assert ava("export", tmp_path / "erhu.wav", "-f", "ava", "-o", tmp_path) == 0
    assert len((tmp_path / "erhu.wav_vibratos.csv").read_text().split()) == 1


def bent_curve(path):
    return strokes_to_curve([as_written(n) for part in read_midi(path).parts for n in part.notes])


def cents_apart(one, other):
    frames = min(one.frames, other.frames)
    one, other = one.crop(0, frames), other.crop(0, frames)
    return 100 * (one.midi - other.midi)[one.voiced & other.voiced].abs().quantile(0.75)


def is_alike(event, other, **tolerances):
    overlap = event.start_s < other.end_s and other.start_s < event.end_s
    return overlap and all(
        abs(getattr(event, name) - getattr(other, name)) < most for name, most in tolerances.items()
    )


def test_the_demo_finds_the_expression_that_it_played(demo):
    found = json.loads((demo / "erhu.wav.ava.json").read_text())
    assert len(found["vibratos"]) >= 8
    assert len(found["portamenti"]) >= 3
    assert np.median([v["rate_hz"] for v in found["vibratos"]]) == pytest.approx(6.3, abs=0.4)
    assert (demo / "transfer.png").read_bytes().startswith(b"\x89PNG")
    assert soundfile.info(demo / "plain.wav").duration == pytest.approx(21.6, abs=0.1)


def test_a_recording_keeps_its_format_and_loudness(demo, tmp_path):
    out, curve = tmp_path / "out.flac", tmp_path / "aimed.csv"
    assert (
        ava("transfer", demo / "short.flac", "--style", "violin", "-o", out, "--curve", curve) == 0
    )
    (before, _), (after, rate) = soundfile.read(demo / "short.flac"), soundfile.read(out)
    assert (after.shape, rate, soundfile.info(out).subtype) == (before.shape, 44100, "PCM_24")
    assert after.std(0) == pytest.approx(before.std(0), rel=0.02)
    assert cents_apart(analyze(out).pitch, read_pitch_table(curve)) < 3


def test_an_edit_that_changes_nothing(demo, tmp_path):
    assert ava("transfer", demo / "short.flac", "--style", "own", "-o", tmp_path / "same.wav") == 0
    assert np.array_equal(
        *(soundfile.read(p)[0] for p in (demo / "short.flac", tmp_path / "same.wav"))
    )


def test_resynthesis_as_midi_plays_the_fitted_curve(demo, tmp_path):
    out, curve = tmp_path / "fit.mid", tmp_path / "fit.csv"
    assert ava("resynth", demo / "erhu.wav.ava.json", "-o", out, "--curve", curve) == 0
    assert cents_apart(bent_curve(out), read_pitch_table(curve)) < 4
    assert cents_apart(bent_curve(demo / "erhu.mid"), read_pitch_table(curve)) < 8


def test_resynthesis_as_sound_keeps_the_clock(tmp_path):
    table = tmp_path / "late.csv"
    table.write_text("time_s,f0_hz\n" + "".join(f"{3 + i / 100},440\n" for i in range(50)))
    assert ava("resynth", table, "-o", tmp_path / "late.wav") == 0
    sound, rate = soundfile.read(tmp_path / "late.wav")
    assert np.flatnonzero(sound)[[0, -1]] / rate == pytest.approx([3, 3.5], abs=0.02)


def test_a_learned_style_is_the_one_that_was_played(demo, tmp_path, capsys):
    path = tmp_path / "mine.style.json"
    assert ava("style", demo / "erhu.wav.ava.json", demo / "silence.wav", "-o", path) == 1
    assert "silence.wav: no pitch" in capsys.readouterr().err
    mine, erhu = (load_style(name).vibrato.parameters for name in (path, "erhu"))
    assert mine.median("extent_st") == pytest.approx(erhu.median("extent_st"), rel=0.2)


def test_note_for_note_brings_a_performance_back_onto_its_score(demo, tmp_path):
    model, out = demo / "erhu.wav.ava.json", tmp_path / "out.csv"
    played = read_analysis(model)

    def share_copied(*options):
        """The share of the model's vibratos and slides that come back, in place and alike."""
        assert ava("transfer", demo / "plain.mid", "--style", model, "-o", out, *options) == 0
        copy = analyze(out)
        vibratos = [
            any(is_alike(own, twin, rate_hz=0.3, extent_st=0.15) for twin in copy.vibratos)
            for own in played.vibratos
        ]
        slides = [
            any(is_alike(own, twin, interval_st=0.7) for twin in copy.portamenti)
            for own in played.portamenti
        ]
        return np.mean(vibratos + slides)

    assert share_copied() < 0.4
    assert share_copied("--note-for-note") > 0.7


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("transfer empty.mid --style erhu -o x.mid", 1, "empty.mid: the score has no notes"),
        ("transfer gone.mid --style erhu -o x.mid", 1, "gone.mid: no such file"),
        ("transfer plain.mid --style banjo -o x.mid", 2, "Choose erhu, violin, laosheng"),
        ("transfer plain.mid --style new.style.json -o x.mid", 1, "version 99, newer"),
        ("transfer plain.mid --style silence.wav -o x.mid", 1, "silence.wav: no pitch"),
        ("transfer silence.wav --style erhu -o x.wav", 1, "silence.wav: no pitch"),
        ("resynth silence.wav -o x.wav", 1, "silence.wav: no pitch"),
        ("transfer plain.mid --style erhu -o plain.mid", 1, "would replace an input"),
        ("transfer plain.mid --style erhu.wav -o erhu.wav", 1, "would replace an input"),
        ("transfer plain.mid --style erhu -o x.mid --curve erhu.wav", 1, "replace a recording"),
        ("evaluate erhu.wav.ava.json erhu.wav.ava.json -o plain.mid", 1, "or a score"),
        (f"transfer plain.mid --style {'long' * 80} -o x.mid", 2, "unknown style"),
        ("transfer empt?.mid --style erhu -o x.mid", 1, "empty.mid: the score has no notes"),
        ("transfer *.mid --style erhu -o x.mid", 2, "Name one of them"),
        ("transfer plain.mid --style erhu -o x.txt", 2, ".mid, .wav or .csv"),
        ("transfer plain.mid --style erhu -o x.wav --mpe", 2, "for MIDI"),
        ("transfer plain.mid --style erhu -o x.mid --amount nan", 2, "from 0 to 5"),
        ("transfer plain.mid --style erhu -o x.mid --seed -1", 2, "0 or more"),
        ("transfer plain.mid --style erhu -o x.mid --note-for-note", 2, "needs a recording"),
        ("transfer plain.mid --style own -o x.mid", 2, "for recordings"),
        ("transfer plain.wav --style erhu -o x.wav --track 1", 2, "tracks of a score"),
    ],
)
def test_errors(demo, monkeypatch, capsys, command, status, message):
    monkeypatch.chdir(demo)
    assert main(command.split()) == status
    assert message in capsys.readouterr().err
    assert not list(demo.glob("x.*"))
