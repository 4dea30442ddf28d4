"""The interface and the errors that the libsndfile and FFmpeg decoders share."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.errors import AvaError, file_error
from ava_torch.io.text import PathLike

Samples = NDArray[np.float32]

BLOCK_SAMPLES = 2**18


class Decoder(NamedTuple):
    """An audio file whose header has been read.

    Attributes:
        length: Samples in each channel, as far as the header knows.
        blocks: Decodes from the start, in blocks of ``(channels, samples)``.
    """

    sample_rate: int
    channels: int
    subtype: str
    length: int | None
    blocks: Callable[[], Iterator[Samples]]


def cut_short(path: PathLike) -> AvaError:
    cause = "is truncated: it holds less sound than its header promises"
    return file_error(path, cause, "Copy it again, or save what is left from an audio editor")


def damaged(path: PathLike, reason: str) -> AvaError:
    reason = reason.removeprefix("Error : ").rstrip(".").lower()
    cause = f"is damaged or truncated ({reason})"
    return file_error(path, cause, "Copy it again, or save what is left from an audio editor")


def changes_format(path: PathLike) -> AvaError:
    cause = "changes its sample rate or its channels on the way"
    return file_error(path, cause, "Save it as WAV from an audio editor")
