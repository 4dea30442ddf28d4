"""The best way through a score for a series of observations, by the Viterbi algorithm.

The score is a row of chords with a *gate* before each, and one after the last. A performance plays
the chord at its gate, misses it, leaps to another gate as a sign asks, or leaves the score. While
it is away it may hear anything and drift to later gates, and it may come back at any gate. It
may also start again a little earlier, or go on in another key, which is another copy of the row.

Gains and costs are log-likelihood ratios against "this is not the score", so being away gains 0.
"""

from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ava_torch.ops.compiled import Array, compiled

AWAY = -1
NEVER = -1e30

_LEAP_COST = 1.5
_DRIFT_COST = 0.15
_JUMP_COST = 14.0
KEY_CHANGE_COST = 6.0
_MOST_CELLS = 2**26
_BLOCK_ROWS = 512

# How a gate was reached, in two bits; how it was reached while away, in the next two; whether
# the observation started the chord; and whether a return was a restart.
_PLAYED, _MISSED, _RETURNED, _LEAPT = range(4)
_WAITED, _LEFT, _DRIFTED, _JUMPED = range(4)
_STARTED, _RESTARTED = 16, 32


class Gates(NamedTuple):
    """A score's chords, and what it costs to do anything but play them in order.

    Attributes:
        kind: ``(chords,)``. Chords of one kind sound alike, and share a column of the gains.
        miss, drift: ``(chords,)``: the cost of passing one, on the score and away from it.
        leave, come_back: ``(chords + 1,)``.
        leaps: ``(leaps, 2)``, from gate to gate.
        leap_cost: ``(leaps,)``.
    """

    kind: Array
    miss: Array
    leave: Array
    come_back: Array
    leaps: Array
    leap_cost: Array
    drift: Array

    @classmethod
    def of(cls, kind: Array, miss: Array, leave: Array, come_back: Array, leaps: Array) -> "Gates":
        costs = np.full(len(leaps), _LEAP_COST), np.full(len(kind), _DRIFT_COST)
        return cls(kind, miss, leave, come_back, leaps, *costs)

    def in_keys(self, count: int) -> "Gates":
        """A copy for each key, with kinds of its own, and with leaps between the copies' gates.

        A chord that can be neither played nor passed stands between two copies. It has the last
        kind of all, whose gains must be `NEVER`.
        """
        size, kinds = len(self.leave), self.kind.max() + 1
        kind = [np.append(self.kind + key * kinds, count * kinds) for key in range(count)]
        miss, drift = (np.tile(np.append(c, -NEVER), count)[:-1] for c in (self.miss, self.drift))
        gates = np.arange(size)[:, None]
        written = [self.leaps + size * key for key in range(count)]
        changes = [gates + size * np.array(keys) for keys in permutations(range(count), 2)]
        costs = np.tile(self.leap_cost, count), np.full(size * len(changes), KEY_CHANGE_COST)
        return Gates(
            kind=np.concatenate(kind)[:-1],
            miss=miss,
            leave=np.tile(self.leave, count),
            come_back=np.tile(self.come_back, count),
            leaps=np.concatenate(written + changes),
            leap_cost=np.concatenate(costs),
            drift=drift,
        )


class Gains(NamedTuple):
    """``(observations, kinds)``: the gain if an observation starts a chord, or goes on with it.

    Attributes:
        miss_share: ``(observations,)``: how much of its cost a chord has if it is missed just
            before this one.
        restart: ``(observations,)``: the cost of going back just before this one, to which the
            drift over the chords between is added.
    """

    start: Array
    stay: Array
    miss_share: Array
    restart: Array


class Trail(NamedTuple):
    """For each observation, what the best way makes of it.

    Attributes:
        chord: Its chord, or `AWAY`.
        starts: Whether it starts that chord.
        returns: Whether it is the first after a time away, however short.
        gain: What it adds to the total, less the cost of any chords that were missed before it.
    """

    chord: Array
    starts: Array
    returns: Array
    gain: Array

    def without(self, rows: Array) -> "Trail":
        """The trail with these rows marked as away. The mask must cover whole chords."""
        chord, starts = np.where(rows, AWAY, self.chord), self.starts & ~rows
        returns = starts & (self.returns | np.append(True, chord[:-1] == AWAY))
        return Trail(chord, starts, returns, np.where(rows, 0, self.gain))


def best_trail(gates: Gates, count: int, gains_of: Callable[[slice], Gains]) -> Trail:
    """Decode ``count`` observations, whose gains are asked for a block at a time.

    To save memory, only the last blocks keep their back pointers. Earlier blocks are computed again
    on the way back.
    """
    size = len(gates.kind) + 1
    blocks = [slice(row, min(row + _BLOCK_ROWS, count)) for row in range(0, count, _BLOCK_ROWS)]
    kept_from = len(blocks) - max(1, _MOST_CELLS // (_BLOCK_ROWS * (size + len(gates.leaps))))

    def run(block: slice, scores: Array) -> tuple[Array, ...]:
        rows = block.stop - block.start
        steps = np.zeros((rows, size), np.uint8)
        leapt, best = np.zeros((rows, len(gates.leaps)), np.bool_), np.zeros(rows, np.int64)
        gains = Gains(*(np.ascontiguousarray(gain, np.float64) for gain in gains_of(block)))
        _advance(*gates, *gains, scores, steps, leapt, best)
        return steps, leapt, best

    # Row 0 is being in the chord before each gate, and row 1 being away at the gate.
    scores = np.stack([np.full(size, NEVER), np.zeros(size)])
    checkpoints, pointers = [], {}
    for index, block in enumerate(blocks):
        checkpoints.append(scores.copy())
        found = run(block, scores)
        if index >= kept_from:
            pointers[index] = found
    playing, away = scores[0] - gates.leave, scores[1]
    is_away = bool(away.max() >= playing.max())
    gate = int((away if is_away else playing).argmax())

    starts, returns = np.zeros((2, count), np.bool_)
    trail = Trail(np.full(count, AWAY), starts, returns, np.zeros(count))
    for index, block in reversed(list(enumerate(blocks))):
        steps, leapt, best = pointers.pop(index, None) or run(block, checkpoints[index])
        own = Trail(*(values[block] for values in trail))
        gate, is_away = _trace(gates.miss, gates.leaps, steps, leapt, best, gate, is_away, *own)
        gains, rows = gains_of(block), np.flatnonzero(own.chord != AWAY)
        cells = (rows, gates.kind[own.chord[rows]])
        own.gain[:] *= gains.miss_share
        own.gain[rows] += np.where(own.starts[rows], gains.start[cells], gains.stay[cells])
    return trail


@compiled()
def _advance(
    kind: Array,
    miss: Array,
    leave: Array,
    come_back: Array,
    leaps: Array,
    leap_cost: Array,
    drift: Array,
    start: Array,
    stay: Array,
    miss_share: Array,
    restart: Array,
    scores: Array,
    steps: Array,
    leapt: Array,
    best: Array,
) -> None:
    playing, away = scores[0], scores[1]
    size = len(playing)
    ready, restarted = np.empty(size), np.empty(size)
    for row in range(len(start)):
        step, jump = steps[row], NEVER
        for gate in range(size):
            if playing[gate] - _JUMP_COST > jump:
                jump, best[row] = playing[gate] - _JUMP_COST, gate
        restarted[:], back = NEVER, playing[best[row]] - restart[row]
        for gate in range(best[row] - 1, -1, -1):
            back -= drift[gate]
            if back < jump:
                break
            restarted[gate] = back

        drifted = missed = NEVER
        for gate in range(size):
            gone, how_gone = away[gate], _WAITED
            if playing[gate] - leave[gate] > gone:
                gone, how_gone = playing[gate] - leave[gate], _LEFT
            if drifted > gone:
                gone, how_gone = drifted, _DRIFTED
            if jump > gone:
                gone, how_gone = jump, _JUMPED
            here, how = playing[gate], _PLAYED
            if missed > here:
                here, how = missed, _MISSED
            if gone - come_back[gate] > here:
                here, how = gone - come_back[gate], _RETURNED
            if restarted[gate] - come_back[gate] > here:
                here, how = restarted[gate] - come_back[gate], _RETURNED + _RESTARTED
            away[gate], ready[gate], step[gate] = gone, here, how + 4 * how_gone
            if gate < size - 1:
                drifted, missed = gone - drift[gate], here - miss_share[row] * miss[gate]

        for leap in range(len(leaps)):
            gate, here, how = leaps[leap, 1], ready[leaps[leap, 0]] - leap_cost[leap], _LEAPT
            leapt[row, leap] = here > ready[gate]
            while gate < size and here > ready[gate]:
                ready[gate], step[gate] = here, (step[gate] & 12) + how
                here, how = here - miss_share[row] * miss[min(gate, size - 2)], _MISSED
                gate += 1

        for chord in range(size - 1):
            started = ready[chord] + start[row, kind[chord]]
            stayed = playing[chord + 1] + stay[row, kind[chord]]
            playing[chord + 1] = max(started, stayed)
            step[chord + 1] += _STARTED if started > stayed else 0


def _trace(
    miss: Array,
    leaps: Array,
    steps: Array,
    leapt: Array,
    best: Array,
    gate: int,
    is_away: bool,
    chord: Array,
    starts: Array,
    returns: Array,
    gain: Array,
) -> tuple[int, bool]:
    """Fill in a block of the trail from its last row, and give the state before its first."""
    for row in reversed(range(len(steps))):
        step = steps[row]
        if not is_away:
            chord[row] = gate - 1
            if not step[gate] & _STARTED:
                continue
            starts[row], gate = True, gate - 1
            while (how := step[gate] & 3) in (_MISSED, _LEAPT):
                if how == _MISSED:
                    gate -= 1
                    gain[row] -= miss[gate]
                else:
                    gate = int(leaps[leapt[row] & (leaps[:, 1] == gate)][-1, 0])
            is_away = returns[row] = how == _RETURNED
            if step[gate] & _RESTARTED:
                gate, is_away = int(best[row]), False
        if is_away:
            while (how := step[gate] >> 2 & 3) == _DRIFTED:
                gate -= 1
            is_away = bool(how == _WAITED)
            gate = int(best[row]) if how == _JUMPED else gate
    return gate, is_away
