"""Drawn string players with known motion and sound, for the demo, the tests and the recipes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from ava_torch.core.errors import import_extra
from ava_torch.core.records import Note
from ava_torch.video.box import Box
from ava_torch.video.frames import Array, opencv

SAMPLE_RATE = 22050

_SUBPIXEL_BITS = 6
_HAND = 0.16  # of the picture's height


@dataclass(frozen=True)
class Played(Note):
    """A note and its vibrato; an extent of 0 is a plain note."""

    rate_hz: float = 0.0
    extent_st: float = 0.0


@dataclass(frozen=True)
class StringPlayer:
    """A figure whose left hand rolls along a neck.

    Attributes:
        place: The hand's home, as shares of the picture's width and height.
        angle_deg: The direction of the neck.
        travel: How far the hand moves for each semitone, in sizes of the hand.
        lag_s: How much later the sound is than the picture.
    """

    notes: Sequence[Played]
    place: tuple[float, float] = (0.7, 0.5)
    angle_deg: float = 15.0
    travel: float = 0.25
    lag_s: float = 0.02

    def wobble_st(self, times_s: Array) -> Array:
        wobble = np.zeros_like(times_s)
        for note in self.notes:
            phase = 2 * np.pi * note.rate_hz * (times_s - note.start_s)
            wobble += note.extent_st * _gate(times_s, note, 0.1) * np.sin(phase)
        return wobble

    def sound(self, duration_s: float) -> Array:
        times_s = np.arange(round(duration_s * SAMPLE_RATE)) / SAMPLE_RATE
        wobble, samples = self.wobble_st(times_s), np.zeros_like(times_s)
        for note in self.notes:
            on = (note.start_s <= times_s) & (times_s < note.end_s)
            f0_hz = 440 * 2 ** ((note.pitch_midi + wobble[on] - 69) / 12)
            phase = 2 * np.pi * f0_hz.cumsum() / SAMPLE_RATE
            tone = sum(np.sin(h * phase) / h for h in range(1, 9) if (h * f0_hz < 9000).all())
            samples[on] += 0.15 * _gate(times_s[on], note, 0.02) * tone
        return samples


@dataclass(frozen=True)
class Scene:
    """Players before a curtain.

    Attributes:
        sway: How far the bodies move, in sizes of the hand.
        shake: How far the camera shakes at 5 Hz, in the same unit.
        taken_hz: If set, pictures are taken at this rate, and dropped or repeated to ``rate_hz``.
    """

    players: Sequence[StringPlayer]
    duration_s: float
    size: tuple[int, int] = (320, 240)
    rate_hz: float = 30.0
    sway: float = 0.4
    shake: float = 0.0
    taken_hz: float | None = None

    def box(self, player: StringPlayer) -> Box:
        """The hand in the first frame."""
        side = _HAND * self.size[1]
        x, y = np.multiply(player.place, self.size)
        return Box(*map(round, Box.around(x, y, side, side)))

    def write(self, path: Path, *, muted: bool = False) -> Path:
        return write_video(path, self.pictures(), self.rate_hz, None if muted else self.sound())

    def sound(self) -> Array:
        return np.asarray(sum(player.sound(self.duration_s) for player in self.players))

    def pictures(self) -> Iterator[Array]:
        cv2 = opencv()
        rng = np.random.default_rng(0)
        curtain = cv2.resize(rng.uniform(30, 80, (6, 40)), self.size, interpolation=cv2.INTER_CUBIC)
        grain = rng.normal(0, 1.5, (7, *curtain.shape))
        times_s = np.arange(round(self.duration_s * self.rate_hz)) / self.rate_hz
        if self.taken_hz:
            times_s = np.floor(times_s * self.taken_hz + 1e-6) / self.taken_hz
        for time_s in times_s:
            picture = curtain.astype(np.uint8)
            for player in self.players:
                self._draw(picture, player, time_s)
            jolt = self.shake * _HAND * self.size[1] * np.sin(2 * np.pi * 5 * time_s)
            moved = np.array([[1, 0, jolt], [0, 1, jolt / 2]])
            picture = cv2.warpAffine(picture, moved, self.size, borderMode=cv2.BORDER_REFLECT)
            yield (picture + grain[round(time_s * 120) % 7]).clip(0, 255).astype(np.uint8)

    def _draw(self, picture: Array, player: StringPlayer, time_s: float) -> None:
        """Places are complex numbers, in sizes of the hand, with the neck along the real axis."""
        cv2 = opencv()
        unit = _HAND * self.size[1] * np.exp(1j * np.radians(player.angle_deg))
        sway = self.sway * (np.sin(2.1 * time_s) + 0.5j * np.sin(3.3 * time_s))
        home = complex(*np.multiply(player.place, self.size)) + sway * abs(unit)

        def line(start: complex, end: complex, width: float, grey: int) -> None:
            ends = [(home + unit * z) * 2**_SUBPIXEL_BITS for z in (start, end)]
            points = [(round(z.real), round(z.imag)) for z in ends]
            thickness = max(1, round(width * abs(unit)))
            cv2.line(picture, *points, grey, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

        line(-2.6 + 0.8j, -2.6 + 3j, 1.8, 100)  # body
        line(-2.6 - 1j, -2.6 - 0.8j, 1.0, 190)  # head
        line(-2.0, -1.2, 0.9, 140)  # instrument
        line(-1.8, 1.3, 0.16, 15)  # neck
        bow = -1.7 + 1.1j * (1 + np.sin(2 * np.pi * 0.6 * time_s))
        line(bow, bow - 3j, 0.06, 235)
        line(bow, bow - 0.2, 0.6, 205)  # the bow's hand
        hand = player.travel * player.wobble_st(np.array([time_s + player.lag_s]))[0]
        line(hand + 0.1j, hand + 0.25j, 0.7, 200)
        for finger in (-0.3, -0.1, 0.1, 0.3):
            line(hand + finger, hand + 1.2 * finger - 0.4j, 0.1, 225)


def _gate(times_s: Array, note: Note, ramp_s: float) -> Array:
    return (np.minimum(times_s - note.start_s, note.end_s - times_s) / ramp_s).clip(0, 1)


def write_video(
    path: Path, pictures: Iterable[Array], rate_hz: float, sound: Array | None = None
) -> Path:
    """Encode grey pictures, and mono sound at ``SAMPLE_RATE``, as a camera would: with loss."""
    av = import_extra("av", "video")
    with av.open(str(path), "w") as container:
        # With its macroblock tree, x264 writes different pictures from run to run.
        options = {"preset": "veryfast", "threads": "1", "x264-params": "mbtree=0"}
        video = container.add_stream("libx264", Fraction(rate_hz).limit_denominator(1001), options)
        audio = None if sound is None else container.add_stream("aac", SAMPLE_RATE, layout="mono")
        for index, picture in enumerate(pictures):
            if index == 0:
                video.codec_context.height, video.codec_context.width = picture.shape
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "gray")
            container.mux(video.encode(frame))
        container.mux(video.encode())
        if audio is not None and sound is not None:
            frame = av.AudioFrame.from_ndarray(sound.astype(np.float32)[None], "fltp", "mono")
            frame.sample_rate, frame.pts = SAMPLE_RATE, 0
            container.mux(audio.encode(frame) + audio.encode())
    return path
