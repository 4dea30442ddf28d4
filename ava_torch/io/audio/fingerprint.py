"""A digest of a recording's samples, which its tags, its name and its container do not change."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ava_torch.io.audio.decoder import Samples
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.io.options import ReadOptions
from ava_torch.io.paths import FileState, state_of

SOUND_KEYS = ("input_sound_sha256", "input_duration_s", "input_channel")
"""The keys under which a provenance describes the sound of its input."""


class _Fingerprint(NamedTuple):
    """A digest and the header's duration, which can be compared without decoding a file."""

    digest: str
    duration_s: float


# Decoding costs far more than hashing, so a digest is taken while a file is decoded for analysis.
_FINGERPRINTS: dict[FileState, _Fingerprint] = {}


def fingerprinted(stream: AudioStream) -> AudioStream:
    """Wrap a stream so that reading it to its end also computes and caches `sound_digest`."""
    decoder, state = stream.decoder, state_of(stream.path)

    def blocks() -> Iterator[Samples]:
        # A hash for each channel does not depend on where the decoder cuts its blocks.
        hashes = [hashlib.sha256() for _ in range(decoder.channels)]
        for block in decoder.blocks():
            for channel, samples in zip(hashes, block, strict=False):
                channel.update(np.ascontiguousarray(samples).data)
            yield block
        parts = [str(decoder.sample_rate), *(channel.hexdigest() for channel in hashes)]
        digest = hashlib.sha256(" ".join(parts).encode()).hexdigest()
        _FINGERPRINTS[state] = _Fingerprint(digest, round(stream.duration_s or 0, 3))

    return replace(stream, decoder=decoder._replace(blocks=blocks))


def sound_digest(path: Path) -> str:
    """A digest of the samples of all channels, whichever channel is analysed."""
    return _fingerprint(path).digest


def sound_provenance(path: Path, reading: ReadOptions) -> dict[str, object]:
    """What an analysis keeps in order to recognise its recording."""
    return dict(zip(SOUND_KEYS, (*_fingerprint(path), channel_of(path, reading)), strict=True))


def channel_of(path: Path, reading: ReadOptions) -> int:
    """The channel that is analysed, from 1. It is 0 for their mix, and for a mono file."""
    return reading.channel if reading.channel and open_audio(path).decoder.channels > 1 else 0


def _fingerprint(path: Path) -> _Fingerprint:
    state = state_of(path)
    if state not in _FINGERPRINTS:
        for _ in fingerprinted(open_audio(path)).channel_blocks():
            pass
    # A file that is still being written has no digest, and so matches nothing.
    return _FINGERPRINTS.get(state, _Fingerprint("", 0))
