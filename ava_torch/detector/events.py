"""From a decoded path to regions on the curve's clock."""

import numpy as np

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Region
from ava_torch.detector.decode import Path, Rule
from ava_torch.detector.features import PitchChange
from ava_torch.detector.grid import FRAME_S

_NEW_NOTE_JUMP_ST = 1.5  # More than a vibrato moves across a dropout.
_LONGEST_BLUR_S = 0.2


def events_of(path: Path, motion: PitchChange, curve: PitchCurve, rule: Rule) -> tuple[Region, ...]:
    """Each run of a state other than 0. Its confidence is that state's mean probability."""
    state, probability = (field.numpy() for field in path)
    glide, jump = (field[0].cpu().numpy() for field in motion)
    if rule.new_note_st:
        # A new note ends the event, but a tracker's slip by an octave does not.
        beyond_octaves = np.abs(jump - 12 * (jump / 12).round())
        state = state * ((np.abs(glide) < rule.new_note_st) & (beyond_octaves < _NEW_NOTE_JUMP_ST))
    start = np.flatnonzero(np.diff(state, prepend=-1))
    frames = np.diff(start, append=len(state))
    confidence = np.add.reduceat(probability, start) / frames
    # Whatever the network says, a rest or a leap alone is not an event: the pitch has to move.
    travelled_st = np.add.reduceat(np.abs(glide), start)
    keep = (state[start] > 0) & (frames * FRAME_S >= rule.shortest_s)
    keep &= travelled_st >= rule.least_travel_st
    if curve.energy is not None:
        keep &= (confidence >= rule.least_from_sound) | (frames * FRAME_S > _LONGEST_BLUR_S)
    edges_s = curve.start_s + (np.stack((start, start + frames), -1) - 0.5) * FRAME_S
    edges_s = edges_s.clip(curve.start_s, curve.end_s)
    return tuple(
        Region(start_s, end_s, confidence=round(belief, 3))
        for (start_s, end_s), belief in zip(
            edges_s[keep].tolist(), confidence[keep].tolist(), strict=True
        )
    )
