"""Measuring and drawing partial slides, in which the pitch slides part of the way and jumps."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ava_torch.core.records import Portamento, slide_type_of
from ava_torch.core.segments import Bucket
from ava_torch.core.timeline import Timeline
from ava_torch.ops import Jump, LogisticParameters, logistic_curve
from ava_torch.ops.logistic import logistic_progress
from ava_torch.portamento.jumps import TIMED_SHARE, Jumps, glide_of
from ava_torch.portamento.sliding import Sliding, fit_between, sliding_time_s

# If the curve shows less of a slide than this, only its notes and its jump are measured.
_MIN_SLID_ST = 0.3
_SLIDING_FIELDS = (
    "slid_st",
    "sliding_s",
    "duration_s",
    "slope",
    "midpoint_s",
    "asymmetry",
    "inflection_time",
    "inflection_pitch",
    "rmse_st",
)


@dataclass(frozen=True)
class Course:
    """The pitches that partial slides pass through, in order, and the time of their jump."""

    from_midi: Tensor
    jump_from_midi: Tensor
    jump_to_midi: Tensor
    to_midi: Tensor
    jump_s: Tensor

    def model(
        self, slope: Tensor, midpoint_s: Tensor, asymmetry: Tensor
    ) -> tuple[LogisticParameters, Jump]:
        """The arguments with which `logistic_curve` takes this course in the given shape."""
        lower, upper = self.from_midi.minimum(self.to_midi), self.from_midi.maximum(self.to_midi)
        curve = LogisticParameters(lower, upper, slope, midpoint_s, asymmetry)
        done = logistic_progress(self.jump_s[..., None], curve)[..., 0].clamp(1e-3, 1 - 1e-3)
        interval_st = (upper - lower).clamp(min=1e-6)
        leaving = (self.jump_from_midi - self.from_midi).abs() / (interval_st * done)
        arriving = (self.to_midi - self.jump_to_midi).abs() / (interval_st * (1 - done))
        return curve, Jump(self.jump_s, leaving, arriving)


def model_of(slide: Portamento) -> tuple[LogisticParameters, Jump | None] | None:
    """The arguments with which `logistic_curve` draws a portamento; None if it has no shape."""
    shape = (slide.slope, slide.midpoint_s, slide.asymmetry)
    if slide.from_midi is None or slide.to_midi is None or None in shape:
        return None
    notes = (slide.from_midi, slide.to_midi)
    jump = (slide.jump_from_midi, slide.jump_to_midi, slide.jump_s)
    if None in jump:
        return LogisticParameters(
            *torch.tensor([*sorted(notes), *shape], dtype=torch.float64)
        ), None
    values = torch.tensor([notes[0], *jump[:2], notes[1], jump[2], *shape], dtype=torch.float64)
    return Course(*values[:5]).model(*values[5:])


def measure_partial(
    flat: Timeline, bucket: Bucket, jumps: Jumps, note_midi: Tensor
) -> list[dict[str, Any]]:
    """The fields of `Portamento` for each row of the bucket, which has one of the ``jumps``.

    ``note_midi`` is the pitch of the note that each frame of the timeline belongs to.
    """
    origin, dtype = bucket.frames[:, 0], flat.pitch_midi.dtype
    last, first = jumps.before.stop - 1, jumps.after.start
    course = _course(flat, jumps, note_midi)
    leaving_s, arriving_s = _side_durations_s(flat, jumps, course)
    left_st = (course.jump_from_midi - course.from_midi).abs()
    slid_st = left_st + (course.to_midi - course.jump_to_midi).abs()
    rising = course.to_midi > course.from_midi

    jump_st = course.jump_to_midi - course.jump_from_midi
    sliding = Sliding.of(flat, bucket, course.from_midi, course.to_midi - jump_st)
    times_s, pitch_midi, heard, *_ = sliding
    before, after = bucket.frames <= last[:, None], bucket.frames >= first[:, None]
    leaving, arriving = before & jumps.leaves[:, None], after & jumps.arrives[:, None]
    # With the jump taken out, the two sides join into one slide.
    joined_midi = (pitch_midi - jump_st[:, None]).where(arriving, course.jump_from_midi[:, None])
    joined_midi = pitch_midi.where(leaving, joined_midi)
    sliding = sliding._replace(pitch_midi=joined_midi, heard=heard & (leaving | arriving))
    shape = fit_between(sliding, (jumps.leaves, jumps.arrives))
    slope = shape.slope.abs().where(rising, -shape.slope.abs())
    curve, jump = course.model(slope, shape.midpoint_s, shape.asymmetry)
    counted = heard & (before | after)
    error_st = (logistic_curve(times_s, curve, jump) - pitch_midi).where(counted, 0)

    steepest_s = curve.midpoint_s - curve.asymmetry.log() / slope
    steepest_midi = logistic_curve(steepest_s[:, None], curve, jump, softness_s=1e-6)[:, 0]
    covered_st = (steepest_midi - course.from_midi).abs().minimum(left_st)
    covered_st += ((steepest_midi - course.jump_to_midi) * slope.sign()).clamp(min=0)
    covered = (covered_st / slid_st).clamp(0, 1)
    duration_s = leaving_s + arriving_s
    origin_s = flat.times_s(origin)
    columns = {
        **vars(course),
        "jump_s": origin_s + course.jump_s.cpu(),
        "interval_st": curve.upper_midi - curve.lower_midi,
        "slid_st": slid_st,
        "sliding_s": sliding_time_s(sliding, shape),
        "duration_s": duration_s,
        "slope": slope,
        "midpoint_s": origin_s + curve.midpoint_s.cpu(),
        "asymmetry": curve.asymmetry,
        "inflection_time": ((steepest_s - course.jump_s + leaving_s) / duration_s).clamp(0, 1),
        "inflection_pitch": covered.where(rising, 1 - covered),
        "rmse_st": error_st.norm(dim=-1) / counted.sum(-1).to(dtype).sqrt(),
    }
    types = map(slide_type_of, jumps.leaves.tolist(), jumps.arrives.tolist())
    rows = []
    for slide_type, *values in zip(types, *(c.tolist() for c in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True), slide_type=slide_type)
        unseen = row["slid_st"] < _MIN_SLID_ST or row["duration_s"] == 0
        rows.append(row | dict.fromkeys(_SLIDING_FIELDS) if unseen else row)
    return rows


def _course(flat: Timeline, jumps: Jumps, note_midi: Tensor) -> Course:
    """The two notes and the jump between them, timed from the start of the transition."""
    start, last, first = jumps.before.start, jumps.before.stop - 1, jumps.after.start
    jump_st = flat.pitch_midi[first] - flat.pitch_midi[last]

    def note_beside(edge: Tensor, far: Tensor, slides: Tensor, outward: Tensor) -> Tensor:
        """The note on one side, or the curve's own pitch if it has strayed far from that note."""
        frame = far.where(slides, edge)
        own_st, note_st = (
            (pitch[frame] - flat.pitch_midi[edge]) * outward
            for pitch in (flat.pitch_midi, note_midi)
        )
        agrees = note_st >= own_st.where(slides, -jump_st.abs()) / 2
        return note_midi[frame].where(agrees, flat.pitch_midi[frame])

    from_midi = note_beside(last, start, jumps.leaves, -jump_st.sign())
    to_midi = note_beside(first, jumps.after.stop - 1, jumps.arrives, jump_st.sign())

    def between(frame: Tensor, one: Tensor, other: Tensor) -> Tensor:
        return flat.pitch_midi[frame].clamp(one.minimum(other), one.maximum(other))

    jump_from_midi = between(last, from_midi, to_midi).where(jumps.leaves, from_midi)
    jump_to_midi = between(first, jump_from_midi, to_midi).where(jumps.arrives, to_midi)
    jump_s = flat.hop_s * ((jumps.onsets - start).to(from_midi.dtype) - 0.5)
    return Course(from_midi, jump_from_midi, jump_to_midi, to_midi, jump_s)


def _side_durations_s(flat: Timeline, jumps: Jumps, course: Course) -> list[Tensor]:
    """How long the pitch slides before the jump, and after it."""
    times_s = []
    for side, jump_midi, note_midi in (
        (jumps.before, course.jump_from_midi, course.from_midi),
        (jumps.after, course.jump_to_midi, course.to_midi),
    ):
        pause_s, moving_s = glide_of(flat, side, jump_midi, note_midi)
        longest_s = flat.hop_s * (side.stop - side.start).to(pause_s.dtype)
        time_s = ((pause_s + moving_s) / TIMED_SHARE).minimum(longest_s)
        times_s.append(time_s.where((note_midi - jump_midi).abs() >= _MIN_SLID_ST / 2, 0))
    return times_s
