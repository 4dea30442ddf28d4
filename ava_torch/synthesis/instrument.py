"""A learned instrument, in the manner of DDSP: harmonics through a body, bow noise, and a room.

Every weight is a level in tens of decibels, on a table over frequency, harmonic number or pitch, so
the whole can be plotted and changed. Beyond its ends each table holds its value.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from ava_torch.core.units import midi_to_hz
from ava_torch.ops.precision import full_precision
from ava_torch.synthesis.harmonic import BLOCK_SAMPLES, USUAL_LEVEL, harmonic_blocks

HARMONICS = 48
_LOWEST_HZ, _OCTAVES = 40.0, 8.5
_BODY_KNOTS, _NOISE_KNOTS, _BROAD_KNOTS = 205, 103, 18
# These cover the lowest 6.3 of those octaves, with one knot for each major third.
_PITCH_KNOTS = 20
_PITCH_SPAN = 6.33 / _OCTAVES
_NOISE_HOP_S = 0.0116
_LONGEST_ROOM_S = 2.0
_NEPERS = math.log(10) / 2  # The nepers in a weight of 1, which is 10 dB.


class Instrument(nn.Module):
    """Sound from pitch and loudness, with gradients to both and to its weights.

    Args:
        room: Whether it is heard in a room of its own.

    Attributes:
        body: The gain at each frequency, 24 knots to the octave. A vibrato sweeps through it.
        string: The level of each harmonic at each pitch.
        brightness, noise_brightness: What each broad band gains for 10 dB of loudness.
        noise, rest_noise: The bow's noise at each frequency, and what sounds where no pitch does.
        noise_by_pitch: How the noise's broad bands change with the pitch.
        skirts: How much the noise in each broad band gathers around the harmonics.
        room: The reflections' level, and the logarithm of their decay time, or ``None``.

    Examples:
        >>> instrument = Instrument()
        >>> audio = instrument(torch.full((20,), 69.0), torch.full((20,), 0.1), 0.01, 16000)
        >>> audio.shape, audio.requires_grad
        (torch.Size([3200]), True)
    """

    def __init__(self, room: bool = False) -> None:
        super().__init__()
        rolloff = -2.2 * torch.arange(1, HARMONICS + 1).log10()
        self.string = nn.Parameter(rolloff.repeat(_PITCH_KNOTS, 1))
        self.body = nn.Parameter(torch.zeros(_BODY_KNOTS))
        self.noise, self.rest_noise = (
            nn.Parameter(torch.linspace(-1.5, -4, _NOISE_KNOTS)) for _ in range(2)
        )
        self.brightness, self.noise_brightness, self.skirts = (
            nn.Parameter(torch.zeros(_BROAD_KNOTS)) for _ in range(3)
        )
        self.noise_by_pitch = nn.Parameter(torch.zeros(_PITCH_KNOTS, _BROAD_KNOTS))
        self.room = nn.Parameter(torch.tensor([-1.0, 0.0])) if room else None

    @full_precision
    def forward(
        self,
        pitch_midi: Tensor,
        level: Tensor,
        hop_s: float,
        sample_rate: int,
        rest_level: Tensor | None = None,
    ) -> Tensor:
        """Audio ``(..., samples)``, as from `harmonic_tone`. A level of 0.12 is a usual one.

        ``rest_level`` is the RMS amplitude ``(..., frames)`` of sound that has no pitch.
        """
        blocks = self.blocks(pitch_midi, level, hop_s, sample_rate, rest_level)
        dry = torch.cat([pitch_midi[..., :0], *blocks], -1)
        return dry if self.room is None else self.in_room(dry, sample_rate)[..., : dry.shape[-1]]

    def blocks(
        self,
        pitch_midi: Tensor,
        level: Tensor,
        hop_s: float,
        sample_rate: int,
        rest_level: Tensor | None = None,
        seed: int = 0,
    ) -> Iterator[Tensor]:
        """Like `forward`, but without the room and in blocks."""
        hop = min(2 ** round(math.log2(_NOISE_HOP_S * sample_rate)), BLOCK_SAMPLES)
        window = torch.hann_window(2 * hop, device=level.device, dtype=level.dtype).sqrt()
        rest_level = torch.zeros_like(level) if rest_level is None else rest_level
        bins_hz = torch.fft.rfftfreq(2 * hop, 1 / sample_rate).to(level)
        generator = torch.Generator().manual_seed(seed)
        tail = level.new_zeros(*level.shape[:-1], 1, hop)
        tones = harmonic_blocks(pitch_midi, level, hop_s, sample_rate, self.spectrum)
        for number, tone in enumerate(tones):
            count = math.ceil(tone.shape[-1] / hop)
            centres = number * BLOCK_SAMPLES + hop * torch.arange(1, count + 1)
            frames = (centres.double() / (hop_s * sample_rate)).round().long().to(level.device)
            frames = frames.clamp(max=level.shape[-1] - 1)
            gains = self._noise(
                pitch_midi[..., frames], level[..., frames], rest_level[..., frames], bins_hz
            )
            phase = math.tau * torch.rand(gains.shape, generator=generator).to(gains)
            grains = torch.fft.irfft(torch.polar(gains, phase), norm="forward") * window
            halves = torch.cat((tail, grains[..., hop:]), -2)
            noise, tail = (halves[..., :-1, :] + grains[..., :hop]).flatten(-2), halves[..., -1:, :]
            yield tone + noise[..., : tone.shape[-1]]

    def spectrum(self, f0_hz: Tensor, level: Tensor) -> Tensor:
        """The harmonics ``(..., HARMONICS)`` of a tone with an RMS of 1."""
        place = _table_position(
            f0_hz[..., None] * torch.arange(1, HARMONICS + 1, device=f0_hz.device)
        )
        levels = _interpolate_table(
            self.string, _table_position(f0_hz) / _PITCH_SPAN
        ) + _interpolate_table(self.body, place)
        levels = levels + _loudness(level) * _interpolate_table(self.brightness, place)
        return math.sqrt(2) * ((2 * _NEPERS * levels).log_softmax(-1) / 2).exp()

    def in_room(self, dry: Tensor, sample_rate: int) -> Tensor:
        """``(..., samples)`` with its reflections, which make it longer."""
        if self.room is None:
            return dry
        times_s = torch.arange(round(_LONGEST_ROOM_S * sample_rate)).to(dry) / sample_rate
        noise = torch.randn(len(times_s), generator=torch.Generator().manual_seed(0)).to(dry)
        tail = noise * torch.exp(-6.9 * times_s / self.room[1].exp()) * (times_s > 0.01)
        response = (times_s == 0) + tail / tail.norm() * (_NEPERS * self.room[0]).exp()
        length = dry.shape[-1] + len(response) - 1
        size = 1 << length.bit_length()
        spectrum = torch.fft.rfft(dry, size) * torch.fft.rfft(response / response.norm(), size)
        return torch.fft.irfft(spectrum, size)[..., :length]

    def _noise(
        self, pitch_midi: Tensor, level: Tensor, rest_level: Tensor, bins_hz: Tensor
    ) -> Tensor:
        """Each bin's amplitude ``(..., frames, bins)``. A weight is the power in a kilohertz."""
        f0_hz, place = midi_to_hz(pitch_midi), _table_position(bins_hz)
        by_pitch = _interpolate_table(
            self.noise_by_pitch, _table_position(f0_hz) / _PITCH_SPAN
        ).movedim(-1, 0)
        levels = _interpolate_table(self.noise, place) + _interpolate_table(
            by_pitch, place
        ).movedim(0, -1)
        levels = levels + _loudness(level) * _interpolate_table(self.noise_brightness, place)
        near_harmonic = torch.cos(math.tau * bins_hz / f0_hz[..., None])
        levels = levels + _interpolate_table(self.skirts, place) * near_harmonic
        bowed = level[..., None] * (_NEPERS * levels).exp()
        resting = (
            rest_level[..., None] * (_NEPERS * _interpolate_table(self.rest_noise, place)).exp()
        )
        # The tables have no data beyond their ends, so the noise fades out there.
        band = (bins_hz > _LOWEST_HZ / 2) / (1 + (bins_hz / 14000) ** 6)
        return (bowed + resting) * band * (bins_hz[1] / 2000).sqrt()


def _table_position(frequency_hz: Tensor) -> Tensor:
    """A frequency's position in the tables, from 0 to 1."""
    return (frequency_hz.clamp(min=_LOWEST_HZ) / _LOWEST_HZ).log2() / _OCTAVES


def _interpolate_table(table: Tensor, place: Tensor) -> Tensor:
    """Interpolate a table's rows at these positions, giving ``(*place.shape, ...)``."""
    position = place.clamp(0, 1) * (len(table) - 1)
    below = position.long().clamp(max=len(table) - 2)
    along = (position - below).view(*place.shape, *[1] * (table.ndim - 1))
    table = table.to(place.dtype)
    return table[below].lerp(table[below + 1], along)


def _loudness(level: Tensor) -> Tensor:
    """The level in tens of decibels above the usual one, limited to the range of recordings."""
    return (2 * (level / USUAL_LEVEL + 1e-4).log10()).clamp(-2.5, 1.2)[..., None]
