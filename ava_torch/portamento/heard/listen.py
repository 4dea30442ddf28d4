"""From the network's scores to slides, which are drawn into the curve wherever it missed them."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ava_torch.core.curve import HeardSlide
from ava_torch.core.masks import Runs, hold_over_gaps
from ava_torch.core.records import SLIDE_TYPES
from ava_torch.core.segments import frames_of_runs, select, split_runs
from ava_torch.core.units import HOP_S, hz_to_midi, midi_to_hz
from ava_torch.ops.blocks import in_blocks
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.melody.follow import Hearing
from ava_torch.portamento.gliding import is_run_of_notes
from ava_torch.portamento.heard.changes import NoteChanges, find_changes
from ava_torch.portamento.heard.chords import may_be_chord
from ava_torch.portamento.heard.network import (
    SlideScores,
    bands_around,
    first_frame,
    shipped_slide_network,
)

LEAST_CHANCE = 0.95
"""The network overestimates how common slides are, so its chance for one must be this high."""

# The network was trained on single lines, and can take the entry of a second string for a slide.
_LEAST_CHANCE_IN_CHORD = 0.998
_LEAST_JUMP_ST = 1.5
_LEAST_SIDE_FRAMES = 4  # This and the following lengths are in frames of the curve.
_EASING = 1.7
_MARGIN_FRAMES = 4  # A region shows a little of each note, which holds the fitted curve's ends.
# A tracker may hold the old note, or reach the new one, this far from the slide.
_REACH_FRAMES, _ASTRAY_ST = 20, 1.2
# The curve shows a slide if it spends this share of the slide's time between the notes, and no
# more than these frames in the jump.
_SHOWN_SHARE, _MOST_JUMPING_FRAMES = 0.6, 4
_NOTE_REACH_ST = 0.5
_GLIDING_SHARE, _LEAP_ST = 0.2, 1.0
# An ornament may pass a little beyond the two notes. Further out, the tracker has lost the line.
_LOST_ST = 4.0
_PEAK_FRAMES = 12  # Of the network's, which are twice as long as the curve's.


class _View(NamedTuple):
    """How far the network's window is moved from a change, in time and in pitch."""

    later_frames: int = 0
    sharper_st: float = 0.0


# The network's answer depends on where its coarse grids of time and pitch happen to fall. So each
# change that may be a slide is judged from three more views, and the scores are averaged.
_OTHER_VIEWS = (_View(1, 0.1), _View(2, -0.1), _View(-1))
_LEAST_FIRST_CHANCE = 0.6


class _Slides(NamedTuple):
    """Each ``(slides,)``. Times are in frames of the curve, and the middle is the jump.

    Attributes:
        out_st, in_st: What is slid before and after the middle. Of a continuous slide, half each.
    """

    start: Tensor
    middle: Tensor
    end: Tensor
    from_midi: Tensor
    to_midi: Tensor
    out_st: Tensor
    in_st: Tensor
    slide_type: Tensor


def listen(hearing: Hearing, frames: Frames, lengths: Tensor) -> Frames:
    """The frames with the slides that are heard at their changes of note."""
    voiced = frames.f0_hz > 0
    pitch_midi = hz_to_midi(frames.f0_hz.where(voiced, 440))
    changes = find_changes(pitch_midi[:, ::2], voiced[:, ::2])
    if not len(changes.row):
        return frames
    voiced = frames.f0_hz > 0
    pitch_midi = hz_to_midi(frames.f0_hz.where(voiced, 440))
    changes = find_changes(pitch_midi[:, ::2], voiced[:, ::2])
    if not len(changes.row):
        return frames
    first = _judge(hearing, lengths, changes, _View())
    if not (likely := first.slides.sigmoid() > _LEAST_FIRST_CHANCE).any():
        return frames
    changes = changes.only(likely)
    opinions = first.only(likely), *(_judge(hearing, lengths, changes, v) for v in _OTHER_VIEWS)
    scores = SlideScores(*(torch.stack(field).mean(0) for field in zip(*opinions, strict=True)))
    chance = scores.slides.sigmoid().to(pitch_midi)
    if not (sure := chance > LEAST_CHANCE).any():
        return frames
    changes = changes.only(sure)
    slides, chance = _slides_of(changes, scores.only(sure)), chance[sure]
    in_chord = may_be_chord(bands_around(hearing.spectra, changes, (lengths + 1) // 2), changes)
    real = ~_goes_by_steps(pitch_midi, voiced, changes, slides)
    real &= ~in_chord | (chance > _LEAST_CHANCE_IN_CHORD)
    slides = _Slides(*(field[real] for field in slides))
    return _mark_and_draw_slides(frames, changes.only(real), slides, chance[real])


def _judge(hearing: Hearing, lengths: Tensor, changes: NoteChanges, view: _View) -> SlideScores:
    """The network's scores from one view, with the times on the frames of the plain view."""
    network = shipped_slide_network(lengths.device)

    def judge(*fields: Tensor) -> SlideScores:
        some = NoteChanges(*fields)
        notes_midi = torch.stack((some.from_midi, some.to_midi)) + view.sharper_st
        bands = bands_around(hearing.spectra, some, (lengths + 1) // 2, view.later_frames)
        return network(bands, *hz_to_midi(midi_to_hz(notes_midi) / hearing.tuning))

    scores = SlideScores(*in_blocks(judge, *changes, rows=32, device_rows=4096))
    return scores._replace(times=scores.times.roll(view.later_frames, -1))


def heard_slides(frames: Frames, voiced: Tensor, hop_s: float) -> tuple[HeardSlide, ...]:
    """The slides that `listen` marked in one recording's frames, if they are still ``voiced``."""
    chance, types = frames.slide_chance.cpu(), frames.slide_type.cpu()
    runs = split_runs(chance > 0, types.diff(prepend=types[:1]) != 0)
    runs = select(runs, voiced.cpu()[(runs.start + runs.stop) // 2])
    columns = (*runs, chance[runs.start], types[runs.start])
    return tuple(
        HeardSlide(start * hop_s, stop * hop_s, round(sure, 3), SLIDE_TYPES[int(slide_type)])
        for start, stop, sure, slide_type in zip(*(x.tolist() for x in columns), strict=True)
    )


def _slides_of(changes: NoteChanges, scores: SlideScores) -> _Slides:
    """Each change's likeliest slide type that fits its interval, with its likeliest times."""
    interval_st = (changes.to_midi - changes.from_midi).abs()
    room_st = interval_st - _LEAST_JUMP_ST
    sides = room_st.new_tensor([0 if name == "continuous" else len(name) for name in SLIDE_TYPES])
    fits = (sides == 0) | (sides <= room_st[:, None])
    slide_type = scores.types.masked_fill(~fits, -torch.inf).argmax(-1)
    continuous = slide_type == SLIDE_TYPES.index("continuous")
    leaves = (slide_type != SLIDE_TYPES.index("L"))[:, None]
    arrives = (slide_type != SLIDE_TYPES.index("B"))[:, None]
    slides = torch.cat((leaves, arrives), 1)
    slid_st = scores.slid_st.to(interval_st).clamp(min=1) * slides
    slid_st = slid_st * (room_st / slid_st.sum(-1)).clamp(max=1)[:, None]
    slid_st = (interval_st[:, None] / 2).where(continuous[:, None], slid_st)

    start, middle, end = 2 * (first_frame(changes) + _expected_frames(scores.times).T)
    earliest, latest = 2 * changes.earliest + 1, 2 * changes.latest - 1
    middle = middle.clamp(earliest + _LEAST_SIDE_FRAMES, latest - _LEAST_SIDE_FRAMES)
    start = start.clamp(earliest, middle - _LEAST_SIDE_FRAMES).where(leaves[:, 0], middle - 1)
    end = end.clamp(middle + _LEAST_SIDE_FRAMES, latest).where(arrives[:, 0], middle + 1)
    start, middle, end = (x.to(interval_st) for x in (start, middle, end))
    out_st, in_st = slid_st.T
    return _Slides(
        start, middle, end, changes.from_midi, changes.to_midi, out_st, in_st, slide_type
    )


def _goes_by_steps(
    pitch_midi: Tensor, voiced: Tensor, changes: NoteChanges, slides: _Slides
) -> Tensor:
    """Whether the tracked curve has a run of short notes there, which a drawn slide would erase."""
    start = (slides.start.long() - _MARGIN_FRAMES).maximum(2 * changes.earliest)
    stop = (slides.end.long() + _MARGIN_FRAMES).minimum(2 * changes.latest)
    offset = changes.row * voiced.shape[1]
    held_midi = hold_over_gaps(pitch_midi, voiced).flatten()
    return is_run_of_notes(held_midi, voiced.flatten(), Runs(offset + start, offset + stop), HOP_S)


def _expected_frames(logits: Tensor) -> Tensor:
    """The mean around the likeliest frame, which a second peak far away does not affect."""
    chance, frames = logits.softmax(-1), torch.arange(logits.shape[-1], device=logits.device)
    best = avg_pool1d(chance, 5, 1, 2).argmax(-1, keepdim=True)
    near = chance * ((frames - best).abs() <= _PEAK_FRAMES)
    return (near * frames).sum(-1) / near.sum(-1)


def _pitch_of(slides: _Slides, frames: Tensor) -> Tensor:
    """Where each slide is at its frame: it leaves a note gently, and settles on the next."""
    leaving = ((frames - slides.start) / (slides.middle - slides.start)).clamp(0, 1)
    arriving = ((slides.end - frames) / (slides.end - slides.middle)).clamp(0, 1)
    direction = (slides.to_midi - slides.from_midi).sign()
    return torch.where(
        frames < slides.middle,
        slides.from_midi + direction * slides.out_st * leaving**_EASING,
        slides.to_midi - direction * slides.in_st * arriving**_EASING,
    )


def _mark_and_draw_slides(
    frames: Frames, changes: NoteChanges, slides: _Slides, chance: Tensor
) -> Frames:
    """Mark each slide on its frames, and draw its pitch unless the curve already shows it."""
    first = (slides.start.long() - _REACH_FRAMES).maximum(2 * changes.earliest + 1)
    stop = (slides.end.long() + _REACH_FRAMES).minimum(2 * changes.latest)
    frame, owner = frames_of_runs(Runs(first, stop))
    at, own = (changes.row[owner], frame), _Slides(*(field[owner] for field in slides))
    voiced = frames.f0_hz[at] > 0
    tracked_midi, heard_midi = hz_to_midi(frames.f0_hz[at].clamp(min=1)), _pitch_of(own, frame)
    inside = (frame >= own.start.floor()) & (frame <= own.end.ceil())

    def total(values: Tensor) -> Tensor:
        return torch.zeros_like(chance).index_add(0, owner, values.to(chance))[owner]

    missed = ~_is_shown(own, tracked_midi, heard_midi, lambda mask: total(mask & inside))
    # The drawn slide starts and ends on the tracked curve, wherever a vibrato has taken that.
    error_st = tracked_midi - heard_midi
    astray = error_st.abs() > _ASTRAY_ST
    edges = (own.start.floor(), own.end.ceil())
    start_st, end_st = (total(error_st * ((frame == edge) & ~astray)) for edge in edges)
    along = ((frame - own.start) / (own.end - own.start)).clamp(0, 1)
    heard_midi = heard_midi + start_st * (1 - along) ** 3 + end_st * along**3
    # Beside the slide, only a curve that is on the wrong one of the two notes, or lost, is mended.
    low_midi, high_midi = own.from_midi.minimum(own.to_midi), own.from_midi.maximum(own.to_midi)
    beyond_st = (low_midi - tracked_midi).maximum(tracked_midi - high_midi)
    is_wrong = astray & ((beyond_st < _NOTE_REACH_ST) | (beyond_st > _LOST_ST))
    drawn = missed & (inside | is_wrong) | (inside & ~voiced)
    region = (frame >= own.start - _MARGIN_FRAMES) & (frame <= own.end + _MARGIN_FRAMES)

    def with_values(field: Tensor, values: Tensor, where: Tensor) -> Tensor:
        return field.index_put(at, values.to(field).where(where, field[at]))

    return frames._replace(
        drawn_hz=with_values(frames.drawn_hz, midi_to_hz(heard_midi), drawn),
        slide_chance=with_values(frames.slide_chance, chance[owner], region),
        slide_type=with_values(frames.slide_type, own.slide_type, region),
    )


def _is_shown(
    own: _Slides, tracked_midi: Tensor, heard_midi: Tensor, count: Callable[[Tensor], Tensor]
) -> Tensor:
    """Whether the tracked curve passes through the pitches that were slid, and not the others.

    ``count`` gives each frame the number of its slide's frames that a mask is true on.
    """
    interval_st = (own.to_midi - own.from_midi).abs()
    reach_st = (interval_st / 5).clamp(max=_NOTE_REACH_ST)
    tracked_st, heard_st = (
        (pitch_midi - own.from_midi) * (own.to_midi - own.from_midi).sign()
        for pitch_midi in (tracked_midi, heard_midi)
    )

    def frames_between(travel_st: Tensor, low_st: Tensor, high_st: Tensor) -> Tensor:
        return count((travel_st > low_st) & (travel_st < high_st))

    jump_st = (own.out_st + 2 * _NOTE_REACH_ST, interval_st - own.in_st - 2 * _NOTE_REACH_ST)
    shown = frames_between(tracked_st, *jump_st) <= _MOST_JUMPING_FRAMES
    out_st = (reach_st, own.out_st + reach_st)
    in_st = (interval_st - own.in_st - reach_st, interval_st - reach_st)
    for side in (out_st, in_st):
        shown &= frames_between(tracked_st, *side) >= _SHOWN_SHARE * frames_between(heard_st, *side)

    # An unbroken curve may take a continuous slide in a shape of its own, as a singer's often does.
    is_unbroken = count(pad(tracked_st.diff().abs() > _LEAP_ST, (1, 0))) == 0
    whole = (reach_st, interval_st - reach_st)
    glides = frames_between(tracked_st, *whole) >= _GLIDING_SHARE * frames_between(heard_st, *whole)
    shown |= is_unbroken & glides & (own.slide_type == SLIDE_TYPES.index("continuous"))
    is_lost = (tracked_st < -_LOST_ST) | (tracked_st > interval_st + _LOST_ST)
    return shown & (count(is_lost) <= 2)
