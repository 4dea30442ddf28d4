"""What a performer is trained to lower: how unlikely the real decisions are, and how far the curves
that it plays are from the real ones.

The second is an energy score (Gneiting and Raftery, 2007): the distance from a played curve to the
real one, less half that between two played ones. It is lowest when the played curves vary just as
real ones do, where a plain distance would be lowest for a dull average.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ava_torch.performer import motion
from ava_torch.performer.context import Context
from ava_torch.performer.decisions import (
    CONTOUR,
    LEAN_IN,
    LEAN_OUT,
    PITCH_BANDS,
    PITCH_DECISIONS,
    ROUGHNESS,
    SKEW,
    Decided,
)
from ava_torch.performer.lesson import Lesson
from ava_torch.performer.network import Performer
from ava_torch.performer.playing import MIN_VIBRATO_S
from ava_torch.synthesis.controls import MOTION_HOP_S
from ava_torch.synthesis.expression import (
    VIBRATO_KNOT_S,
    Melody,
    Vibratos,
    render_melody,
    render_vibratos,
)
from ava_torch.synthesis.slides import speeds_for
from ava_torch.synthesis.vibrato_shape import vibrato_knots

_MOTION = LEAN_IN + LEAN_OUT + CONTOUR + PITCH_BANDS + ROUGHNESS
_MIN_FRAMES = 40
_EDGE_FRAMES = (1, 3, 5, 8, 11, 14, 20, 26)
_SPECTRUM_EDGES_HZ = (0.5, 2, 3.2, 4.5, 6, 7.5, 10, 14, 20, 30, 50)


def decision_loss(performer: Performer, lesson: Lesson, player: Tensor) -> Tensor:
    """The negative log-likelihood of a note's real decisions, as a mean over the notes."""
    like = performer.centre
    features, values = lesson.context.features.to(like), lesson.values.to(like)
    log_likelihood = performer(features, values, lesson.known.to(like.device), player)
    return -(log_likelihood * lesson.taught.to(like)).sum(-1).mean()


def has_curve(lesson: Lesson) -> Tensor:
    """The notes that `curve_loss` learns from: of middling length, and with no partial slide."""
    decided = lesson.decided
    return (lesson.frames >= _MIN_FRAMES) & (decided["partial"] + decided["next_partial"] == 0)


def curve_loss(
    performer: Performer, lesson: Lesson, player: Tensor, rng: np.random.Generator
) -> Tensor:
    """The energy score of the curves that the performer plays for notes that each `has_curve`.

    The choices between yes and no are the real player's, since no gradient passes through them.
    """
    like = performer.centre
    twice = lesson.rows(torch.arange(len(lesson.notes)).repeat(2))
    context = Context(
        *(x.to(like if x.is_floating_point() else like.device) for x in twice.context)
    )
    real = twice.decided
    given = {
        d.name: real[d.name].to(like) for d in PITCH_DECISIONS if d.kind in ("choice", "preview")
    }
    luck = torch.from_numpy(rng.random((len(twice.notes), len(PITCH_DECISIONS)))).to(like)
    decided = performer.decide(context, luck, player.repeat(2), given=given)
    frames = twice.frames.to(like.device)
    one, other = _curve_features(draw_curves(context, decided, rng), frames).chunk(2)
    wanted = _curve_features(lesson.curves_st.to(like), frames.chunk(2)[0])

    def distance(a: Tensor, b: Tensor) -> Tensor:
        return ((a - b).square() + 1e-4).sqrt().sum(-1)

    return (distance(one, wanted) + distance(other, wanted) - distance(one, other)).mean() / 2


def draw_curves(context: Context, decided: Decided, rng: np.random.Generator) -> Tensor:
    """Each note's pitch against its own, ``(notes, frames)``, with gradients to the decisions."""
    like = context.length_s
    grids_s = [motion.motion_times_s(length_s) for length_s in like.tolist()]
    frames = max(map(len, grids_s))
    shapes = np.zeros((len(grids_s), frames, len(_MOTION)))
    for own, since_s in zip(shapes, grids_s, strict=True):
        lean, bands = motion.lean_shapes(since_s), motion.band_shapes(since_s, rng)
        contour, rough = motion.contour_shapes(since_s), motion.rough_shapes(since_s, rng)
        own[: len(since_s)] = np.hstack((lean, lean[::-1], contour, bands, rough))
    hops_s = like.new_tensor([since_s[1] for since_s in grids_s])
    times_s = hops_s[:, None] * torch.arange(frames, device=like.device)
    times_s = times_s.clamp(min=1e-3).minimum(like[:, None] - 1e-3)

    def weighted(columns: Tensor, names: tuple[str, ...]) -> Tensor:
        return (columns * torch.stack([decided[name] for name in names], -1)[:, None]).sum(-1)

    vibrato_st = render_vibratos(_vibratos(context, decided, rng), times_s)
    skews = motion.skew_shapes(vibrato_st, decided["extent_st"], decided["rate_hz"].clamp(min=1))
    return (
        render_melody(_melody(context, decided), times_s).pitch_midi
        + vibrato_st
        + weighted(skews, SKEW)
        + weighted(torch.from_numpy(shapes).to(like), _MOTION)
    )


def _melody(context: Context, decided: Decided) -> Melody:
    """Each note at pitch 0, between the two pitches from which and to which it may slide."""
    zero, length_s = torch.zeros_like(context.length_s), context.length_s
    pitch_st = torch.stack(
        (
            (-context.rise_st).where(context.legato, decided["scoop_reach_st"]),
            zero,
            context.next_rise_st.where(context.next_legato, decided["fall_reach_st"]),
        ),
        -1,
    )

    def of_both_ways(field: str) -> Tensor:
        way_in = decided[f"slide{field}"] + decided[f"scoop{field}"]
        return torch.stack(
            (zero, way_in, decided[f"next_slide{field}"] + decided[f"fall{field}"]), -1
        )

    joined = of_both_ways("") > 0
    duration_s, asymmetry = (
        of_both_ways(f).where(joined, 1) for f in ("_duration_s", "_asymmetry")
    )
    size_st = pitch_st.diff(prepend=pitch_st[:, :1]).abs()
    speed = torch.ones_like(size_st)
    speed[joined] = zero.new_tensor(
        speeds_for(*(x[joined].tolist() for x in (size_st, duration_s, asymmetry)))
    )
    # The speed is found by a search. For its gradient, take it as inverse to the duration.
    speed = speed * duration_s.detach() / duration_s
    start_s = torch.stack((zero, zero, length_s), -1)
    end_s = torch.stack((zero, length_s, length_s), -1)
    return Melody(start_s, end_s, pitch_st, joined, of_both_ways("_halfway_s"), speed, asymmetry)


def _vibratos(context: Context, decided: Decided, rng: np.random.Generator) -> Vibratos:
    length_s, delay_s, early_end_s = context.length_s, decided["delay_s"], decided["early_end_s"]
    share = (length_s - MIN_VIBRATO_S).clamp(min=0) / (delay_s + early_end_s).clamp(min=1e-3)
    start_s, end_s = share.clamp(max=1) * delay_s, length_s - share.clamp(max=1) * early_end_s
    knots = math.ceil(float(length_s.max()) / VIBRATO_KNOT_S) + 1
    knots_s = VIBRATO_KNOT_S * torch.arange(knots, device=length_s.device)
    along = (knots_s / (end_s - start_s)[:, None]).clamp(max=1)
    white = torch.from_numpy(rng.standard_normal((2, len(along), knots + 1))).to(along)
    event = {name: value[:, None] for name, value in decided.items()}
    extent_st, rate_hz = vibrato_knots(along, event, *white)
    phase = decided["phase"] + math.pi * (context.rise_st < 0)
    return Vibratos(*(field[:, None] for field in (start_s, end_s, phase, extent_st, rate_hz)))


def _curve_features(curves_st: Tensor, frames: Tensor) -> Tensor:
    """What is compared of two curves: the pitch near each edge, and the spectrum between them.

    A vibrato's phase is left out, as no performer could foresee it over a whole note.
    """
    position = torch.arange(curves_st.shape[-1], device=frames.device)
    inside = position < frames[:, None]
    centred = (curves_st - (curves_st * inside).sum(-1, keepdim=True) / frames[:, None]) * inside
    near = frames.new_tensor(_EDGE_FRAMES).expand(len(frames), -1)
    edges_st = curves_st.gather(-1, torch.cat((near, frames[:, None] - 1 - near), -1))
    window = (math.pi * (position + 0.5) / frames[:, None]).sin() * inside
    spectrum = torch.view_as_real(torch.fft.rfft(centred * window, 512)).square().sum(-1)
    hertz = torch.fft.rfftfreq(512, MOTION_HOP_S, device=frames.device)[:, None]
    edges_hz = curves_st.new_tensor(_SPECTRUM_EDGES_HZ)
    bands = ((hertz >= edges_hz[:-1]) & (hertz < edges_hz[1:])).to(curves_st)
    power = spectrum @ bands / (128 * frames[:, None])
    return torch.cat(((edges_st / 0.1).asinh(), (power + 0.002**2).log() / 2), -1)
