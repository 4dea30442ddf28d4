"""What a synthesiser knows of a whole port: its tuning, its MPE zones and which parts are drums."""

from collections import defaultdict
from dataclasses import dataclass, field

from ava_torch.io.midi import controls as cc
from ava_torch.io.midi.smf import PROGRAM, Event
from ava_torch.score.model import DRUM_CHANNEL

ZONE_MEMBERS = {0: range(1, 16), 15: range(14, -1, -1)}
"""For each master channel, the channels that its MPE zone may use, nearest first."""

_GM2_DRUM_BANK, _GM2_MELODY_BANK, _XG_DRUM_BANKS = 120, 121, (126, 127)
_GS_CHANNELS = (9, *range(9), *range(10, 16))  # Roland counts its parts from the drums.


@dataclass
class PortState:
    """The state of one port.

    ``zones`` maps each channel of an MPE zone, including its master, to the master channel.
    """

    channels: dict[int, cc.ChannelState] = field(
        default_factory=lambda: defaultdict(cc.ChannelState)
    )
    zones: dict[int, int] = field(default_factory=dict)
    fine_st: float = 0.0
    coarse_st: float = 0.0
    is_gs: bool = False
    declared_drums: dict[int, bool] = field(default_factory=dict)
    programmed: list[int] = field(default_factory=list)  # The latest to get a program comes first.

    def receive(self, event: Event) -> None:
        if (number := event.channel) is None:
            self._receive_sysex(event.data)
            return
        state = self.channels[number]
        before = state.parameters.get(cc.BEND_RANGE)
        state.receive(event)
        if event.kind == PROGRAM:
            self.programmed = [number, *(other for other in self.programmed if other != number)]
        if (zone := state.parameters.pop(cc.MPE_ZONE, None)) and number in ZONE_MEMBERS:
            self.zones = {c: master for c, master in self.zones.items() if master != number}
            members = ZONE_MEMBERS[number][: zone[0]]
            self.zones |= dict.fromkeys((number, *members) if members else (), number)
            self._share_range(number, (cc.MPE_RANGE_ST, 0))
        elif self.zones.get(number, number) != number and state.parameters[cc.BEND_RANGE] != before:
            self._share_range(self.zones[number], state.parameters[cc.BEND_RANGE])

    def members(self, master: int) -> list[int]:
        return [number for number, own in self.zones.items() if own == master != number]

    def heard_by(self, number: int) -> list[cc.ChannelState]:
        """The channels whose wheel and pedal act on this one's notes: itself, and its zone's
        master.
        """
        return [self.channels[c] for c in {number, self.zones.get(number, number)}]

    def program_of(self, number: int) -> int:
        """A channel's program. A zone's member uses its master's, unless it got its own later."""
        heard = (number, self.zones.get(number))
        return self.channels[next((c for c in self.programmed if c in heard), number)].program

    def is_drums(self, number: int) -> bool:
        bank = self.channels[number].bank
        if number in self.declared_drums:
            return self.declared_drums[number]
        if bank == _GM2_DRUM_BANK or (bank in _XG_DRUM_BANKS and not self.is_gs):
            return True
        return number == DRUM_CHANNEL and bank != _GM2_MELODY_BANK and number not in self.zones

    def _share_range(self, master: int, value: tuple[int, int]) -> None:
        """A bend range that is sent to one member holds for all."""
        for member in self.members(master):
            self.channels[member].parameters[cc.BEND_RANGE] = value

    def _receive_sysex(self, data: bytes) -> None:
        match list(data):
            case [0xF0, 0x7F, _, 4, 3, low, high, *_]:
                self.fine_st = cc.centred(high, low) / cc.BEND_CENTRE
            case [0xF0, 0x7F, _, 4, 4, _, high, *_]:
                self.coarse_st = high - 64
            case [0xF0, 0x41, _, 0x42, 0x12, 0x40, 0, 0x7F, *_]:  # GS reset
                self.is_gs = True
            case [0xF0, 0x41, _, 0x42, 0x12, 0x40, part, 0x15, kit, *_] if part >> 4 == 1:
                self.declared_drums[_GS_CHANNELS[part & 15]] = kit > 0
            case [0xF0, 0x43, _, 0x4C, 8, part, 7, mode, *_]:  # XG part mode
                self.declared_drums[part] = mode > 0
