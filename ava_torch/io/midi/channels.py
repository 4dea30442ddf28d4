"""Which channel plays which note, given that a bend moves every note of its channel."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

RELEASE_S = 0.25
"""How long a synthesiser's note is taken to ring after its end."""
UNHEARD_ST = 0.5
"""How far the bend may jump under a note that is dying away."""


class Request(NamedTuple):
    """A note that needs a channel. Its *home* is the channel that it has in the score.

    The channel that it gets must have the same program and controllers as its home.
    """

    home: int
    start_s: float
    end_s: float
    first_bend_st: float
    last_bend_st: float


@dataclass(frozen=True)
class Allocation:
    """The channel of each request, and for each spare channel in use, the home that it copies."""

    channels: tuple[int, ...]
    copies: dict[int, int]


class NoChannelError(Exception):
    """A note cannot be bent on its own channel, and no other channel is free."""


def allocate(
    requests: Sequence[Request],
    setups: Mapping[int, Hashable],
    owned: Iterable[int],
    spare: Sequence[int],
    *,
    rotate: bool,
) -> Allocation:
    """Give notes that sound together different channels, as far as the channels go.

    Args:
        requests: In order of start.
        setups: Each home's program and controllers. Homes with equal set-ups share channels.
        owned: The homes that are free to be bent.
        spare: Unused channels, the best first.
        rotate: Take the channel that has been idle longest, as MPE does, rather than the first.
    """
    groups: dict[Hashable, list[Request]] = defaultdict(list)
    for request in requests:
        groups[setups[request.home]].append(request)
    pools = {setup: [home for home in owned if setups[home] == setup] for setup in groups}
    voices = {setup: _polyphony(group) for setup, group in groups.items()}
    copies = {}
    for channel in spare:
        # A spare channel goes first to a set-up that has none, and then to the set-up that lacks
        # the most channels for its simultaneous notes.
        setup = min(pools, key=lambda s: (bool(pools[s]), len(pools[s]) - voices[s]))
        pools[setup].append(channel)
        copies[channel] = groups[setup][0].home
    if not all(pools.values()):
        raise NoChannelError

    latest: dict[int, Request] = {}
    channels = []
    for request in requests:
        pool = pools[setups[request.home]]
        if not rotate and request.home in pool:
            pool = [request.home, *pool]
        calm = (c for c in pool if not rotate and _can_take_without_glitch(latest.get(c), request))
        idlest = min(pool, key=lambda c: latest[c].end_s if c in latest else -1.0)
        channels.append(next(calm, idlest))
        latest[channels[-1]] = request
    return Allocation(tuple(channels), {c: home for c, home in copies.items() if c in latest})


def _can_take_without_glitch(last: Request | None, request: Request) -> bool:
    """Whether a channel can take the request without audibly bending its last note."""
    if last is None or last.end_s + RELEASE_S <= request.start_s:
        return True
    jump_st = abs(request.first_bend_st - last.last_bend_st)
    return last.end_s <= request.start_s and jump_st <= UNHEARD_ST


def _polyphony(requests: Iterable[Request]) -> int:
    ends_s: list[float] = []
    for request in requests:
        if ends_s and ends_s[0] <= request.start_s:
            heapq.heappop(ends_s)
        heapq.heappush(ends_s, request.end_s)
    return len(ends_s)
