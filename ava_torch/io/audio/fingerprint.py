"""A digest of a recording's samples, which its tags, its name and its container do not change."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ava_torch.io.audio.decoder import Samples
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.io.paths import FileState, state_of

SOUND_KEYS = ("input_sound_sha256", "input_duration_s")
"""Where a provenance describes the sound of its input."""

# Decoding costs far more than hashing, so a digest is taken while a file is decoded for analysis.
_DIGESTS: dict[FileState, str] = {}


def fingerprinted(stream: AudioStream) -> AudioStream:
    """The same stream. Once it has been read to its end, `sound_digest` need not read it again."""
    decoder, state = stream.decoder, state_of(stream.path)

    def blocks() -> Iterator[Samples]:
        # A hash for each channel does not depend on where the decoder cuts its blocks.
        hashes = [hashlib.sha256() for _ in range(decoder.channels)]
        for block in decoder.blocks():
            for channel, samples in zip(hashes, block, strict=False):
                channel.update(np.ascontiguousarray(samples).data)
            yield block
        parts = [str(decoder.sample_rate), *(channel.hexdigest() for channel in hashes)]
        _DIGESTS[state] = hashlib.sha256(" ".join(parts).encode()).hexdigest()

    return replace(stream, decoder=decoder._replace(blocks=blocks))


def sound_digest(path: Path) -> str:
    """Of all the channels, whichever is analysed."""
    state = state_of(path)
    if state not in _DIGESTS:
        for _ in fingerprinted(open_audio(path)).channel_blocks():
            pass
    # A file that is still being written has no digest, and so matches nothing.
    return _DIGESTS.get(state, "")


def sound_provenance(path: Path) -> dict[str, object]:
    """What an analysis keeps in order to recognise its recording. The duration is the header's."""
    duration_s = open_audio(path).duration_s
    return dict(zip(SOUND_KEYS, (sound_digest(path), round(duration_s or 0, 3)), strict=True))
