"""Recordings: whole, or block by block in bounded memory."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from ava_torch.core.errors import file_error
from ava_torch.io import limits
from ava_torch.io.atomic import atomic_path
from ava_torch.io.audio import libsndfile
from ava_torch.io.audio.decoder import BLOCK_SAMPLES, Decoder, cut_short, damaged
from ava_torch.io.audio.mixing import mix_blocks, mix_down
from ava_torch.io.audio.sizes import is_cut_short
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.signatures import is_libsndfile, is_media
from ava_torch.io.text import PathLike, read_head

_FORMAT_BY_SUFFIX = {
    ".wav": "WAV",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".ogg": "OGG",
    ".mp3": "MP3",
}
_MAX_SAMPLE_VALUE = 2.0**32  # Full scale is 1, but some programs store 32-bit integers as floats.


@dataclass(frozen=True, eq=False)
class Audio:
    """A recording in memory.

    Attributes:
        samples: ``(channels, samples)`` in float32, with full scale at 1.
        subtype: How the samples were stored, in libsndfile's words, so as to write them alike.

    Examples:
        >>> stereo = Audio(torch.zeros(2, 22050), sample_rate=44100)
        >>> stereo.duration_s, stereo.mono().shape
        (0.5, torch.Size([22050]))
    """

    samples: Tensor
    sample_rate: int
    subtype: str = "PCM_16"

    @property
    def duration_s(self) -> float:
        return self.samples.shape[-1] / self.sample_rate

    def mono(self) -> Tensor:
        return mix_down(self.samples)


class AudioFormat(NamedTuple):
    """What must be known before the first sample is written. ``length`` may be an estimate."""

    sample_rate: int
    channels: int
    subtype: str
    length: int


@dataclass(frozen=True)
class AudioStream:
    """A recording on disk. It holds no file open between passes."""

    path: PathLike
    decoder: Decoder
    channel: int | None = None

    @property
    def sample_rate(self) -> int:
        return self.decoder.sample_rate

    @property
    def duration_s(self) -> float | None:
        """The duration according to the header, which may be an estimate or be missing."""
        return None if self.decoder.length is None else self.decoder.length / self.sample_rate

    def blocks(self) -> Iterator[Tensor]:
        """The mix, or the chosen channel, a few seconds at a time."""
        return mix_blocks(self.channel_blocks())

    def channel_blocks(self) -> Iterator[Tensor]:
        """Blocks of ``(channels, samples)``. Damage is an error when it is reached."""
        length = 0
        for block in self.decoder.blocks():
            if self.channel is not None and len(block) > 1:
                block = block[self.channel - 1 : self.channel]
            if not -_MAX_SAMPLE_VALUE <= block.min() <= block.max() <= _MAX_SAMPLE_VALUE:
                at_s = (
                    length + (np.abs(block) <= _MAX_SAMPLE_VALUE).all(0).argmin()
                ) / self.sample_rate
                cause = f"holds NaN or infinite samples, from {at_s:.3f} s"
                raise file_error(self.path, cause, "Export it again, or silence them in an editor")
            length += block.shape[1]
            _check_duration(self.path, length / self.sample_rate)
            yield torch.from_numpy(block)
        if length == 0:
            raise file_error(self.path, "holds no samples", "Record or export it again")


def open_audio(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> AudioStream:
    """Read the header of a recording or a video. Its content tells the format, not its name."""
    decoder = _probe(path)
    rate, channels = decoder.sample_rate, decoder.channels
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE:
        allowed = f"{limits.MIN_SAMPLE_RATE:,} to {limits.MAX_SAMPLE_RATE:,} Hz"
        cause = f"its sample rate of {rate:,} Hz is outside the limits, {allowed}"
        raise file_error(path, cause, "Resample it")
    if channels > limits.MAX_CHANNELS:
        cause = f"has {channels} channels, and the limit is {limits.MAX_CHANNELS}"
        raise file_error(path, cause, "Export the one with the player")
    # A mono file ignores --channel, so that a folder may mix mono and stereo files.
    if options.channel is not None and options.channel > channels > 1:
        cause = f"has no channel {options.channel}"
        raise file_error(path, cause, f"Pass a --channel from 1 to {channels}")
    _check_duration(path, (decoder.length or 0) / rate)
    return AudioStream(path, decoder, options.channel)


def read_audio(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> Audio:
    """Read a whole recording, or the sound of a video. Its content tells the format, not its name.

    Args:
        path: The file.
        options: Its ``channel`` chooses one in place of all.

    Returns:
        The samples ``(channels, samples)`` with full scale at 1, and their rate.

    Examples:
        >>> audio = read_audio("erhu.wav")
        >>> len(audio.samples), audio.sample_rate
        (1, 44100)
    """
    stream = open_audio(path, options)
    _check_size(path, (stream.decoder.length or 0) * stream.decoder.channels)
    blocks, size = [], 0
    for block in stream.channel_blocks():
        blocks.append(block)
        _check_size(path, size := size + block.numel())
    return Audio(torch.cat(blocks, -1), stream.sample_rate, stream.decoder.subtype)


def read_opening(path: PathLike, duration_s: float, options: ReadOptions) -> Audio:
    """The mix, up to the block in which ``duration_s`` is reached."""
    stream, blocks, length = open_audio(path, options), [], 0
    for block in stream.blocks():
        blocks.append(block)
        if (length := length + len(block)) >= duration_s * stream.sample_rate:
            break
    return Audio(torch.cat(blocks)[None], stream.sample_rate, stream.decoder.subtype)


def write_audio(path: PathLike, audio: Audio) -> None:
    """Write in the format of the suffix, and in ``audio.subtype`` if that format has it.

    Args:
        path: Ending in ``.wav``, ``.flac``, ``.aif``, ``.aiff``, ``.ogg`` or ``.mp3``.
        audio: The samples ``(channels, samples)`` with full scale at 1, and their rate.

    Examples:
        >>> write_audio("rest.flac", Audio(torch.zeros(2, 8000), 16000))
        >>> read_audio("rest.flac").duration_s
        0.5
    """
    samples = torch.atleast_2d(audio.samples)
    write_blocks(
        path,
        [samples],
        AudioFormat(audio.sample_rate, len(samples), audio.subtype, samples.shape[-1]),
    )


def write_blocks(path: PathLike, blocks: Iterable[Tensor], audio: AudioFormat) -> None:
    """`write_audio` of consecutive ``(channels, samples)``."""
    if (container := _FORMAT_BY_SUFFIX.get(Path(path).suffix.lower())) is None:
        remedy = f"End the name in one of {', '.join(_FORMAT_BY_SUFFIX)}"
        raise file_error(path, "is not named as audio that can be written", remedy)
    subtype = None
    if container not in ("OGG", "MP3"):
        is_plain = audio.subtype.startswith(("PCM", "FLOAT", "DOUBLE"))
        kept = is_plain and soundfile.check_format(container, audio.subtype)
        subtype = audio.subtype if kept else "PCM_24"
    if container in ("WAV", "AIFF") and _too_long_for_riff(audio, subtype):
        if container == "AIFF":
            raise file_error(path, "would pass AIFF's limit of 4 GB", "Write a .wav or .flac file")
        container = "RF64"
    with atomic_path(path) as partial:
        # If the folder cannot be written, this raises the system's own clear error.
        partial.touch()
        name = os.fspath(partial) if os.name == "nt" else os.fsencode(partial)
        try:
            with soundfile.SoundFile(
                name, "w", audio.sample_rate, audio.channels, subtype, format=container
            ) as file:
                # Samples are written in blocks, because the Vorbis encoder copies each write to the
                # stack.
                for samples in blocks:
                    for block in samples.detach().float().cpu().split(BLOCK_SAMPLES, -1):
                        file.write(block.T.numpy())
        except soundfile.LibsndfileError as error:
            with partial.open("ab") as probe:
                # libsndfile hides the system's error, such as a full disk. This write raises it
                # again.
                probe.write(bytes(2**16))
            cause = f"cannot be written as {container} ({error.error_string.rstrip('.')})"
            raise file_error(path, cause, "Check the free space, or write a .wav file") from error


def _too_long_for_riff(audio: AudioFormat, subtype: str | None) -> bool:
    width = {"PCM_16": 2, "PCM_24": 3, "DOUBLE": 8}.get(subtype or "", 4)
    return audio.length * audio.channels * width > 0.99 * 2**32


def _probe(path: PathLike) -> Decoder:
    if not (head := read_head(path, 512)):
        raise file_error(path, "is empty", "Copy or record it again")
    if is_cut_short(path):
        raise cut_short(path)
    if is_libsndfile(head) and (decoder := libsndfile.probe(path)):
        return decoder
    from ava_torch.io.audio import ffmpeg

    if decoder := ffmpeg.probe(path):
        return decoder
    if is_media(head):
        raise damaged(path, "its header cannot be read")
    raise file_error(path, "is not audio", "Give a WAV, AIFF, FLAC, MP3, Ogg, M4A or video file")


def _check_duration(path: PathLike, duration_s: float) -> None:
    if duration_s > limits.MAX_DURATION_S:
        cause = f"is longer than the limit of {limits.MAX_DURATION_S // 3600} hours"
        raise file_error(path, cause, "Split it")


def _check_size(path: PathLike, samples: int) -> None:
    if samples > limits.MAX_SAMPLES_IN_MEMORY:
        cause = f"has over {limits.MAX_SAMPLES_IN_MEMORY:,} samples, too many to hold at once"
        raise file_error(path, cause, "Split it")
