"""``ava analyze`` with ``--video`` and ``--score``, on rendered players."""

import csv
import sys
from dataclasses import replace
from itertools import chain, islice

import av
import mido
import numpy as np
import pytest
import soundfile

from ava_torch.analysis.sources import Sources
from ava_torch.cli.main import main
from ava_torch.demo.footage import SAMPLE_RATE, Played, Scene, StringPlayer, write_video
from ava_torch.io.analysis import read_analysis
from ava_torch.plot.video import plot_video
from ava_torch.video.detect import find_vibratos
from ava_torch.video.frames import open_video
from ava_torch.video.hand import track_hands
from ava_torch.video.motion import fine_motion

UPPER = StringPlayer([Played(0.2, 1.8, 74, 6.5, 0.2), Played(1.8, 2.9, 76)], place=(0.85, 0.3))
LOWER = StringPlayer([Played(0.2, 1.8, 53, 4.5, 0.35), Played(1.8, 2.9, 57)], place=(0.4, 0.7))
SOLO = Scene([UPPER], 3, rate_hz=24, taken_hz=30)
DUET = Scene([UPPER, LOWER], 3, rate_hz=24)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    SOLO.write(folder / "muted.mp4", muted=True)
    DUET.write(folder / "duet.mp4")
    soundfile.write(folder / "duet.wav", UPPER.sound(3) + LOWER.sound(3), SAMPLE_RATE)
    write_score(folder / "duet.mid", [(74, 76), (53, 57)])
    return folder


def write_score(path, parts):
    file = mido.MidiFile()
    for keys in parts:
        track = file.add_track()
        for key in keys:
            track.append(mido.Message("note_on", note=key))
            track.append(mido.Message("note_off", note=key, time=480))
    file.save(path)
    return path


@pytest.fixture
def analyze(tmp_path):
    return lambda *words: main(["analyze", *map(str, words), "-o", str(tmp_path / "out")])


def assert_plays(path, player, *, heard=True):
    analysis, note = read_analysis(path), player.notes[0]
    (vibrato,) = analysis.vibratos
    assert (vibrato.start_s, vibrato.end_s) == pytest.approx((note.start_s, note.end_s), abs=0.25)
    assert vibrato.rate_hz == pytest.approx(note.rate_hz, abs=0.2)
    assert vibrato.extent_st == (pytest.approx(note.extent_st, abs=0.04) if heard else None)
    return analysis


def test_a_muted_video_gives_rates_and_no_extents(folder, analyze, tmp_path):
    assert analyze(folder / "muted.mp4", "--video", "--plot", "--motion-detector", "svm") == 0
    assert_plays(tmp_path / "out/muted.mp4.ava.json", UPPER, heard=False)
    with (tmp_path / "out/vibratos.csv").open(encoding="utf-8-sig") as file:
        assert [row["extent_st"] for row in csv.DictReader(file)] == [""]
    assert (tmp_path / "out/muted.mp4.png").read_bytes().startswith(b"\x89PNG")


def test_the_hand_is_heard_through_a_louder_player(tmp_path):
    sound = UPPER.sound(3) + 1.5 * LOWER.sound(3)
    path = write_video(tmp_path / "clip.mp4", SOLO.pictures(), 24, sound)
    (result,) = Sources(video=True).analyze(path)
    (vibrato,) = result.analysis.vibratos
    assert vibrato.extent_st == pytest.approx(0.2, abs=0.03)

    _, _, still, close_up = plot_video(result).axes
    x, y = still.patches[0].get_center()
    sway = 0.4 * 38.4 * np.array([np.sin(2.1), 0.5 * np.sin(3.3)])  # a second in
    assert (x, y) == pytest.approx(np.array([272, 72]) + sway, abs=10)
    pitch, hand = (line.get_xydata() for line in close_up.lines)
    assert np.nanmedian(pitch[:, 1]) == pytest.approx(74, abs=0.1)
    assert np.nanmedian(np.abs(np.interp(pitch[:, 0], *hand.T) - pitch[:, 1])) < 0.04


def test_each_box_gives_its_own_player(folder, analyze, tmp_path):
    assert analyze(folder / "duet.mp4", "--hand", DUET.box(LOWER), "--hand", DUET.box(UPPER)) == 0
    assert_plays(tmp_path / "out/duet.mp4.hand1.ava.json", LOWER)
    assert_plays(tmp_path / "out/duet.mp4.hand2.ava.json", UPPER)


def test_hands_are_matched_to_parts(folder, analyze, tmp_path):
    hands = ("--hand", DUET.box(LOWER), "--hand", DUET.box(UPPER))
    assert analyze(folder / "duet.mp4", "--video", *hands, "--score", folder / "duet.mid") == 0
    assert assert_plays(tmp_path / "out/duet.mp4.part1.ava.json", UPPER).settings["hand"] == 2
    assert assert_plays(tmp_path / "out/duet.mp4.part2.ava.json", LOWER).settings["hand"] == 1


@pytest.mark.parametrize("options", [(), ("--note-detector", "spectral")])
def test_a_score_gives_an_analysis_for_each_part(folder, analyze, tmp_path, options):
    assert analyze(folder / "duet.wav", "--score", folder / "duet.mid", *options) == 0
    assert assert_plays(tmp_path / "out/duet.wav.part1.ava.json", UPPER).settings["part"] == 1
    lower = assert_plays(tmp_path / "out/duet.wav.part2.ava.json", LOWER)
    assert [note.pitch_midi for note in lower.notes] == pytest.approx([53, 57], abs=0.1)


def test_two_players_without_boxes_are_not_mixed_up(folder, analyze, capsys):
    assert analyze(folder / "duet.mp4", "--video") == 1
    assert "--hand X,Y,W,H once for each player" in " ".join(capsys.readouterr().err.split())


def test_a_bow_and_a_shaking_camera_in_a_converted_video_are_no_vibrato(tmp_path, caplog):
    scene = replace(SOLO, players=[StringPlayer([Played(0, 3, 69)])], sway=1, shake=0.03)
    (result,) = Sources(video=True).analyze(scene.write(tmp_path / "plain.mp4"))
    assert result.analysis.vibratos == ()
    assert "no hand is seen" in caplog.text


def test_a_box_follows_its_hand_over_a_cut(tmp_path):
    elsewhere = replace(SOLO, players=[replace(UPPER, place=(0.5, 0.6))])
    pictures = chain(islice(SOLO.pictures(), 12), islice(elsewhere.pictures(), 48))
    video = open_video(write_video(tmp_path / "cut.mp4", pictures, 24))
    (track,) = track_hands(video, [SOLO.box(UPPER)])
    assert np.flatnonzero(~track.seen).tolist() == [0, 12]
    assert find_vibratos(fine_motion(track))[-1].end_s == pytest.approx(2.3, abs=0.2)


def test_a_phone_video_is_turned_upright(folder, tmp_path):
    with av.open(folder / "muted.mp4") as source, av.open(tmp_path / "phone.mp4", "w") as copy:
        stream = copy.add_stream_from_template(source.streams.video[0])
        if not hasattr(stream, "set_display_rotation"):
            pytest.skip("this version of PyAV cannot write a rotated video")
        stream.set_display_rotation(90)  # counter-clockwise
        for packet in source.demux():
            if packet.dts is not None:
                packet.stream = stream
                copy.mux(packet)
    plain, turned = open_video(folder / "muted.mp4"), open_video(tmp_path / "phone.mp4")
    assert (turned.width, turned.height) == (240, 320)
    assert np.array_equal(next(turned.frames()).picture, np.rot90(next(plain.frames()).picture))


def test_what_cannot_be_analysed_is_explained(folder, analyze, tmp_path, capsys):
    slow = replace(SOLO, rate_hz=10, taken_hz=None).write(tmp_path / "slow.mp4")
    padded = replace(SOLO, rate_hz=30, taken_hz=10, duration_s=1.5).write(tmp_path / "padded.mp4")
    brief = replace(SOLO, duration_s=0.3).write(tmp_path / "brief.mp4")
    other = write_score(tmp_path / "other.mid", [(61, 68, 63, 90)])
    (tmp_path / "text.mp4").write_text("not a video")
    cases = {
        "has no video stream": (folder / "duet.wav", "--video"),
        "cannot be read as a video": (tmp_path / "text.mp4", "--video"),
        "frame rate of 10": (slow, "--video"),
        "different pictures a second is too low": (padded, "--video"),
        "too short": (brief, "--video"),
        "outside the picture of 320×240": (folder / "muted.mp4", "--hand", "300,10,40,40"),
        "too small": (folder / "muted.mp4", "--hand", "30,10,4,40"),
        "no sound to align": (folder / "muted.mp4", "--video", "--score", folder / "duet.mid"),
        "does not match the score": (folder / "duet.wav", "--score", other),
    }
    for message, words in cases.items():
        assert analyze(*words) == 1
        assert message in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.glob("out/*.json"))


def test_wrong_usage(folder, analyze):
    assert analyze(folder / "duet.mp4", "--motion-detector", "svm") == 2
    assert analyze(folder / "duet.mp4", "--note-detector", "spectral") == 2
    hands = ("--hand", "1,1,20,20") * 3
    assert analyze(folder / "duet.mp4", "--score", folder / "duet.mid", *hands) == 2
    for box in ("1,2,3", "1,2,0,4", "a,b,c,d"):
        with pytest.raises(SystemExit, match="2"):
            analyze(folder / "duet.mp4", "--hand", box)


def test_a_missing_extra_is_named(folder, analyze, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    assert analyze(folder / "muted.mp4", "--video") == 1
    assert "'video' extra" in capsys.readouterr().err


def test_the_real_viola_muted(data, tmp_path):
    """Her note with vibrato, then the one without. The sound's rate is 5.14 Hz."""
    video = open_video(data / "video" / "viola_harmonicsVibratoGlissandoVa.mp4")
    pictures = (frame.picture for frame in islice(video.frames(), 17 * 24, 23 * 24))
    (result,) = Sources(video=True).analyze(write_video(tmp_path / "viola.mp4", pictures, 24))
    (vibrato,) = result.analysis.vibratos
    assert (vibrato.start_s, vibrato.end_s) == pytest.approx((1.2, 3.5), abs=0.3)
    assert vibrato.rate_hz == pytest.approx(5.14, abs=0.3)
