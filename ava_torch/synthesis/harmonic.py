"""A differentiable harmonic synthesiser, which by default sounds like a bowed string."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.units import midi_to_hz
from ava_torch.ops.precision import full_precision
from ava_torch.synthesis.expression import smoothstep

BLOCK_SAMPLES = 8192
# A float32 of 8 Hz or more is a whole number of these steps, so integers can sum it exactly.
_STEPS_PER_HZ = 2**20
# Harmonics fade from this share of the Nyquist frequency, to leave room for a vibrato's sidebands.
_FADE_FROM = 0.85
_EDGE_S = 0.012
USUAL_LEVEL = 0.12


@dataclass(frozen=True)
class Resonance:
    """A peak of the instrument's body, ``width_octaves`` wide at half its gain in decibels.

    Examples:
        >>> timbre = Timbre(resonances=(Resonance(880, gain_db=20, width_octaves=0.2),))
        >>> timbre.amplitudes(torch.tensor(440.0)).argmax()  # The second harmonic is loudest.
        tensor(1)
    """

    frequency_hz: float
    gain_db: float
    width_octaves: float


@dataclass(frozen=True)
class Timbre:
    """A string whose harmonic ``k`` has the amplitude ``k ** -rolloff``, heard through a body.

    The body's resonances stay where they are while the pitch moves. Under a vibrato the harmonics
    therefore swell and fade in turn, which is much of what makes a tone sound bowed.

    Examples:
        >>> Timbre(harmonics=1).amplitudes(torch.tensor(440.0))  # A sinusoid with an RMS of 1.
        tensor([1.4142])
    """

    harmonics: int = 32
    rolloff: float = 1.2
    cutoff_hz: float = 4500.0
    resonances: tuple[Resonance, ...] = (
        Resonance(290, 4, 0.4),
        Resonance(500, 6, 0.35),
        Resonance(720, -3, 0.2),
        Resonance(1050, 6, 0.25),
        Resonance(1450, -5, 0.2),
        Resonance(1900, 4, 0.15),
        Resonance(2600, 7, 0.2),
        Resonance(3050, -3, 0.08),
        Resonance(3500, 5, 0.12),
    )

    def amplitudes(self, f0_hz: Tensor) -> Tensor:
        """The harmonics ``(..., harmonics)`` of a tone with an RMS of 1."""
        number = torch.arange(1, self.harmonics + 1, device=f0_hz.device, dtype=f0_hz.dtype)
        frequency_hz = f0_hz[..., None] * number
        octaves = frequency_hz.log2()
        gain_db = -10 * torch.log10(1 + (frequency_hz / self.cutoff_hz) ** 4)
        for peak in self.resonances:
            distance = 2 * (octaves - math.log2(peak.frequency_hz)) / peak.width_octaves
            gain_db = gain_db + peak.gain_db / (1 + distance**2)
        amplitudes = 10 ** (gain_db / 20) * number**-self.rolloff
        return math.sqrt(2) * amplitudes / amplitudes.norm(dim=-1, keepdim=True)

    def spectrum(self, f0_hz: Tensor, _level: Tensor) -> Tensor:
        """The `amplitudes`, which do not depend on the level."""
        return self.amplitudes(f0_hz)


BOWED = Timbre()
Spectrum = Callable[[Tensor, Tensor], Tensor]
"""From pitch in hertz and level ``(...)`` to the harmonics ``(..., harmonics)`` at an RMS of 1."""


@full_precision
def harmonic_tone(
    pitch_midi: Tensor, level: Tensor, hop_s: float, sample_rate: int, timbre: Timbre = BOWED
) -> Tensor:
    """Audio ``(..., samples)`` that lasts ``frames * hop_s``, with gradients to both controls.

    No harmonic reaches the Nyquist frequency. The phase is counted in integers, so it is as exact
    after an hour as at the start, in float32 too.

    Args:
        pitch_midi: ``(..., frames)``; the first frame falls on the first sample.
        level: ``(..., frames)``, the RMS amplitude.
        hop_s: Time between frames.
        sample_rate: In Hz.
        timbre: The levels of the harmonics.

    Returns:
        The samples, ``(..., samples)``.

    Examples:
        >>> tone = harmonic_tone(torch.full((100,), 69.0), torch.full((100,), 0.1), 0.01, 16000)
        >>> len(tone), round(float(tone.std()), 2)
        (16000, 0.1)
    """
    blocks = harmonic_blocks(pitch_midi, level, hop_s, sample_rate, timbre.spectrum)
    return torch.cat([pitch_midi[..., :0], *blocks], -1)


def harmonic_blocks(
    pitch_midi: Tensor, level: Tensor, hop_s: float, sample_rate: int, spectrum: Spectrum
) -> Iterator[Tensor]:
    """`harmonic_tone` in blocks of `BLOCK_SAMPLES`."""
    frames, hop = pitch_midi.shape[-1], hop_s * sample_rate
    samples = round(frames * hop)
    f0_hz = midi_to_hz(pitch_midi)
    oscillator = Oscillator(sample_rate)
    for start in range(0, samples, BLOCK_SAMPLES):
        count = min(BLOCK_SAMPLES, samples - start)
        first = int(start / hop)
        window = slice(max(first - 1, 0), int((start + count) / hop) + 3)
        position = torch.arange(count, device=f0_hz.device, dtype=f0_hz.dtype) / hop
        position = position + (start / hop - window.start)
        amplitudes = spectrum(f0_hz[..., window], level[..., window]) * level[..., window, None]
        number = torch.arange(1, amplitudes.shape[-1] + 1, device=f0_hz.device, dtype=f0_hz.dtype)
        amplitudes = amplitudes * _below_nyquist(f0_hz[..., window], number, sample_rate)
        cycles = oscillator.advance(_between_frames(f0_hz[..., window, None], position)[..., 0])
        # Harmonics that all start in phase would add up to a buzzing spike.
        angle = torch.addcmul(number**2 * 0.37, math.tau * cycles[..., None], number)
        yield (_between_frames(amplitudes, position) * angle.sin()).sum(-1)


class Oscillator:
    """Integrates frequency to phase, block after block, without accumulating rounding errors."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.steps: Tensor | int = 0
        self.remainder: Tensor | float = 0.0

    def advance(self, f0_hz: Tensor) -> Tensor:
        """The phase in cycles, less whole ones, after each of the samples ``(..., samples)``."""
        whole = (f0_hz.detach() * _STEPS_PER_HZ).round()
        cycle = self.sample_rate * _STEPS_PER_HZ
        steps = (self.steps + whole.long().cumsum(-1)) % cycle
        # In float32 this is zero, and is there to carry the gradient.
        remainder = self.remainder + (f0_hz - whole / _STEPS_PER_HZ).cumsum(-1) / self.sample_rate
        self.steps, self.remainder = steps[..., -1:], remainder[..., -1:]
        return steps.to(f0_hz.dtype) / cycle + remainder


def _below_nyquist(f0_hz: Tensor, number: Tensor, sample_rate: int) -> Tensor:
    """A gain that mutes the harmonics which near the Nyquist frequency in a frame or beside it."""
    highest_hz = max_pool1d(f0_hz.reshape(-1, 1, f0_hz.shape[-1]), 3, 1, 1).view_as(f0_hz)
    height = highest_hz[..., None] * number / (sample_rate / 2)
    return smoothstep((0.97 - height) / (0.97 - _FADE_FROM))


def _between_frames(values: Tensor, position: Tensor) -> Tensor:
    """Rows of ``(..., frames, columns)`` at fractional positions; the last is held."""
    last = values.shape[-2] - 1
    before = position.long().clamp(max=last)
    after = (before + 1).clamp(max=last)
    along = (position - before)[:, None]
    return values.index_select(-2, before).lerp(values.index_select(-2, after), along)


def synthesize(curve: PitchCurve, sample_rate: int, timbre: Timbre = BOWED) -> Tensor:
    """Play a curve from its ``start_s`` on, as loud as its ``energy`` says if it has one.

    Args:
        curve: ``(frames,)`` or ``(batch, frames)``.
        sample_rate: In Hz.
        timbre: The levels of the harmonics.

    Returns:
        The samples, ``(samples,)`` or ``(batch, samples)``, silent where the curve is unvoiced.

    Examples:
        >>> synthesize(PitchCurve(torch.full((50,), 440.0), hop_s=0.01), 8000).shape
        torch.Size([4000])
    """
    return harmonic_tone(curve.midi, gated_level(curve), curve.hop_s, sample_rate, timbre)


def gated_level(curve: PitchCurve) -> Tensor:
    """The RMS amplitude of a curve's tone."""
    voiced = curve.voiced
    level = USUAL_LEVEL if curve.energy is None else hold_over_gaps(curve.energy, voiced)
    # Fading inside each note keeps the rests silent, and hides the jumps of the held pitch.
    reach = max(round(_EDGE_S / curve.hop_s / 2), 1)
    gate = pad(voiced.to(curve.f0_hz.dtype).reshape(-1, 1, curve.frames), (reach, reach))
    gate = (2 * avg_pool1d(gate, 2 * reach + 1, 1) - 1).clamp(min=0).view_as(voiced) * voiced
    return gate * level


class HarmonicSynth(nn.Module):
    """`harmonic_tone` as a layer.

    Examples:
        >>> synth = HarmonicSynth(hop_s=0.01, sample_rate=16000)
        >>> audio = synth(torch.full((50,), 69.0), torch.full((50,), 0.1))
        >>> len(audio), f"{audio.std():.2f}"
        (8000, '0.10')
    """

    def __init__(self, hop_s: float, sample_rate: int, timbre: Timbre = BOWED) -> None:
        super().__init__()
        self.hop_s, self.sample_rate, self.timbre = hop_s, sample_rate, timbre

    def forward(self, pitch_midi: Tensor, level: Tensor) -> Tensor:
        return harmonic_tone(pitch_midi, level, self.hop_s, self.sample_rate, self.timbre)
