"""When not to trust a curve, from what its tracker saw around the line."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import AnalysisWarning
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.signal import SLACK

_MESSAGES = {
    "accompaniment": "the accompaniment is about as loud as the line, which may be lost at times",
    "reverberation": "strong reverberation blurs slides, and makes extents less exact",
    "two_lines": "two lines are about equally loud, and the curve may pass between them",
    "section": "several players in unison, or an echo, blur the line; extents may be too small",
    "speech": "somebody seems to be speaking, and speech is not analysed",
    "pitch_range": "the pitch is at the edge of the range or beyond it; widen --fmin or --fmax",
    "unpitched": "much of the sound has no pitched line in it",
    "not_one_line": "this is not one clean line, which pYIN needs; use --tracker auto",
}
_LOUD_ACCOMPANIMENT_DB = -1.5
# A line with more than this share of the power is clearly louder than its accompaniment.
_MOST_ACCOMPANIED_SHARE = 0.65
_STRONG_REVERBERATION_DB = -4.8
_SECOND_LINE, _SECTION, _SPEECH = 0.4, 0.75, 0.5
_BLOCK_S = 0.25
_REACH_BLOCKS = 6
_JOIN_BLOCKS = 8
_LOUD = 0.15  # A frame is loud above this share of the 90th percentile of the level.
_UNPITCHED_SHARE = 0.75
_EDGE = SLACK**-0.2
# A pitch this far from the usual one is a sibilant, or the overlap of two notes.
_STRAY_RATIO = 2**1.5

Floats = NDArray[np.floating]


def warnings_of(
    curve: PitchCurve, frames: Frames, fmin_hz: float, fmax_hz: float
) -> tuple[AnalysisWarning, ...]:
    """In order of time. ``frames`` are the curve's own, ``(frames,)`` on the CPU."""
    if not curve.frames:
        return ()
    f0_hz, sound, misled = (x.numpy() for x in (frames.f0_hz, frames.sound, frames.misled))
    starts = np.arange(0, curve.frames, max(round(_BLOCK_S / curve.hop_s), 1))
    voiced, learned = curve.voiced.cpu().numpy(), frames.confidence.isfinite().numpy()

    def nearby(
        values: NDArray[Any] | Tensor, where: NDArray[np.bool_], least_s: float, reach: int
    ) -> Floats:
        """Each block's mean with its neighbours, or NaN if they hold too few frames or it holds
        none.
        """
        if not where.any():
            return np.full(len(starts), np.nan)
        values = np.where(where, np.asarray(values), 0)
        own = [np.add.reduceat(x, starts, dtype=float) for x in (values, where)]
        total, count = (np.convolve(x, np.ones(2 * reach + 1))[reach:][: len(x)] for x in own)
        return total / np.where((own[1] > 0) & (count * curve.hop_s >= least_s), count, np.nan)

    heard, pitched = voiced & learned, f0_hz > 0
    loud = sound > _LOUD * np.partition(sound, place := len(sound) * 9 // 10)[place]
    at_edge = (f0_hz > fmax_hz * _EDGE) | (f0_hz < fmin_hz / _EDGE)
    usual_hz = np.median(f0_hz[pitched]) if pitched.any() else 0
    stray = (f0_hz > usual_hz * _STRAY_RATIO) | (f0_hz < usual_hz / _STRAY_RATIO)
    briefly = nearby(at_edge & ~stray, pitched & loud, 0.15, 0)
    others_db = nearby(frames.accompaniment_db, heard, 0.5, _REACH_BLOCKS)
    own_share = (frames.energy / frames.sound.clamp(min=1e-12)).square().clamp(max=1)
    outweighed = nearby(own_share, heard, 0.5, _REACH_BLOCKS) < _MOST_ACCOMPANIED_SHARE
    room_db = nearby(frames.reverberation_db, heard, 0.5, 4 * _REACH_BLOCKS)
    speaking = nearby(frames.speech, loud & learned, 0.5, _REACH_BLOCKS // 2) > _SPEECH
    # A recording with no pitch at all is warned of, however short it is.
    least_s = 1.5 if pitched.any() else 0
    unpitched = nearby(~pitched, loud & (sound > 0), least_s, _REACH_BLOCKS) > _UNPITCHED_SHARE
    found = {
        "accompaniment": (others_db > _LOUD_ACCOMPANIMENT_DB) & outweighed,
        "reverberation": room_db > _STRONG_REVERBERATION_DB,
        "two_lines": nearby(frames.second_line, heard, 0.5, _REACH_BLOCKS // 2) > _SECOND_LINE,
        "section": nearby(frames.section, heard, 0.5, 2 * _REACH_BLOCKS) > _SECTION,
        "speech": speaking,
        "pitch_range": np.fmax(briefly, nearby(at_edge, pitched & loud, 0.6, 2)) > 0.5,
        "unpitched": unpitched & ~speaking,
        "not_one_line": nearby(misled, misled > 0, 0, 0) > 0,
    }
    edges_s = np.append(curve.start_s + starts * curve.hop_s, curve.end_s).round(2).tolist()
    warnings = [
        AnalysisWarning(edges_s[run[0]], edges_s[run[-1] + 1], code=code, message=_MESSAGES[code])
        for code, flagged in found.items()
        if len(blocks := np.flatnonzero(flagged))
        for run in np.split(blocks, np.flatnonzero(np.diff(blocks) > _JOIN_BLOCKS) + 1)
    ]
    return tuple(sorted(warnings, key=lambda warning: warning.start_s))
