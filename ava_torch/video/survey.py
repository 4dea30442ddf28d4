"""A first pass over a video: its clock, its cuts, and whatever oscillates like a vibrating hand.

The strongest fast motion is usually the bow's. What sets the left hand apart is that its motion,
followed along the flow for a second, is mostly one sinusoid. Nothing here knows what a hand looks
like, so skin, gloves, mirroring and the instrument do not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, median_filter

from ava_torch.ensemble.periodicity import RATE_RANGE_HZ
from ava_torch.video.box import Box
from ava_torch.video.flow import CELL_PX, Field, coarse_fields, grid_of
from ava_torch.video.frames import Array, Video, opencv, require_frame_rate
from ava_torch.video.timing import capture_times, find_cuts, repeated_share

_BLOCK_S = 8.0
_MARGIN_S = 1.5
_WINDOW_S = 1.0
_STEP_S = 0.25
_RATES_HZ = np.arange(RATE_RANGE_HZ[0], RATE_RANGE_HZ[1] + 0.1, 0.25)
_FLOW_NOISE_PX = 0.03
_MIN_STRENGTH_PX = 0.08
_MAX_SIGHTINGS = 6


class Sighting(NamedTuple):
    """A patch that oscillates around a frame, by ``strength`` working pixels a frame."""

    frame: int
    box: Box
    rate_hz: float
    strength: float


@dataclass(frozen=True, eq=False)
class Survey:
    """A few numbers for each frame of a video.

    Attributes:
        times_s: ``(frames,)``: when each picture was taken.
        cuts: ``(frames,)``: true where a picture does not follow from the one before.
        camera: ``(frames, 2)``: how far the whole picture moved into each frame, in pixels.
        sightings: In order of frame, then strongest first.
        step: The frames from one look for sightings to the next.
    """

    times_s: Array
    cuts: Array
    camera: Array
    sightings: tuple[Sighting, ...]
    step: int


def survey_video(video: Video) -> Survey:
    """Read a video once, holding a few seconds of coarse flow at a time."""
    step, reach = round(_STEP_S * video.rate_hz), round(_WINDOW_S / 2 * video.rate_hz)
    cell = np.divide((video.width, video.height), grid_of(video))
    # The first frame has no field, and starts a shot.
    times_s, cuts = [np.array([next(video.frames()).time_s])], [np.array([True])]
    camera, change = [np.zeros((1, 2))], []
    sightings: list[Sighting] = []
    for first, fields, core in _blocks(coarse_fields(video), video.rate_hz):
        stamps_s, flow, moved, changed = map(np.array, zip(*fields, strict=True))
        cut = find_cuts(changed)
        flow[cut] = 0
        taken_s = capture_times(stamps_s, flow, video.rate_hz)
        shot = cut.cumsum()
        for at in range(core.start + -(first + core.start) % step, core.stop, step):
            near = np.arange(max(1, at - reach), min(len(flow), at + reach + 1))
            near = near[(shot[near] == shot[at]) & ~cut[near]]
            if len(near) > 1.3 * reach:
                paths = _follow_cells(flow[near], at + 1 - near[0])
                window_s = taken_s[near[0] - 1 : near[-1] + 1]
                strength, rate_hz = _oscillation(paths, window_s)
                # In plain parts of the picture the flow misses a shaking camera, so subtracting the
                # camera's motion adds a false oscillation there.
                jitter, _ = _oscillation(moved[near, None, None], window_s)
                sightings += _patches(strength - 1.2 * jitter, rate_hz, first + at + 1, cell)
        times_s.append(taken_s[core])
        cuts.append(cut[core])
        camera.append(moved[core] * cell / CELL_PX)
        change.append(changed[core])
    if (repeated := repeated_share(np.concatenate(change))) > 0.3:
        require_frame_rate(video.path, video.rate_hz * (1 - repeated))
    clock_s = np.maximum.accumulate(np.concatenate(times_s))
    return Survey(clock_s, np.concatenate(cuts), np.concatenate(camera), tuple(sightings), step)


def _blocks(fields: Iterator[Field], rate_hz: float) -> Iterator[tuple[int, list[Field], slice]]:
    """Overlapping blocks: the index of the first field, the fields, and which of them are new."""
    size, margin = round(_BLOCK_S * rate_hz), round(_MARGIN_S * rate_hz)
    first, start, block = 0, 0, list(islice(fields, size))
    while more := list(islice(fields, size)):
        yield first, block, slice(start, len(block) - margin)
        first, start = first + len(block) - 2 * margin, margin
        block = block[-2 * margin :] + more
    yield first, block, slice(start, len(block))


def _follow_cells(flow: Array, origin: int) -> Array:
    """The steps ``(frames, rows, columns, 2)`` of what lay in each cell before step ``origin``."""
    cv2 = opencv()
    home = np.stack(np.meshgrid(*map(np.arange, flow.shape[2:0:-1])), -1).astype(np.float32)
    steps = np.empty_like(flow)
    for frames, sign in ((range(origin, len(flow)), 1), (range(origin - 1, -1, -1), -1)):
        place = home.copy()
        for frame in frames:
            steps[frame] = cv2.remap(
                flow[frame], place, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            )
            place += sign * steps[frame] / CELL_PX
    return steps


def _oscillation(steps: Array, times_s: Array) -> tuple[Array, Array]:
    """The size and rate of each cell's best sinusoid. The size is 0 if it explains only half.

    The fit is by least squares at the true times, after a cubic trend has removed the player's sway
    and the bow.
    """
    t = times_s - times_s.mean()
    trend = np.linalg.qr(np.diff(t[:, None] ** np.arange(1, 4), axis=0)).Q
    phase = 2 * np.pi * _RATES_HZ[:, None] * t
    waves = np.diff(np.stack([np.cos(phase), np.sin(phase)], -1), axis=1)
    waves = np.linalg.qr(waves - trend @ (trend.T @ waves)).Q

    rest = steps.reshape(len(steps), -1)
    rest = rest - trend @ (trend.T @ rest)
    total = np.square(rest).mean(0).reshape(steps.shape[1:]).sum(-1)
    explained = np.square(waves.swapaxes(1, 2) @ rest).sum(1) / len(steps)
    explained = explained.reshape(-1, *steps.shape[1:]).sum(-1)
    best = explained.max(0)
    purity = (2 * best / (total + _FLOW_NOISE_PX**2) - 1).clip(min=0)
    return np.sqrt(best) * purity, _RATES_HZ[explained.argmax(0)]


def _patches(strength: Array, rate_hz: Array, frame: int, cell: Array) -> list[Sighting]:
    """A sighting for each peak in a map of strength, boxed at two thirds of its height."""
    strength = median_filter(strength, 3)  # Single cells are only noise in the flow.
    found: list[Sighting] = []
    while len(found) < _MAX_SIGHTINGS and (height := strength.max()) > _MIN_STRENGTH_PX:
        peak = np.unravel_index(strength.argmax(), strength.shape)
        top, foot = (label(strength > share * height)[0] for share in (2 / 3, 1 / 5))
        cells = np.argwhere(top == top[peak])[:, ::-1]
        side = max(3, len(cells) ** 0.5 + 1)
        box = Box.around(*((cells.mean(0) + 0.5) * cell).tolist(), *(side * cell).tolist())
        found.append(Sighting(frame, box, float(rate_hz[peak]), float(height)))
        strength[foot == foot[peak]] = 0
    return found
