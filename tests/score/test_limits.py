"""Scores that are absurd, or too large, are refused before the work is done."""

import struct
import zipfile

import pytest

from ava_torch import AvaError
from ava_torch.transfer import read_score
from tests.notation import BACKWARD, direction, document, ending, note, words

C = note("C4")
TRILL = "<ornaments><trill-mark/></ornaments>"
TREMOLO = "<ornaments><tremolo>3</tremolo></ornaments>"


def repeat(times):
    return BACKWARD.replace("/>", f' times="{times}"/>')


def metronome(rate):
    mark = f"<beat-unit>quarter</beat-unit><per-minute>{rate}</per-minute>"
    return direction(f"<metronome>{mark}</metronome>")


@pytest.mark.parametrize(
    ("bar", "cause"),
    [
        ('<sound tempo="1000000000"/>' + C, "tempo of 1,000,000,000"),
        *((f'<sound tempo="{rate}"/>' + C, "tempo") for rate in (1, -60, 1e30, "inf", "nan", "x")),
        (metronome(100000) + C, "tempo of 100,000"),
        (metronome(0) + C, "tempo of 0"),
        (words("♩ = 2") + C, "tempo of 2 "),
        *((C + repeat(times), "repeat in bar 1") for times in (10**6, 10**20, 0, -2, 2.5, "x")),
        (ending("1-99999", "start") + C + BACKWARD, "99,999"),
        (note("C4", 36000, TRILL), "10 minutes in one trill"),
        (note("C4", 36000, TREMOLO), "10 minutes in one trill or tremolo"),
        (note("C4", 36000), "60 minutes in one note"),
        (note("C4", 6000) + note("E4", 6000, before="<chord/>") * 127, "50 hours"),
        ((C + "<backup><duration>4</duration></backup>") * 257, "256 notes at once"),
    ],
    ids=lambda value: value[:30],
)
def test_absurd_musicxml_is_refused(musicxml_file, bar, cause):
    with pytest.raises(AvaError, match=f"tune.musicxml: .*{cause}"):
        read_score(musicxml_file([bar]))


@pytest.mark.parametrize("bar", [note("C4", 40, TRILL), note("C4", 40, TREMOLO), note("C4", 60)])
def test_too_much_to_play_is_refused_before_the_notes_are_read(musicxml_file, monkeypatch, bar):
    monkeypatch.delattr("ava_torch.io.musicxml.score.notes_of")
    with pytest.raises(AvaError, match="limit"):
        read_score(musicxml_file([bar + repeat(900)]))


def test_a_trill_counts_through_its_ties(musicxml_file):
    tied = note("C4", 40, after='<tie type="stop"/>')
    with pytest.raises(AvaError, match="100,000 notes"):
        read_score(musicxml_file([note("C4", 1, TRILL), tied + repeat(900)]))


def test_the_extremes_of_real_music_are_played_as_written(musicxml_file):
    for rate in (4, 999):
        score = read_score(musicxml_file([f'<sound tempo="{rate}"/>' + C]))
        assert score.duration_s == pytest.approx(240 / rate, rel=1e-4)
    assert len(read_score(musicxml_file([C + repeat(840)])).notes) == 840


def test_a_pause_that_cannot_be_stored_is_warned_of(musicxml_file, caplog):
    read_score(musicxml_file(['<sound tempo="5"/>' + note("C4", marks="<fermata/>")]))
    assert "cut short" in caplog.text


def test_elements_are_counted_before_they_are_made(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "tune.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("META-INF/container.xml", '<c><rootfile full-path="a.xml"/></c>')
        archive.writestr("a.xml", document([C + "<a/>" * 2_600_000 + "<unclosed>"]))
    with pytest.raises(AvaError, match="XML elements"):
        read_score(path)


def test_percent_signs_count_as_what_they_stand_for(musicxml_file, monkeypatch):
    monkeypatch.setattr("ava_torch.io.musicxml.similes.MAX_COPIED_ELEMENTS", 1000)
    sign = '<attributes><measure-style><measure-repeat type="start"/></measure-style></attributes>'
    with pytest.raises(AvaError, match="% signs"):
        read_score(musicxml_file([C * 10, sign, *[""] * 100]))


NOTE = bytes([0, 0x90, 60, 80, 96, 0x80, 60, 0])


def tempo(quarter_us):
    return b"\0\xff\x51\3" + quarter_us.to_bytes(3)


@pytest.fixture
def read_tracks(tmp_path):
    def read(*tracks):
        chunks = b"".join(b"MTrk" + len(track).to_bytes(4) + track for track in tracks)
        header = struct.pack(">4sIHHH", b"MThd", 6, 1, len(tracks), 96)
        (path := tmp_path / "tune.mid").write_bytes(header + chunks)
        return read_score(path)

    return read


CHORD = b"".join(bytes([0, 0x90, 60, 80]) for _ in range(2000))
BENDS = bytes([1, 0xE0, 0, 60, 1, 0xE0, 0, 70]) * 2000


@pytest.mark.parametrize(
    ("tracks", "cause"),
    [
        ([NOTE] * 5000, "1,000 tracks"),
        ([NOTE] * 257, "256 tracks with notes"),
        ([NOTE * 100_001], "100,000 notes"),
        ([tempo(1) + NOTE], "tempo of 60,000,000"),
        ([tempo(0), NOTE], "tempo"),
        ([CHORD + BENDS + bytes([0, 0xB0, 123, 0])], "bends"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_absurd_midi_is_refused(read_tracks, tracks, cause):
    with pytest.raises(AvaError, match=f"tune.mid: .*{cause}"):
        read_tracks(*tracks)


def test_midi_events_are_counted_as_they_are_read(read_tracks, monkeypatch):
    monkeypatch.setattr("ava_torch.io.midi.smf.MAX_MIDI_EVENTS", 10)
    with pytest.raises(AvaError, match="10 MIDI events"):
        read_tracks(NOTE * 3, NOTE * 3 + b"\xff\xff\xff\xff\xff")


def test_a_midi_file_may_rush_through_an_empty_bar(read_tracks):
    score = read_tracks(tempo(1) + b"\x60" + tempo(500_000)[1:] + NOTE)
    assert score.duration_s == pytest.approx(0.5, abs=1e-3)
