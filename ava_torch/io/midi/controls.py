"""Controller numbers, and what a synthesiser makes of them."""

from dataclasses import dataclass, field

from ava_torch.io.midi import smf
from ava_torch.io.midi.smf import Event

BANK, BREATH, VOLUME, PAN, EXPRESSION, BANK_FINE = 0, 2, 7, 10, 11, 32
DATA_ENTRY, DATA_ENTRY_FINE, SUSTAIN = 6, 38, 64
NRPN_FINE, NRPN, RPN_FINE, RPN = 98, 99, 100, 101
ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 120, 121, 123
BEND_RANGE, FINE_TUNING, COARSE_TUNING, MPE_ZONE = (0, 0), (0, 1), (0, 2), (0, 6)
NO_PARAMETER = (127, 127)
MPE_RANGE_ST = 48
BEND_CENTRE = 8192
DB_PER_DECADE = 40
"""General MIDI's law for velocity, volume and expression: the amplitude goes with the square."""


@dataclass
class ChannelState:
    """What a synthesiser remembers of one channel."""

    program: int = 0
    bank: int = 0
    wheel: int = 0
    pedal: bool = False
    selected: tuple[int, int] = NO_PARAMETER
    parameters: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)

    @property
    def bend_st(self) -> float:
        semitones, cents = self.parameters.get(BEND_RANGE, (2, 0))
        return self.wheel / BEND_CENTRE * (semitones + cents / 100)

    @property
    def tuning_st(self) -> float:
        high, low = self.parameters.get(FINE_TUNING, (64, 0))
        coarse, _ = self.parameters.get(COARSE_TUNING, (64, 0))
        return coarse - 64 + centred(high, low) / BEND_CENTRE

    def receive(self, event: Event) -> None:
        if event.kind == smf.PROGRAM:
            self.program = event.data[1]
        elif event.kind == smf.BEND:
            self.wheel = centred(event.data[2], event.data[1])
        elif event.kind == smf.CONTROL:
            self._control(event.data[1], event.data[2])

    def _control(self, number: int, value: int) -> None:
        if number == BANK:
            self.bank = value
        elif number == RPN:
            self.selected = (value, self.selected[1])
        elif number == RPN_FINE:
            self.selected = (self.selected[0], value)
        elif number in (NRPN, NRPN_FINE):
            self.selected = NO_PARAMETER
        elif number == DATA_ENTRY:
            self.parameters[self.selected] = (value, 0)
        elif number == DATA_ENTRY_FINE and self.selected in self.parameters:
            self.parameters[self.selected] = (self.parameters[self.selected][0], value)
        elif number == SUSTAIN:
            self.pedal = value >= 64
        elif number == RESET_CONTROLLERS:
            self.wheel, self.pedal, self.selected = 0, False, NO_PARAMETER


def centred(high: int, low: int) -> int:
    """A 14-bit value, counted from its middle."""
    return (high << 7 | low) - BEND_CENTRE
