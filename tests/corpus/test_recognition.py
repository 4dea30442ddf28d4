"""Work follows a performance: through new tags and new names, and never onto another take."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import av
import pytest
import soundfile

import ava_torch
from ava_torch.cli.main import main
from ava_torch.editor import views
from ava_torch.editor.corrections import Correction, correct
from ava_torch.editor.workspace import Workspace
from ava_torch.io import read_analysis, write_analysis, write_pitch_table
from ava_torch.io.audio import fingerprint
from ava_torch.store.provenance import write_sealed
from ava_torch.transfer import load_style

pytestmark = pytest.mark.usefixtures("here")
RESULTS = Path("ava-results")
DRAWN = ava_torch.Span(1.25, 1.75)
SHAPE = {"kind": "vibrato", "start_s": 1, "end_s": 2, "extent_st": 1, "rate_hz": 4, "onset_s": 0}


def opened(path):
    return Workspace(RESULTS, Path(path)).open(Path(path), Path(path).name)


def draw(path):
    document = opened(path)
    document.change("", lambda a: correct(a, Correction("vibrato", a.vibratos[0], DRAWN)))
    return document


def shape(path):
    (document := opened(path)).reshape("", lambda shaping: shaping.with_shape(SHAPE))
    return document


def without_sound_digest(path):
    """As 1bd47e2 saved it."""
    analysis = read_analysis(path)
    older = {k: v for k, v in analysis.provenance.items() if k not in fingerprint.SOUND_KEYS}
    write = write_analysis if analysis.edited else write_sealed
    write(path, replace(analysis, provenance=older))


def tag(path):
    """Add an artist as a tagger does, without encoding the sound again."""
    path, tagged = Path(path), Path(f"tagged{Path(path).suffix}")
    if path.suffix == ".mp3":
        frame = b"TPE1\0\0\0\4\0\0\0Min"
        tagged.write_bytes(b"ID3\3\0\0\0\0\0" + bytes([len(frame)]) + frame + path.read_bytes())
    else:
        samples, rate = soundfile.read(path, dtype="int16")
        with soundfile.SoundFile(tagged, "w", rate, samples.ndim) as file:
            file.artist = "Min"
            file.write(samples)
    with av.open(str(tagged)) as container:
        assert "Min" in container.metadata.values()
    return tagged.replace(path)


@pytest.fixture
def starts(rows):
    return lambda: [float(row["start_s"]) for row in rows(RESULTS / "vibratos.csv")]


@pytest.mark.parametrize("older", [False, True], ids=["today's", "1bd47e2's"])
@pytest.mark.parametrize(
    ("name", "new_name"), [("a.mp3", "a.mp3"), ("a.wav", "a.wav"), ("a.flac", "Min - a.flac")]
)
def test_a_tagged_recording_keeps_its_work(name, new_name, older, record, analyze, starts, capsys):
    saved = draw(record(name)).path
    shape(name)
    if older:
        without_sound_digest(saved)
    before, take = saved.read_bytes(), tag(name).rename(new_name)
    assert ava_torch.analyze(take).vibratos[0].start_s == DRAWN.start_s
    document = opened(take)
    assert (document.path, document.recording, len(document.shaping.shapes)) == (saved, take, 1)
    for inputs in ([take], [take], [RESULTS], [".", RESULTS]):
        assert analyze(*inputs) == 0
        assert starts() == [DRAWN.start_s]
    assert saved.read_bytes() == before
    assert "changed" not in capsys.readouterr().err


def test_a_lossless_copy_is_the_same_sound(record):
    saved = draw(record("a.wav")).path
    soundfile.write("b.flac", *soundfile.read("a.wav", dtype="int16"))
    assert opened("b.flac").path == saved


def test_shapes_alone_outlast_a_tag_and_a_new_analysis(record, analyze):
    shape(record("a.wav"))
    analyze(tag("a.wav"))
    assert len(opened("a.wav").shaping.shapes) == 1
    assert [path.name for path in RESULTS.glob("*.ava.json")] == ["a.wav.ava.json"]


def test_a_saved_analysis_still_plays_its_tagged_recording(record):
    saved = draw(record("a.wav")).path
    tag("a.wav")
    assert opened(saved).recording.samefile("a.wav")
    without_sound_digest(saved)
    (row,) = views.describe_workspace(workspace := Workspace(RESULTS, Path("a.wav")))["files"]
    assert (row["checked"], workspace.document(row["id"]).recording) == (1, Path("a.wav"))


def test_the_two_analyses_that_1bd47e2_made_of_a_tagged_file_count_once(record, analyze, starts):
    without_sound_digest(draw(record("a.wav")).path)
    analyze(tag("a.wav"), "-o", "other", "--ignore-corrections")
    without_sound_digest(
        Path("other/a.wav.ava.json").rename(twin := RESULTS / "a.wav (2).ava.json")
    )
    analyze(RESULTS)
    assert (starts(), twin.exists()) == ([DRAWN.start_s], True)


def test_a_table_that_is_saved_again_keeps_its_corrections(record, analyze, starts):
    write_pitch_table(table := Path("a.csv"), ava_torch.analyze(record("a.wav")).pitch)
    draw(table)
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    analyze(table)
    assert starts() == [DRAWN.start_s]


@pytest.mark.parametrize("older", [False, True], ids=["today's", "1bd47e2's"])
@pytest.mark.parametrize("duration_s", [2, 3], ids=["as long", "longer"])
def test_a_replaced_take_is_analysed_and_the_old_work_kept(
    duration_s, older, record, analyze, rows, capsys
):
    saved = draw(record("a.mp3")).path
    shape("a.mp3")
    if older:
        without_sound_digest(saved)
    before, first = saved.read_bytes(), shutil.copyfile("a.mp3", "first take")
    assert analyze(record("a.mp3", rate_hz=7.5, duration_s=duration_s)) == 0
    (row,) = rows(RESULTS / "vibratos.csv")
    assert float(row["rate_hz"]) == pytest.approx(7.5, abs=0.2)
    kept = RESULTS / "a.mp3.kept-1.ava.json"
    assert kept.read_bytes() == before
    assert f"kept as {kept}" in capsys.readouterr().err
    assert opened("a.mp3").shaping.shapes == ()
    assert (opened(first).path, len(opened(first).shaping.shapes)) == (kept, 1)
    capsys.readouterr()
    analyze("a.mp3")
    assert capsys.readouterr().err == ""


def test_shapes_alone_do_not_land_on_the_new_take_even_in_an_open_editor(record, analyze):
    document = shape(record("a.wav"))
    analyze(record("a.wav", duration_s=3))
    document.reshape("", lambda shaping: replace(shaping, instrument="erhu"))
    assert (document.shaping.shapes, document.sound().duration_s) == ((), 3)
    assert json.loads((RESULTS / ".a.wav.kept-1.shaping.json").read_bytes())["shapes"] == [SHAPE]


@pytest.mark.parametrize("in_the_editor", [False, True])
def test_the_shapes_of_a_deleted_analysis_do_not_land_on_it_either(in_the_editor, record, analyze):
    shape(record("a.wav")).path.unlink()
    record("a.wav", rate_hz=7)
    if not in_the_editor:
        analyze("a.wav")
    assert opened("a.wav").shaping.shapes == ()
    assert (RESULTS / ".a.wav.kept-1.shaping.json").exists()


def test_the_earlier_take_finds_its_work_under_a_new_name_in_the_same_run(record, analyze, rows):
    draw(record("a.wav"))
    Path("a.wav").rename("b.wav")
    record("a.wav", rate_hz=7)
    for inputs in (["a.wav", "b.wav"], [RESULTS]):
        analyze(*inputs)
        assert sorted(row["edited"] for row in rows(RESULTS / "vibratos.csv")) == ["false", "true"]


def test_a_damaged_replacement_moves_nothing(record, analyze):
    saved = draw(record("a.wav")).path
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[:5000])
    assert analyze("a.wav") == 1
    assert saved.exists()


def test_an_old_takes_analysis_does_not_stand_for_the_new_one_in_a_style(record, analyze):
    analyze(record("takes/a.wav"), "-o", "takes")
    record("takes/a.wav", rate_hz=7.5)
    assert main(["style", "takes", "-o", "mine.style.json"]) == 0
    found = load_style("mine.style.json").vibrato.parameters
    assert (found.count, found.median("rate_hz")) == (1, pytest.approx(7.5, abs=0.2))


def test_recognising_decodes_nothing_twice_and_a_rerun_nothing(record, analyze, monkeypatch):
    draw(record("a.wav"))
    record("b.wav", duration_s=3)
    passes, blocks = [], fingerprint.AudioStream.channel_blocks

    def counted(stream):
        passes.append(Path(stream.path).name)
        return blocks(stream)

    monkeypatch.setattr(fingerprint.AudioStream, "channel_blocks", counted)
    for _ in range(2):
        fingerprint._FINGERPRINTS.clear()
        analyze("a.wav", "b.wav")
    assert passes == ["b.wav"]
