import struct

import mido
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import AvaError
from ava_torch.io.midi.score import read_midi
from ava_torch.io.midi.smf import MAX_BYTES, read_midi_file, write_midi_file

NOTE = "00 90 3c 50  60 80 3c 40"  # Middle C for one beat, which is half a second.


def smf(*tracks, kind=1, division=96):
    bodies = [bytes.fromhex(track) + b"\0\xff\x2f\0" for track in tracks]
    chunks = b"".join(struct.pack(">4sI", b"MTrk", len(body)) + body for body in bodies)
    return struct.pack(">4sIHHh", b"MThd", 6, kind, len(tracks), division) + chunks


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("midi") / "tune.mid"

    def read(data):
        path.write_bytes(data)
        return read_midi(path)

    return read


def notes_of(score):
    notes = (note for part in score.parts for note in part.notes)
    return [(round(n.start_s, 6), round(n.end_s, 6), round(n.pitch_midi, 3)) for n in notes]


@pytest.mark.parametrize(
    ("track", "expected"),
    [
        pytest.param("00 90 3c 50  60 3c 00", [(0, 0.5, 60)], id="running status, velocity 0"),
        pytest.param("00 90 3c 50  00 f0 02 7e f7  60 3c 00", [(0, 0.5, 60)], id="after sysex"),
        pytest.param("00 90 3c 50  60 ff 01 00", [(0, 0.5, 60)], id="never released"),
        pytest.param(
            "00 90 3c 50  60 3c 50  60 ff 01 00", [(0, 0.5, 60), (0.5, 1, 60)], id="struck again"
        ),
        pytest.param("00 90 3c 50  60 b0 7b 00  60 ff 01 00", [(0, 0.5, 60)], id="all notes off"),
        pytest.param("00 90 3c 50  30 ff 51 03 0f4240  30 80 3c 00", [(0, 0.75, 60)], id="tempo"),
        pytest.param("00 e0 00 60" + NOTE, [(0, 0.5, 61)], id="default range"),
        pytest.param(
            "00 b0 65 00 00 64 00 00 06 0c 00 e0 00 60" + NOTE, [(0, 0.5, 66)], id="range"
        ),
        pytest.param(
            "00 b0 65 00 00 64 00 00 63 01 00 06 0c 00 e0 00 60" + NOTE, [(0, 0.5, 61)], id="NRPN"
        ),
        pytest.param("00 b0 65 00 00 64 01 00 06 60" + NOTE, [(0, 0.5, 60.5)], id="fine tuning"),
        pytest.param("00 b0 65 00 00 64 02 00 06 3e" + NOTE, [(0, 0.5, 58)], id="coarse tuning"),
        pytest.param("00 f0 07 7f 7f 04 03 00 20 f7" + NOTE, [(0, 0.5, 59.5)], id="master tuning"),
        pytest.param("00 e0 00 60  00 b0 79 00" + NOTE, [(0, 0.5, 60)], id="reset"),
        pytest.param(
            "00 b0 65 00 00 64 06 00 06 0f  00 e1 00 48  00 91 3c 50 60 3c 00",
            [(0, 0.5, 66)],
            id="MPE range",
        ),
        pytest.param("00 ff 59 02 63 07" + NOTE, [(0, 0.5, 60)], id="impossible key signature"),
    ],
)
def test_notes(read, track, expected):
    assert notes_of(read(smf(track))) == expected


def test_tracks_play_together_except_in_type_2(read):
    slow = "00 ff 51 03 0f4240" + NOTE
    assert notes_of(read(smf(slow, NOTE))) == [(0, 1, 60), (0, 1, 60)]
    assert notes_of(read(smf(slow, NOTE, kind=2))) == [(0, 1, 60), (1, 1.5, 60)]


def test_smpte_time(read):
    assert notes_of(read(smf(NOTE, division=-25 * 256 + 40))) == [(0, 0.096, 60)]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("二胡", "utf-8"),
        ("二胡独奏", "gbk"),
        ("バイオリン", "shift_jis"),
        ("Flûte à bec", "cp1252"),
    ],
)
def test_track_names(read, name, encoding):
    raw = name.encode(encoding)
    assert read(smf(f"00 ff 03 {len(raw):02x} {raw.hex()}" + NOTE)).parts[0].name == name


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"time,pitch\n", "not a MIDI file"),
        (smf(NOTE)[:-6], "cut short"),
        (smf("00 3c 50"), "damaged"),
        (smf(NOTE, division=0), "header"),
        (smf(""), "no notes"),
        (smf("00 99 24 50 60 24 00"), "no notes but drums"),
        (smf("00 90 3c 50  ff ff ff 7f 3c 00"), "hours"),
        (smf(NOTE) + bytes(MAX_BYTES), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, data, cause):
    with pytest.raises(AvaError, match=f"tune.mid: .*{cause}"):
        read(data)


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), max_size=4), st.integers(20, 99)
)
def test_damage_gives_notes_or_our_error(read, changes, length):
    data = bytearray(
        smf("00 ff 51 03 07a120  00 b0 65 00 00 64 00 00 06 0c 00 e0 00 60" + NOTE * 2)
    )
    for place, value in changes:
        data[place] = value
    try:
        score = read(bytes(data[:length]))
    except AvaError:
        return
    assert all(0 <= start <= end <= score.duration_s + 1e-6 for start, end, _ in notes_of(score))


def test_real_files_agree_with_mido_and_survive_a_rewrite(data, tmp_path):
    paths = [*data.glob("midi/[SY]*.mid"), *data.glob("formats/midi/test-[cklmnrv]*.mid")]
    assert len(paths) > 15
    for path in paths:
        write_midi_file(copy := tmp_path / "copy.mid", read_midi_file(path))
        assert read_midi_file(copy).tracks == read_midi_file(path).tracks
        expected, now_s = [], 0.0
        for message in mido.MidiFile(copy):  # mido cannot read one of the originals.
            now_s += message.time
            if message.type == "note_on" and message.velocity:
                expected.append(now_s)
        assert sorted(n[0] for n in notes_of(read_midi(path))) == pytest.approx(expected, abs=1e-5)


def test_notes_get_their_bar_and_beat_from_the_time_signatures(read):
    three_four, six_eight = "00 ff 58 04 03 02 18 08", "00 ff 58 04 06 03 24 08"
    slow = "00 ff 51 03 0f4240"
    score = read(smf(three_four + NOTE + slow + NOTE * 2 + six_eight + NOTE * 4))
    assert [(note.bar, note.beat) for note in score.notes] == [
        *(("1", beat) for beat in (1, 2, 3)),
        *(("2", beat) for beat in (1, 3, 5)),
        ("3", 1),
    ]
    assert len({note.id for note in score.notes}) == 7
