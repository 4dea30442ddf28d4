"""Taking the vibrato out of a curve, which leaves its notes and slides."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import Runs
from ava_torch.core.segments import Bucket, cover, map_runs, select, split_runs
from ava_torch.core.span import Span
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import midi_to_hz
from ava_torch.vibrato.centre import MIN_DURATION_S, find_centre

_FADE_S = 0.03


def flatten_vibratos(curve: PitchCurve, vibratos: Sequence[Span]) -> PitchCurve:
    """The curve with each vibrato replaced by the pitch that it oscillates about.

    Slides and changes of note inside a vibrato are kept, and all other frames are untouched.

    Args:
        curve: ``(frames,)``.
        vibratos: Where they are, in seconds on the curve's clock.

    Returns:
        A curve on the same grid.

    Examples:
        >>> pitch_midi = 69 + 0.5 * torch.sin(2 * torch.pi * 6 * torch.arange(200) / 100)
        >>> curve = PitchCurve.from_midi(pitch_midi, pitch_midi > 0, hop_s=0.01)
        >>> float(flatten_vibratos(curve, [Span(0, 2)]).midi.std()) < 0.02
        True
    """
    timeline = Timeline.join([curve])
    flat = flatten(timeline, timeline.locate([vibratos]))
    changed = curve.voiced & curve.mask_of(vibratos)
    f0_hz = midi_to_hz(flat.pitch_midi[: curve.frames]).where(changed, curve.f0_hz)
    return replace(curve, f0_hz=f0_hz)


def flatten(timeline: Timeline, vibratos: Runs) -> Timeline:
    """`flatten_vibratos` for a timeline. The runs may overlap, and may hold rests and leaps."""
    fade = timeline.count(_FADE_S)

    def centre_line(bucket: Bucket) -> Tensor:
        pitch_midi = timeline.pitch_midi[bucket.frames]
        first = pitch_midi[:, :1]
        line = first + find_centre(pitch_midi - first, bucket.lengths, timeline.hop_s).line_st
        # Fade in and out, so that there is no step where a vibrato is cut in the middle of a cycle.
        start, stop = bucket.frames[:, :1], bucket.frames[:, -1:] + 1
        since = (bucket.frames - start + 1).where(timeline.voiced[start - 1], fade)
        until = (stop - bucket.frames).where(timeline.voiced[stop], fade)
        return pitch_midi.lerp(line, since.minimum(until).clamp(max=fade).to(line.dtype) / fade)

    pieces = _pieces(timeline, vibratos)
    return replace(timeline, pitch_midi=map_runs(centre_line, pieces, timeline.pitch_midi))


def _pieces(timeline: Timeline, vibratos: Runs) -> Runs:
    """The covered frames, cut wherever a vibrato or an unbroken stretch starts."""
    inside = cover(vibratos, timeline.frames) & timeline.voiced
    pieces = split_runs(inside, timeline.leaps.index_fill(0, vibratos.start, True))
    return select(pieces, pieces.stop - pieces.start >= max(4, timeline.count(MIN_DURATION_S)))
