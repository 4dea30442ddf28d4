import tracemalloc
import wave

import av
import numpy as np
import pytest
import soundfile
import torch

from ava_torch import AvaError
from ava_torch.io import Audio, read_audio, write_audio
from ava_torch.io.audio.decoder import BLOCK_SAMPLES
from ava_torch.io.audio.files import open_audio
from ava_torch.io.audio.mixing import mix_down
from ava_torch.io.options import ReadOptions

RATE = 16000


def sweep(seconds=1.0, rate=RATE):
    """A rising tone, which matches itself at one lag only."""
    times_s = np.arange(round(seconds * rate)) / rate
    return (0.5 * np.sin(2 * np.pi * (300 + 20 * times_s) * times_s)).astype(np.float32)


def encode(path, codec, samples, *, picture=False, delay_s=0.0, **options):
    with av.open(str(path), "w", options=options) as container:
        if picture:
            video = container.add_stream("mpeg4", rate=10, width=32, height=32)
        sound = container.add_stream(codec, rate=RATE, layout="mono")
        for _ in range(20 * picture):
            black = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            container.mux(video.encode(black))
        frame = av.AudioFrame.from_ndarray(samples[None], format="fltp", layout="mono")
        frame.rate, frame.pts = RATE, round(delay_s * RATE)
        container.mux([*sound.encode(frame), *sound.encode(None)])
    return path


def error_of(samples, expected):
    return float(np.sqrt(np.mean((samples[: len(expected)].numpy() - expected) ** 2)))


@pytest.mark.parametrize(
    ("container", "subtype", "rate", "tolerance"),
    [
        ("WAV", "PCM_U8", 8000, 0.01),
        ("WAV", "PCM_16", 11025, 1e-4),
        ("WAV", "PCM_24", 192000, 1e-6),
        ("WAV", "PCM_32", 39001, 1e-6),
        ("WAV", "DOUBLE", 44100, 1e-6),
        ("WAVEX", "FLOAT", 96000, 1e-6),
        ("RF64", "PCM_16", 48000, 1e-4),
        ("AIFF", "PCM_16", 12000, 1e-4),
        ("FLAC", "PCM_24", 22050, 1e-6),
        ("OGG", "VORBIS", 32000, 0.03),
        ("OGG", "OPUS", 48000, 0.03),
        ("MP3", "MPEG_LAYER_III", 44100, 0.03),
    ],
)
def test_content_and_not_the_name_tells_the_format(tmp_path, container, subtype, rate, tolerance):
    path = tmp_path / "二胡 テイク 1.RAW"
    soundfile.write(path, sweep(rate=rate), rate, subtype, format=container)
    audio = read_audio(path)
    assert (audio.sample_rate, audio.samples.shape) == (rate, (1, rate))
    assert error_of(audio.mono(), sweep(rate=rate)) < tolerance


@pytest.mark.parametrize(("name", "picture"), [("phone.m4a", False), ("clip.mp4", True)])
def test_aac_keeps_its_time(tmp_path, name, picture):
    audio = read_audio(encode(tmp_path / name, "aac", sweep(), picture=picture))
    assert error_of(audio.mono(), sweep()) < 0.03


def test_sound_that_starts_late_stays_on_the_clock_of_the_picture(tmp_path):
    path = encode(tmp_path / "clip.mkv", "flac", sweep(), picture=True, delay_s=0.5)
    assert error_of(read_audio(path).mono(), np.r_[np.zeros(RATE // 2), sweep()]) < 1e-3


def test_an_mp3_of_varying_bit_rate_without_a_stored_length_is_read_to_its_end(tmp_path):
    path = tmp_path / "take.mp3"
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, RATE)
    soundfile.write(path, np.r_[noise, np.zeros(4 * RATE)], RATE, bitrate_mode="VARIABLE")
    path.write_bytes(path.read_bytes().replace(b"Xing", bytes(4), 1))
    assert read_audio(path).duration_s == pytest.approx(5, abs=0.2)


def test_a_bad_packet_does_not_shift_what_follows(tmp_path):
    path = encode(tmp_path / "take.m4a", "aac", sweep())
    with av.open(str(path)) as container:
        packet = list(container.demux())[5]
    content = bytearray(path.read_bytes())
    content[packet.pos : packet.pos + packet.size] = b"\x41" * packet.size
    path.write_bytes(content)
    samples = read_audio(path).mono()
    assert not samples[4 * 1024 : 5 * 1024].any()
    assert error_of(samples[RATE // 2 :], sweep()[RATE // 2 :]) < 0.03


def test_a_change_of_rate_on_the_way_is_an_error(tmp_path):
    for rate in (16000, 22050):
        soundfile.write(tmp_path / f"{rate}.mp3", sweep(), rate)
    joined = b"".join(path.read_bytes() for path in sorted(tmp_path.iterdir()))
    (tmp_path / "take.mp3").write_bytes(joined)
    with pytest.raises(AvaError, match="changes its sample rate"):
        read_audio(tmp_path / "take.mp3")


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
def test_tags_at_either_end_are_no_damage(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"take.{suffix}", sweep(), RATE)
    content = path.read_bytes()
    for tagged in (b"ID3\3\0\0\0\0\0\x20" + bytes(32) + content, content + b"TAG" + b"a" * 125):
        path.write_bytes(tagged)
        assert error_of(read_audio(path).mono(), sweep()[:15000]) < 0.03


def test_files_that_do_not_store_their_length(tmp_path):
    soundfile.write(flac := tmp_path / "a.flac", sweep(), RATE)
    flac.write_bytes(flac.read_bytes()[:22] + bytes(4) + flac.read_bytes()[26:])
    soundfile.write(wav := tmp_path / "a.wav", sweep(), RATE)
    wav.write_bytes(wav.read_bytes()[:40] + b"\xff" * 4 + wav.read_bytes()[44:])
    assert open_audio(flac).duration_s is None
    for path in (flac, wav):
        assert error_of(read_audio(path).mono(), sweep()) < 1e-4


@pytest.mark.parametrize(
    ("gains", "gain"),
    [([1, 1], 1), ([1, -1], 1), ([0, 1], 1), ([1, 0.5], 0.75), ([0, 0, 1, 0, -1, 1], 1)],
)
def test_the_mix_survives_silent_and_opposed_channels(gains, gain, device):
    tone = torch.from_numpy(sweep()).to(device)
    samples = torch.tensor(gains, device=device)[:, None] * tone
    torch.testing.assert_close(mix_down(samples), gain * tone)
    torch.testing.assert_close(mix_down(1e-6 * samples) * 1e6, gain * tone)


@pytest.mark.parametrize("excess", [-1e-4, 1e-4])
@pytest.mark.parametrize("first_gain", [0, 0.5])
def test_rounding_does_not_choose_the_polarity_of_equal_channels(excess, first_gain):
    tone, other = torch.randn(2, 9000, generator=torch.Generator().manual_seed(0))
    mixed = mix_down(torch.stack((first_gain * other, tone, -(1 + excess) * tone)))
    assert mixed @ tone / (tone @ tone) > 0.6


def test_unrelated_channels_are_averaged_whatever_their_offsets():
    samples = torch.randn(2, 9000, generator=torch.Generator().manual_seed(0))
    samples += torch.tensor([[5], [-5]])
    torch.testing.assert_close(mix_down(samples), samples.mean(0))


def test_a_channel_can_be_chosen(tmp_path):
    soundfile.write(path := tmp_path / "duo.wav", np.c_[sweep()[::-1], sweep()], RATE)
    assert error_of(read_audio(path, ReadOptions(channel=2)).mono(), sweep()) < 1e-4
    with pytest.raises(AvaError, match="--channel from 1 to 2"):
        read_audio(path, ReadOptions(channel=3))


@pytest.mark.parametrize("name", ["long.wav", "long.mp3"])
def test_streaming_gives_the_whole_mix_without_holding_it(tmp_path, name):
    tone = sweep(8.5 * BLOCK_SAMPLES / RATE)
    if name.endswith("wav"):
        soundfile.write(tmp_path / name, np.c_[tone, -tone], RATE)
    else:
        encode(tmp_path / name, "mp3", np.zeros_like(tone))
    whole, position = read_audio(tmp_path / name).mono(), 0
    tracemalloc.start()
    for block in open_audio(tmp_path / name).blocks():
        assert torch.equal(block, whole[position : position + len(block)])
        position += len(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The padding of an MP3 depends on the encoder, so libsndfile is asked for the length.
    assert position == len(whole) == soundfile.info(tmp_path / name).frames >= len(tone)
    assert peak < tone.nbytes


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "mp3", "m4a", "web.m4a"])
@pytest.mark.parametrize("share", [0.001, 0.7])
def test_a_truncated_file_is_an_error(tmp_path, suffix, share, capfd):
    path = tmp_path / f"take.{suffix}"
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 4 * RATE).astype(np.float32)
    if suffix.endswith("m4a"):
        encode(path, "aac", noise, **({"movflags": "faststart"} if "web" in suffix else {}))
    else:
        soundfile.write(path, noise, RATE)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(AvaError, match="truncated"):
        read_audio(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("<html>Not found</html>"), "is not audio"),
        (lambda path: soundfile.write(path, np.zeros(0), RATE), "holds no samples"),
        (lambda path: soundfile.write(path, np.zeros(9), 100), "100 Hz is outside the limits"),
        (lambda path: soundfile.write(path, np.zeros((9, 65)), RATE), "65 channels"),
        (
            lambda path: soundfile.write(path, np.r_[sweep(), np.nan], RATE, "FLOAT"),
            "NaN or infinite samples, from 1.000 s",
        ),
    ],
    ids=range(8),
)
def test_what_cannot_be_used_says_why(tmp_path, make, message):
    make(path := tmp_path / "take.wav")
    with pytest.raises(AvaError, match=f"take.wav: .*{message}"):
        read_audio(path)


def test_a_header_that_promises_days_is_refused_before_decoding(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", sweep(), RATE)
    path.write_bytes(path.read_bytes()[:22] + b"\xff" * 4 + path.read_bytes()[26:])
    with pytest.raises(AvaError, match="limit of 24 hours"):
        open_audio(path)


def test_a_playlist_does_not_lead_to_other_files(tmp_path):
    soundfile.write(tmp_path / "other.wav", sweep(), RATE)
    (path := tmp_path / "take.m4a").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(AvaError, match="is not audio"):
        read_audio(path)


def test_writing_clips_and_does_not_wrap(tmp_path):
    write_audio(tmp_path / "out.WAV", Audio(torch.tensor([[0.5, 1.5], [-0.25, -1.5]]), RATE))
    with wave.open(str(tmp_path / "out.WAV")) as file:
        assert np.frombuffer(file.readframes(2), "<i2").tolist() == [16384, -8192, 32767, -32768]


@pytest.mark.parametrize(
    ("name", "subtype", "written"),
    [("a.wav", "FLOAT", "FLOAT"), ("a.flac", "FLOAT", "PCM_24"), ("a.wav", "VORBIS", "PCM_24")],
)
def test_the_subtype_is_kept_where_it_can_be(tmp_path, name, subtype, written):
    write_audio(tmp_path / name, Audio(torch.from_numpy(sweep())[None], RATE, subtype))
    assert soundfile.info(tmp_path / name).subtype == written


def test_real_files_decode_as_ffmpeg_decodes_them(data):
    paths = list(data.glob("formats/audio/*"))
    assert len(paths) >= 9
    for path in paths:
        audio = read_audio(path)
        with av.open(str(path)) as container:
            to_float = av.AudioResampler("fltp")
            frames = [f for frame in container.decode(audio=0) for f in to_float.resample(frame)]
        expected = np.concatenate([frame.to_ndarray() for frame in frames], -1)
        assert audio.samples.shape == pytest.approx(expected.shape, abs=200)
        assert error_of(audio.samples[0], expected[0, :12000]) < 0.01 * expected.std()
