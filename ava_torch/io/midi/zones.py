"""Choose the channels of the MPE zone in a file that we write, and its master's events."""

import logging
from collections.abc import Iterable, Sequence

from ava_torch.io.midi import controls as cc
from ava_torch.io.midi import smf
from ava_torch.io.midi.channels import NoChannelError
from ava_torch.io.midi.port import ZONE_MEMBERS
from ava_torch.io.midi.smf import Event

_LOG = logging.getLogger(__name__)
_AMPLE_MEMBERS = 4
# Under MPE these belong to the whole zone, as the program does (MPE 2.3.1 and 2.3.3).
_ZONE_CONTROLS = (cc.BANK, cc.BANK_FINE, cc.VOLUME, cc.PAN, cc.EXPRESSION, cc.SUSTAIN)
_ONE_INSTRUMENT_A_ZONE = (
    "the parts differ in instrument, volume or pedal, and an MPE synthesiser has one of each "
    "for all of them. To keep them apart, write a file for each part with --track."
)


def free_zone(taken: set[int], declared: Iterable[int]) -> tuple[int, range]:
    """The master and the members of a zone that avoids the channels on which other parts play."""
    zones = {
        master: members[: next((i for i, c in enumerate(members) if c in taken), 15)]
        for master, members in ZONE_MEMBERS.items()
        if master not in taken
    }
    zones = {master: zones[master] for master in declared if master in zones} or zones
    # Every MPE synthesiser has the lower zone, so it wins if it is large enough.
    master = max(zones, key=lambda master: min(len(zones[master]), _AMPLE_MEMBERS), default=None)
    if master is None:
        raise NoChannelError
    return master, zones[master]


def is_for_zone(event: Event) -> bool:
    is_control = event.kind == smf.CONTROL
    return event.kind == smf.PROGRAM or (is_control and event.data[1] in _ZONE_CONTROLS)


def master_events(parts: Sequence[Sequence[Event]]) -> set[Event]:
    """The program, pedal and volume events for the zone's master, from those of its parts.

    The events must already be on the master channel. If the parts differ, the first part's events
    are used. Its pedal is left out if it would sustain the other parts' notes.
    """
    first, *others = ({event for event in part if is_for_zone(event)} for part in parts)
    if any(other != first for other in others):
        _LOG.warning(_ONE_INSTRUMENT_A_ZONE)
    if any(_pedalling(other) != _pedalling(first) for other in others):
        return first - _pedalling(first)
    return first


def _pedalling(events: Iterable[Event]) -> set[Event]:
    return {event for event in events if event.kind == smf.CONTROL and event.data[1] == cc.SUSTAIN}
