"""Grey pictures from a video file, one at a time."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.errors import file_error, import_extra

Array = NDArray[Any]

MIN_FRAME_RATE_HZ = 18.0
"""Two frames for each cycle of a 9 Hz vibrato. Below it a fast vibrato passes for a slower one."""

_AMPLE_FRAME_RATE_HZ = 23.5
_PROBE_FRAMES = 48
_MIN_DURATION_S = 0.8


class Frame(NamedTuple):
    """A picture ``(height, width)`` of bytes, upright, and its time from the start of the file."""

    time_s: float
    picture: Array


@dataclass(frozen=True)
class Video:
    """A video file that is fit for analysis.

    Attributes:
        width, height: The size of the upright picture, in pixels.
        rate_hz: Frames per second that ``frames`` yields.
        stride: One frame in this many is used: a high rate adds work and noise, not detail.
    """

    path: Path
    width: int
    height: int
    rate_hz: float
    stride: int
    has_sound: bool

    def frames(self) -> Iterator[Frame]:
        """Decode from the start, holding one picture at a time."""
        with _container(self.path) as container:
            for time_s, frame in islice(_decode(container), 0, None, self.stride):
                yield Frame(time_s, _upright(frame, "gray", (self.width, self.height)))

    def stills(self, frames: Collection[int]) -> list[Array]:
        """These frames in colour, ``(height, width, 3)``, in order of time."""
        with _container(self.path) as container:
            used = islice(_decode(container), 0, max(frames) * self.stride + 1, self.stride)
            return [
                _upright(frame, "rgb24", (self.width, self.height))
                for index, (_, frame) in enumerate(used)
                if index in frames
            ]


def opencv() -> Any:
    """OpenCV, or an error that names the extra which brings it."""
    return import_extra("cv2", "video")


def open_video(path: str | PathLike[str]) -> Video:
    """Check that a file has moving pictures, and enough of them each second."""
    path = Path(path)
    with _container(path) as container:
        # Headers misstate a variable rate, so it is measured.
        times_s, shape = [], (0, 0)
        for time_s, frame in islice(_decode(container), _PROBE_FRAMES):
            times_s.append(time_s)
            shape = (frame.width, frame.height)[:: -1 if _orientation(frame).transposed else 1]
        has_sound = bool(container.streams.audio)
    if len(set(times_s)) < 2:
        raise file_error(path, "has no video stream", "Give a video, or leave out --video")
    steps_s = np.diff(np.unique(times_s))
    rate_hz = 1 / float(steps_s[steps_s <= 3 * np.median(steps_s)].mean())
    require_frame_rate(path, rate_hz)
    if len(times_s) < min(_PROBE_FRAMES, rate_hz * _MIN_DURATION_S):
        raise file_error(path, "is too short to show a vibrato", "Give at least a second")
    stride = max(1, int(rate_hz / _AMPLE_FRAME_RATE_HZ))
    return Video(path, shape[0], shape[1], rate_hz / stride, stride, has_sound)


def require_frame_rate(path: Path, rate_hz: float) -> None:
    """Raise if ``rate_hz`` pictures a second cannot show a vibrato."""
    if round(rate_hz) < MIN_FRAME_RATE_HZ:
        raise file_error(
            path,
            f"a frame rate of {rate_hz:.0f} different pictures a second is too low to show vibrato",
            f"Use a video of at least {MIN_FRAME_RATE_HZ:.0f}, or leave out --video",
        )


@contextmanager
def _container(path: Path) -> Iterator[Any]:
    av = import_extra("av", "video")
    from ava_torch.io.audio.ffmpeg import open_container

    try:
        with open_container(path) as container:
            yield container
    except av.FFmpegError as error:
        cause = f"cannot be read as a video ({error.strerror})"
        raise file_error(path, cause, "Check that it plays, or convert it to MP4") from error


def _decode(container: Any) -> Iterator[tuple[float, Any]]:
    """Frames and their times, counted as the sound's are."""
    origin_s = (container.start_time or 0) / 1e6
    if container.streams.video:
        for frame in container.decode(container.streams.best("video")):
            if frame.time is not None:
                yield frame.time - origin_s, frame


class _Orientation(NamedTuple):
    """Whether rows become columns, and then which way each runs."""

    transposed: bool = False
    down: int = 1
    across: int = 1


def _orientation(frame: Any) -> _Orientation:
    """Read the matrix with which a phone says how to rotate or mirror the sensor's picture."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return _Orientation()
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32, 5).tolist()
    transposed = abs(b) > abs(a)
    return _Orientation(
        transposed, *(-1 if x < 0 else 1 for x in ((b, c) if transposed else (d, a)))
    )


def _upright(frame: Any, pixels: str, size: tuple[int, int]) -> Array:
    transposed, down, across = _orientation(frame)
    width, height = size[::-1] if transposed else size
    picture = frame.to_ndarray(format=pixels, width=width, height=height)
    return np.ascontiguousarray(picture.swapaxes(0, int(transposed))[::down, ::across])
