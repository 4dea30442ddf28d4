"""Media whose container says something that the samples do not."""

import os
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

from ava_torch import AvaError
from ava_torch.io import read_audio
from ava_torch.video.frames import open_video

RATE = 32000
TIMES_S = np.arange(4 * RATE) / RATE
BEEPS = (0.5 * np.sin(2000 * TIMES_S) * (TIMES_S % 2 > 1) * (TIMES_S % 2 < 1.3)).astype(np.float32)


def encode(path, codec, *tracks, default=None, dropped=lambda _: False, container=None):
    with av.open(str(path), "w", format=container) as file:
        file.metadata["title"] = "????"
        streams = [file.add_stream(codec, rate=RATE, layout="mono") for _ in tracks]
        for number, stream in enumerate(streams):
            stream.codec_context.bit_rate = 96000
            stream.disposition = int(number == default)
        for stream, samples in zip(streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(samples[None], format="fltp", layout="mono")
            frame.rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
            packets = [*stream.encode(frame), *stream.encode(None)]
            file.mux([p for p in packets if not dropped(p.pts * p.time_base)])
    return path


def with_a_gbk_title(path):
    """The title 二胡 as older Chinese programs store it, which is not valid UTF-8."""
    content = path.read_bytes()
    assert b"????" in content
    path.write_bytes(content.replace(b"????", "二胡".encode("gbk")))
    return path


def onsets_s(path):
    loud = np.flatnonzero(read_audio(path).mono().abs().numpy() > 0.2)
    return loud[np.diff(loud, prepend=-RATE) > RATE // 4] / RATE


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "mp3"), ("a.m4a", "aac"), ("a.mka", "aac")])
def test_badly_encoded_tags_do_not_hide_the_sound(tmp_path, name, codec):
    path = with_a_gbk_title(encode(tmp_path / name, codec, BEEPS))
    assert onsets_s(path) == pytest.approx([1, 3], abs=0.04)


def test_badly_encoded_tags_do_not_hide_the_pictures(tmp_path):
    with av.open(str(path := tmp_path / "a.mp4"), "w") as file:
        stream = file.add_stream("mpeg4", rate=25, width=64, height=32)
        file.metadata["title"] = stream.metadata["handler_name"] = "????"
        for _ in range(25):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((32, 64, 3), np.uint8))))
        file.mux(stream.encode(None))
    assert len(list(open_video(with_a_gbk_title(path)).frames())) == 25


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "aac"), ("a.mp4", "aac"), ("a.mka", "flac")])
def test_a_gap_in_the_timestamps_is_silence(tmp_path, name, codec):
    path = encode(tmp_path / name, codec, BEEPS, dropped=lambda time_s: 1.8 < time_s < 2.3)
    assert np.diff(onsets_s(path)) == pytest.approx([2], abs=0.003)


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_the_default_track_is_read(tmp_path, name):
    assert len(onsets_s(encode(tmp_path / name, "aac", 0 * BEEPS, BEEPS, default=1))) == 2


def test_every_link_of_a_chained_ogg(tmp_path):
    links = []
    for rate in (RATE, RATE, 16000):
        soundfile.write(path := tmp_path / "a.ogg", BEEPS, rate)
        links.append(path.read_bytes())
    path.write_bytes(links[0] + links[1] + links[0])
    assert onsets_s(path) == pytest.approx([1, 3, 5, 7, 9, 11], abs=0.003)
    path.write_bytes(links[0] + links[2])
    with pytest.raises(AvaError, match="changes its sample rate"):
        read_audio(path)


@pytest.mark.parametrize(
    "form", ["RF64", "W64", "CAF", "OGG", "matroska flac", "asf wmav2", "avi pcm_s16le", "caf alac"]
)
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_file_shorter_than_its_header_says(tmp_path, form, share):
    path, (container, _, codec) = tmp_path / "take", form.partition(" ")
    if codec:
        encode(path, codec, BEEPS, container=container)
    else:
        soundfile.write(path, BEEPS, RATE, format=container)
    assert np.diff(onsets_s(path)) == pytest.approx([2], abs=0.003)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(AvaError, match="truncated"):
        read_audio(path)


@pytest.mark.parametrize(
    ("matrix", "corner"),
    [
        ((1, 0, 0, 1), (0, 0)),
        ((-1, 0, 0, 1), (0, 1)),
        ((1, 0, 0, -1), (1, 0)),
        ((0, 1, 1, 0), (0, 0)),
        ((0, 1, -1, 0), (0, 1)),
        ((0, -1, -1, 0), (1, 1)),
    ],
)
def test_a_picture_is_turned_and_mirrored_as_its_matrix_says(tmp_path, matrix, corner):
    picture = np.zeros((32, 64), np.uint8)
    picture[:8, :8] = 255
    with av.open(str(path := tmp_path / "a.mp4"), "w") as file:
        stream = file.add_stream("mpeg4", rate=25, width=64, height=32)
        for _ in range(25):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        file.mux(stream.encode(None))
    data, (a, b, c, d) = bytearray(path.read_bytes()), (65536 * x for x in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    shown = next(open_video(path).frames()).picture
    assert shown.shape == ((32, 64) if a else (64, 32))
    assert tuple((np.argwhere(shown > 128).mean(0) / shown.shape).round()) == corner
