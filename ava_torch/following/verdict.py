"""Decide which parts of a soloist's match to accept, since any music fits some notes of any score.

The search judges pitches alone, and it can pick a tune out of other music by passing over the notes
between. In such a false match, other pitches sound between the matched notes, and the notes do not
keep the written rhythm.
"""

import numpy as np
from scipy.ndimage import median_filter

from ava_torch.core.records import Analysis
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.following.route import Chart
from ava_torch.following.search import AWAY, Trail
from ava_torch.ops.compiled import Array
from ava_torch.score.model import Part

# The evidence from three tests of each chord, in the units of `search`, if it passes and if it
# fails.
_ALONE_GAINS, _IN_TIME_GAINS, _IN_ORDER_GAINS = (0.45, -2.0), (0.45, -1.0), (0.0, -0.5)
_LEAST_OWN_SHARE, _MOST_LOG_TEMPO, _ONSET_ERROR_S = 0.7, 0.4, 0.05
_TEMPO_CHORDS = 9
# The cost of starting to accept the trail: at the score's start, elsewhere, and after a cut.
_ACCEPT_AT_START_COST, _ACCEPT_COST, _ACCEPT_AFTER_CUT_COST = 0.5, 7.0, 5.0
_SKIP_COST = 0.6  # For each opening chord that is not accepted, so that it may be held freely.
_ACCEPT_AFTER_RESTART_COST, _RESTART_CHORDS = 1.0, 32
# The cost of rejecting the trail from a point where the search did not leave the score.
_REJECT_COST = 6.0
_NEAR_CHORDS = 4
_REACHES_END_GAIN, _PIN_GAIN = 3.0, 100.0
# A match is accepted if it covers half of both the recording and the score. Otherwise it must cover
# a share of one of them, and the fewer notes are heard, the larger that share is.
_HALF = 0.5
_COUNTS, _LEAST_SHARES = (10, 16, 40, 80), (0.85, 0.5, 0.4, 0.0)


def doubtful_rows(
    chart: Chart, trail: Trail, starts_s: Array, own_s: Array, other_s: Array, pinned: Array
) -> Array:
    """A mask of the trail's rows that lie in a passage which is not to be believed.

    Args:
        own_s, other_s: How long each row sounds at a pitch of its chord, and at any other.
        pinned: A mask of the rows that a person has set.
    """
    rows = np.flatnonzero(trail.starts)
    if not len(rows):
        return trail.starts
    chords, on_score = trail.chord[rows], trail.chord != AWAY
    own_s, other_s = (np.add.reduceat(time_s * on_score, rows) for time_s in (own_s, other_s))
    step = np.diff(chords, prepend=-1)
    is_near = (step > 0) & ((step <= _NEAR_CHORDS) | ~trail.returns[rows])
    evidence = np.where(own_s >= _LEAST_OWN_SHARE * (own_s + other_s), *_ALONE_GAINS)
    evidence += np.where(is_near & (step > 1), *reversed(_IN_ORDER_GAINS))
    quarters = np.array([chart.chords[chord].start for chord in chords])
    evidence[:-1] += _rhythm_evidence(np.diff(starts_s[rows]), np.diff(quarters), is_near[1:])
    evidence += _PIN_GAIN * pinned[rows]
    # Closing bars are played freely, and few performances stop just short of them.
    evidence += _REACHES_END_GAIN * (np.isin(chords + 1, [*chart.last_gates]) & is_near)
    openings = np.array([chart.gate_before_movement(chord) for chord in chords])
    at_start_cost = _ACCEPT_AT_START_COST + _SKIP_COST * (chords - openings) * ~trail.returns[rows]
    entry = np.where(chords - openings < _NEAR_CHORDS, at_start_cost, _ACCEPT_COST)
    returns = trail.returns[rows]
    is_restart = (step <= 0) & (step > -_RESTART_CHORDS)
    after_leap = np.where(is_restart, _ACCEPT_AFTER_RESTART_COST, _ACCEPT_AFTER_CUT_COST)
    going_on = np.where(returns & ~is_near, np.minimum(after_leap, entry), 0)
    leaving = np.where(returns, 0, _REJECT_COST)
    believed = _best_runs(evidence, entry, going_on, leaving)
    return on_score & ~believed[np.cumsum(trail.starts) - 1]


def _rhythm_evidence(taken_s: Array, quarters: Array, is_timed: Array) -> Array:
    evidence = np.zeros(len(taken_s))
    if is_timed.any():
        log_tempo = np.log(quarters[is_timed] / taken_s[is_timed])
        off = log_tempo - median_filter(log_tempo, _TEMPO_CHORDS, mode="mirror")
        off_s = taken_s[is_timed] * np.expm1(off)
        is_in_time = (np.abs(off) < _MOST_LOG_TEMPO) | (np.abs(off_s) < _ONSET_ERROR_S)
        evidence[is_timed] = np.where(is_in_time, *_IN_TIME_GAINS)
    return evidence


def _best_runs(evidence: Array, entry: Array, going_on: Array, leaving: Array) -> Array:
    """The runs of chords with the most evidence, less the costs that are paid before each chord."""
    inside, outside = -np.inf, 0.0
    came_from_inside = []
    for index, own in enumerate(evidence):
        stays, enters = inside - going_on[index], outside - entry[index]
        leaves = inside - leaving[index]
        came_from_inside.append((leaves > outside, stays > enters))
        inside, outside = own + max(stays, enters), max(leaves, outside)
    believed = [inside > outside]
    for by_state in came_from_inside[:0:-1]:
        believed.append(by_state[int(believed[-1])])
    return np.array(believed[::-1])


def check_fit(followed: Analysis, part: Part) -> None:
    """Raise `ScoreMismatch` unless much of the recording, or much of its movement, is matched."""
    assert followed.match is not None
    notes = followed.match.notes
    movements = {passage.movement for passage in followed.match.passages}
    written_count = sum(note.bar.movement in movements for note in part.written)
    heard = sum(note.status == "heard" for note in notes)
    of_score = len({n.id for n in notes if n.status in ("heard", "covered")}) / written_count
    of_recording = heard / len(followed.notes)
    is_whole = min(of_score, of_recording) >= _HALF
    if not is_whole and max(of_score, of_recording) < np.interp(heard, _COUNTS, _LEAST_SHARES):
        raise ScoreMismatch(f"only {of_recording:.0%} of its notes are found in the score")
