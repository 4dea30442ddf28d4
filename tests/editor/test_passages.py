"""Correcting the pitch and the notes, and shaping one note, through the server."""

import io
from dataclasses import replace
from itertools import groupby

import mido
import numpy as np
import pytest
import soundfile
import torch

from ava_torch import Analysis, AvaError, PitchCurve, Region, Span, analyze
from ava_torch.cli.main import main
from ava_torch.core.events import VIBRATO
from ava_torch.core.records import AnalysisWarning
from ava_torch.editor import lines, pitch
from ava_torch.editor.corrections import review
from ava_torch.editor.measuring import remeasured
from ava_torch.editor.sound import Sound
from ava_torch.editor.workspace import Workspace
from ava_torch.io import read_analysis, read_pitch_table
from ava_torch.synthesis import synthesize
from ava_torch.transfer import read_midi

FIRST, SECOND = {"start_s": 0.3, "end_s": 2.0}, {"start_s": 2.0, "end_s": 4.5}
STYLE = {"kind": "style", "seed": 0, "vibrato": True, "portamento": True}


class Open:
    def __init__(self, client, doc):
        self.client, self.doc, self.url = client, doc, f"/api/documents/{doc['id']}"

    def post(self, route, **body):
        answer = self.client.post(f"{self.url}/{route}", json=body)
        assert answer.status_code == 200, answer.text
        self.doc = answer.json()
        return self.doc

    def get(self, route, **query):
        answer = self.client.get(f"{self.url}/{route}", params=query)
        assert answer.status_code == 200, answer.text
        return answer

    def keys(self):
        return [round(note["pitch_midi"]) for note in self.doc["notes"]["all"]]

    def note(self, index):
        return {key: self.doc["notes"]["all"][index][key] for key in ("start_s", "end_s")}

    def exported(self):
        sound, rate = soundfile.read(io.BytesIO(self.get("transfer/audio").content))
        return sound, analyze(sound, sample_rate=rate)


@pytest.fixture
def doc(client):
    first = client.get("/api/workspace").json()["first"]
    return Open(client, client.post(f"/api/files/{first['id']}").json())


def test_pitch_corrections_outlast_new_tracking_and_reach_the_commands(
    doc, take, tmp_path, monkeypatch
):
    doc.post("pitch", action="up", start_s=0, end_s=4.8)
    doc.post("pitch", action="erase", start_s=7, end_s=10)
    assert (doc.keys(), len(doc.doc["vibratos"])) == ([81, 84, 69], 3)
    doc.post("track", settings={"fmin_hz": 100})
    doc.post("detect", kind="vibrato", settings={})
    assert (doc.keys(), len(doc.doc["vibratos"])) == ([81, 84, 69], 3)

    monkeypatch.chdir(tmp_path)
    assert main(["transfer", str(take), "--style=own", "--output=aimed.csv"]) == 0
    assert read_pitch_table("aimed.csv").midi[80] == pytest.approx(81, abs=0.1)
    for _ in range(4):
        doc.post("undo")
    assert (doc.keys(), len(doc.doc["vibratos"])) == ([69, 72, 69, 72], 4)


def test_a_quiet_line_is_found_in_a_box_and_among_the_candidates():
    times_s = 0.005 * torch.arange(600)
    loud, quiet = (
        synthesize(
            PitchCurve.from_midi(key + 0.3 * (rate * times_s).sin(), times_s > 0.2, 0.005), 16000
        )
        for key, rate in ((57, 33), (74, 41))
    )
    sound, span = Sound(loud + 0.3 * quiet, 16000), Span(0.5, 2.5)
    analysis = analyze(sound.samples, sample_rate=16000)
    analysis = replace(analysis, pitch=analyze(loud, sample_rate=16000).pitch)
    boxed = pitch.retracked(analysis, sound, lines.box_of(span, 71, 77))
    assert [key for key, _ in groupby(round(n.pitch_midi) for n in boxed.notes)] == [57, 74, 57]
    (vibrato,) = [v for v in boxed.vibratos if v.start_s < 1.5 < v.end_s]
    assert vibrato.rate_hz == pytest.approx(41 / (2 * np.pi), rel=0.05)
    found = lines.candidates(analysis.pitch, sound, span)
    assert 74 in [round(float(line.midi.median())) for _, line in found]

    # What was said of the loud line holds an octave higher, but not of the quiet one.
    checked = review(remeasured(VIBRATO.put(analysis, [Region(0.6, 2.4)])), VIBRATO, Span(0, 3))
    assert pitch.shifted(checked, span, 1).reviewed == checked.reviewed
    assert [v.edited for v in pitch.shifted(checked, span, 1).vibratos] == [True]
    boxed = pitch.retracked(checked, sound, lines.box_of(span, 71, 77))
    assert [v.edited for v in boxed.vibratos] == [False]
    assert not boxed.pitch.mask_of(boxed.reviewed.vibratos)[boxed.pitch.midi > 70].any()


def test_a_new_pitch_settles_the_warnings_about_it_but_not_about_the_room(phrase):
    warnings = [AnalysisWarning(1, 2, code=c, message=c) for c in ("two_lines", "reverberation")]
    analysis, span = Analysis(pitch=phrase, warnings=tuple(warnings)), Span(0, 4.8)
    assert [w.code for w in pitch.shifted(analysis, span, 1).warnings] == ["reverberation"]
    assert not pitch.erased(analysis, span).warnings


def test_notes_are_split_moved_and_merged_and_the_vibratos_follow(doc):
    doc.post("notes", action="split", start_s=1.1, end_s=1.1)
    doc.post("detect", kind="vibrato", settings={})
    assert (doc.keys(), len(doc.doc["vibratos"])) == ([69, 69, 72, 69, 72], 5)
    before = doc.note(1)
    doc.post("notes", action="move", before=before, **before | {"start_s": 0.9})
    assert (doc.note(0)["end_s"], doc.note(1)["start_s"]) == (0.9, 0.9)
    doc.post("notes", action="merge", start_s=0.5, end_s=1.5)
    assert (doc.keys(), len(doc.doc["vibratos"])) == ([69, 72, 69, 72], 4)


def test_nothing_new_is_detected_in_a_reviewed_passage(doc):
    doc.post("detect", kind="vibrato", settings={"extent_range_st": [0.25, 2]})
    doc.post("review", kind="vibrato", start_s=0, end_s=5)
    doc.post("detect", kind="vibrato", settings={"extent_range_st": [0.1, 2]})
    assert [(round(v["rate_hz"]), v["edited"]) for v in doc.doc["vibratos"]] == [
        (6, True),
        (6, False),
        (5, False),
    ]


def test_an_amount_for_one_note_leaves_every_other_sample(doc, take):
    doc.post("shape", **STYLE | {"portamento": False}, style="own", amount=2, **doc.note(0))
    sound, heard = doc.exported()
    assert [v.extent_st for v in heard.vibratos] == pytest.approx([0.8, 0.25, 0.4, 0.25], rel=0.1)
    after = round((doc.note(0)["end_s"] + 0.011) * 16000)
    assert np.array_equal(sound[after:], soundfile.read(take)[0][after:])
    level = np.sqrt(np.square(sound[after - 960 : after + 640]).reshape(-1, 160).mean(-1))
    assert level.min() > 0.85 * level.max()  # No dip where it fades back.


def test_one_vibrato_is_set_and_outlasts_the_server(doc, workspace, take):
    own = doc.get("note", **doc.note(1)).json()["vibrato"]
    assert (own["rate_hz"], own["onset_s"]) == pytest.approx((5, 0.6), abs=0.2)
    doc.post("shape", kind="vibrato", **doc.note(1), extent_st=0.6, rate_hz=7, onset_s=0.9)
    _, new, *_ = doc.exported()[1].vibratos
    assert (new.extent_st, new.rate_hz, new.start_s) == pytest.approx((0.6, 7, 2.9), rel=0.15)
    assert len(workspace(take).open(take, take.name).shaping.shapes) == 1
    doc.post("undo")
    assert doc.exported()[1].vibratos[1].rate_hz == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("duration_s", [0, 0.15, 0.5])
def test_one_slide_is_removed_or_stretched(doc, duration_s):
    doc.post("shape", kind="slide", **doc.note(1), duration_s=duration_s)
    *first, last = [slide.duration_s for slide in doc.exported()[1].portamenti]
    assert first == pytest.approx([duration_s] if duration_s > 0 else [], rel=0.2)
    assert last == pytest.approx(0.27, rel=0.15)


def test_a_slide_is_set_by_its_sliding_time(doc):
    doc.post("shape", kind="slide", **doc.note(1), sliding_s=0.2)
    assert doc.exported()[1].portamenti[0].sliding_s == pytest.approx(0.2, rel=0.1)


def duet(client, path, *, one_track=False):
    file = mido.MidiFile()
    for channel, keys in enumerate(((67, 69, 72, 71), (43, 48, 50, 43))):
        track = file.add_track(("High", "Low")[channel])
        track.append(mido.Message("program_change", program=40 + channel, channel=channel))
        if channel == 0:
            track.append(mido.MetaMessage("set_tempo", tempo=10**6))
        for key in keys:
            on = mido.Message("note_on", note=key, velocity=key, channel=channel)
            track += [on, on.copy(velocity=0, time=470 + 10 * channel)]
    if one_track:
        file = mido.MidiFile(type=0, tracks=[mido.merge_tracks(file.tracks)])
    file.save(path)
    return Open(client, client.post("/api/files?name=tune.mid", content=path.read_bytes()).json())


def test_each_part_of_a_score_is_shaped_and_comes_back_with_the_others(client, tmp_path):
    doc = duet(client, path := tmp_path / "tune.mid")
    assert doc.keys() == [67, 69, 72, 71]
    doc.post("shape", kind="vibrato", **doc.note(0), extent_st=0.5, rate_hz=6, onset_s=0.1)
    doc.post("shape", kind="slide", **doc.note(2), duration_s=0.3)
    (out := tmp_path / "out.mid").write_bytes(doc.get("transfer/midi").content)
    parts = read_midi(out).parts
    melody = sorted((n for p in parts if p.track == 0 for n in p.notes), key=lambda n: n.start_s)
    reach = [np.ptp([bend.offset_st for bend in n.bends] or [0]) for n in melody]
    assert [(note.key, note.velocity) for note in melody] == [(67, 67), (69, 69), (71, 71)]
    assert reach == pytest.approx([1, 3, 0], abs=0.1)
    assert parts[-1] == read_midi(path).parts[-1]

    assert doc.doc["score"] == {"parts": ["High", "Low"], "part": 1}
    low = Open(client, doc.post("part", part=2))
    assert low.keys() == [43, 48, 50, 43]
    low.post("shape", kind="vibrato", **low.note(1), extent_st=0.25, rate_hz=6, onset_s=0.1)
    out.write_bytes(low.get("transfer/midi").content)
    notes = (note for part in read_midi(out).parts for note in part.notes)
    reach = {n.key: np.ptp([bend.offset_st for bend in n.bends] or [0]) for n in notes}
    assert reach == pytest.approx({67: 1, 69: 3, 71: 0, 43: 0, 48: 0.5, 50: 0}, abs=0.1)
    files = client.get("/api/workspace").json()["files"]
    assert [file["name"] for file in files] == ["take.wav", "tune.mid"]


def test_notes_that_were_not_shaped_come_back_as_they_were_written(client, tmp_path):
    file = mido.MidiFile()
    file.add_track().extend(
        mido.Message("note_on", note=key, velocity=80 * down, time=ticks)
        # A broken chord that is held, and then a note by itself.
        for key, down, ticks in (
            *((60, 1, 0), (64, 1, 240), (67, 1, 240), (60, 0, 480), (64, 0, 0), (67, 0, 0)),
            *((72, 1, 240), (72, 0, 960)),
        )
    )
    file.save(path := tmp_path / "harp.mid")
    doc = Open(client, client.post("/api/files?name=harp.mid", content=path.read_bytes()).json())
    doc.post("shape", kind="vibrato", **doc.note(3), extent_st=0.5, rate_hz=6, onset_s=0.1)
    (out := tmp_path / "out.mid").write_bytes(doc.get("transfer/midi").content)
    notes = sorted((n for p in read_midi(out).parts for n in p.notes), key=lambda n: n.key)
    assert [note.end_s for note in notes] == pytest.approx([1, 1, 1, 2.25], abs=0.01)
    assert [bool(note.bends) for note in notes] == [False, False, False, True]


def test_a_part_on_the_same_track_is_still_heard(client, tmp_path):
    doc = duet(client, tmp_path / "tune.mid", one_track=True)
    sound, rate = soundfile.read(io.BytesIO(doc.get("transfer/audio").content))
    spectrum = np.abs(np.fft.rfft(sound[:rate] * np.hanning(rate)))
    assert spectrum[98] > 0.1 * spectrum[392] > 0.01 * spectrum.max()  # G2 under G4.


def test_corrections_are_stored_whole(doc, results):
    doc.post("pitch", action="down", **SECOND)
    doc.post("notes", action="split", start_s=1, end_s=1)
    doc.post("review", kind="portamento", **FIRST)
    saved = read_analysis(results / "take.wav.ava.json")
    assert [
        len(x) for x in (saved.edited_pitch, saved.edited_notes, saved.reviewed.portamenti)
    ] == [1, 2, 1]


def test_a_folder_that_cannot_be_written_is_found_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(AvaError, match="results: cannot be written"):
        Workspace(tmp_path / "file" / "results")
