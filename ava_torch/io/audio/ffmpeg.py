"""Decode MP3, M4A and the sound of a video with FFmpeg, through PyAV."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from ava_torch.core.errors import file_error
from ava_torch.io.audio.decoder import (
    BLOCK_SAMPLES,
    Decoder,
    Samples,
    changes_format,
    cut_short,
    damaged,
)
from ava_torch.io.limits import MAX_DURATION_S
from ava_torch.io.text import PathLike, read_head

# Only these formats are allowed, because FFmpeg also opens playlists, which lead to other files and
# to the network.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,ogg,w64,wav,wv"
)
_MAX_LOST_S = 0.5
_SHORTEST_GAP_S = 0.018
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told to ignore that.
# Since then it reads such tags, and no longer has the argument.
_PYAV_VERSION = int(av.__version__.partition(".")[0])
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if _PYAV_VERSION < 19 else {}


def open_container(path: PathLike) -> InputContainer:
    """Open a local media file, whatever its name looks like."""
    options = {"format_whitelist": _FORMATS, "protocol_whitelist": "file"}
    return av.open(f"file:{Path(path).absolute()}", options=options, **_LENIENT_TAGS)


def probe(path: PathLike) -> Decoder | None:
    """A decoder for the sound track, or ``None`` if FFmpeg cannot open the file."""
    try:
        with open_container(path) as container:
            if not container.streams.audio:
                raise file_error(path, "has no sound track", "Give a recording with sound")
            stream = _sound_track(container)
            codec = stream.codec_context
            if codec is None or not codec.sample_rate or not codec.channels:
                return None
            rate, channels = codec.sample_rate, codec.channels
            if stream.duration and stream.time_base:
                length = int(stream.duration * stream.time_base * rate)
            else:
                length = (container.duration or 0) * rate // av.time_base
            promised = length if _length_is_stored(path, container) else 0
    except av.FFmpegError:
        return None
    return Decoder(rate, channels, "PCM_16", length or None, lambda: _blocks(path, promised))


def _sound_track(container: InputContainer) -> av.AudioStream:
    """The sound track that a media player would choose: the default one, or else the first."""
    flag = av.stream.Disposition.default
    return max(container.streams.audio, key=lambda stream: bool(stream.disposition & flag))


def _length_is_stored(path: PathLike, container: InputContainer) -> bool:
    """Whether the container stores the sound's true length.

    Other containers estimate it from the bit rate, or give the length of the picture.
    """
    name = container.format.name
    if name == "mp3":
        head = read_head(path, 10)
        tag = sum(byte << 7 * (3 - i) for i, byte in enumerate(head[6:])) if b"ID3" in head else 0
        frame = read_head(path, tag + 60)[tag:]
        return b"Xing" in frame or b"Info" in frame
    return name.startswith("mov") or (name.startswith("matroska") and len(container.streams) == 1)


def _blocks(path: PathLike, promised: int) -> Iterator[Samples]:
    length = 0
    try:
        with open_container(path) as container:
            rate = _sound_track(container).codec_context.sample_rate
            for block in _decode(path, container):
                length += block.shape[1]
                yield block
    except av.FFmpegError as error:
        raise damaged(path, error.strerror or "cannot be decoded") from error
    # Encoders pad both ends, and headers differ in whether they count that.
    if length < promised - max(0.1 * rate, 4096):
        raise cut_short(path)


def _decode(path: PathLike, container: InputContainer) -> Iterator[Samples]:
    codec = _sound_track(container).codec_context
    to_float = av.AudioResampler("fltp", codec.layout, codec.sample_rate)
    # Gathering frames inside FFmpeg saves a conversion to NumPy for every few milliseconds.
    queue = av.AudioFifo()
    for frame in _without_gaps(_frames(path, container)):
        if not queue.samples_written:
            yield from _lead_in(container, frame)
        frame.pts = None
        try:
            queue.write(frame)
        except ValueError:
            raise changes_format(path) from None
        while queue.samples >= BLOCK_SAMPLES:
            yield from map(_planes, to_float.resample(queue.read(BLOCK_SAMPLES)))
    if queue.samples:
        yield from map(_planes, to_float.resample(queue.read()))


def _frames(path: PathLike, container: InputContainer) -> Iterator[av.AudioFrame]:
    """Decode the frames. A damaged packet becomes silence, so that later sound keeps its time."""
    stream = _sound_track(container)
    started, lost_s, pending_s = False, 0.0, 0.0
    for packet in container.demux(stream):
        try:
            frames = stream.decode(packet)
        except av.InvalidDataError:
            # Tags before or after the sound also fail to decode, but they are not lost sound.
            if started:
                pending_s += float((packet.duration or 0) * packet.time_base)
            continue
        if frames and pending_s:
            if (lost_s := lost_s + pending_s) > _MAX_LOST_S:
                raise damaged(path, f"over {_MAX_LOST_S} s cannot be decoded")
            yield _silence(frames[0], round(pending_s * frames[0].rate) or 1)
            pending_s = 0
        started |= bool(frames)
        yield from frames


def _without_gaps(frames: Iterator[av.AudioFrame]) -> Iterator[av.AudioFrame]:
    """Insert silence where the timestamps jump ahead, as when a recorder drops sound.

    Timestamps also jitter and drift. A gap therefore counts only if the frame is late when measured
    both from the previous frame and from the first.
    """
    by_last_s = by_first_s = math.inf
    for frame in frames:
        if (time_s := frame.time) is not None:
            gap_s = min(time_s - max(by_last_s, by_first_s), MAX_DURATION_S + 1)
            if gap_s > _SHORTEST_GAP_S:
                for left in range(round(gap_s * frame.rate), 0, -BLOCK_SAMPLES):
                    yield _silence(frame, min(left, BLOCK_SAMPLES))
                by_first_s += gap_s
            by_last_s, by_first_s = time_s, time_s if gap_s < -1 else by_first_s
        length_s = frame.samples / frame.rate
        by_last_s, by_first_s = by_last_s + length_s, by_first_s + length_s
        yield frame


def _lead_in(container: InputContainer, first: av.AudioFrame) -> Iterator[Samples]:
    """Silence for as long as the sound of a video starts after its picture."""
    if not any(video.average_rate and video.frames != 1 for video in container.streams.video):
        return
    delay_s = min((first.time or 0) - (container.start_time or 0) / av.time_base, MAX_DURATION_S)
    for left in range(round(delay_s * first.rate), 0, -BLOCK_SAMPLES):
        yield np.zeros((first.layout.nb_channels, min(left, BLOCK_SAMPLES)), np.float32)


def _silence(like: av.AudioFrame, samples: int) -> av.AudioFrame:
    frame = av.AudioFrame(like.format.name, like.layout.name, samples)
    frame.rate, frame.time_base = like.rate, like.time_base
    silent_byte = 128 if like.format.name.startswith("u8") else 0
    for plane in frame.planes:
        plane.update(bytes([silent_byte]) * plane.buffer_size)
    return frame


def _planes(frame: av.AudioFrame) -> Samples:
    return np.asarray(frame.to_ndarray(), np.float32)
