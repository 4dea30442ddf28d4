"""What the detector is trained on: the labelled sets, as given and as our tracker hears them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch.nn.functional import max_pool1d

from ava_torch import PitchCurve, track_pitch
from ava_torch.io.audio.files import read_audio
from ava_torch.synthesis import synthesize
from ava_torch.training import Example
from ava_torch.training.synthetic import synthetic_examples
from recipes import datasets

# The share of the training frames that each source supplies.
SHARES = {"moon": 0.36, "jingju": 0.22, "excerpts": 0.26, "synthetic": 0.16}
_SYNTHETIC_PHRASES = 500
_SAMPLE_RATE = 11025


@dataclass(frozen=True)
class Recording:
    """A labelled recording, with the curve that came with it and the one from our tracker."""

    source: str
    performer: str
    given: Example
    tracked: Example
    audio: Path | None = None


def recordings() -> list[Recording]:
    """Moon and Jingju have no audio, so their curves are played by the synthesiser and tracked."""
    found = []
    generator = torch.Generator().manual_seed(0)
    for source in ("moon", "jingju", "excerpts"):
        for item in getattr(datasets, source)():
            given = Example(item.curve, item.vibratos, item.portamenti)
            if item.audio is None:
                curve = _heard(_legato(item.curve), generator)
            else:
                audio = read_audio(item.audio)
                curve = track_pitch(audio.mono(), audio.sample_rate)
            tracked = replace(given, curve=curve)
            found.append(Recording(source, item.performer, given, tracked, item.audio))
    return found


def invented() -> list[Example]:
    """Synthetic phrases, half of them played and tracked."""
    generator = torch.Generator().manual_seed(1)
    examples = synthetic_examples(_SYNTHETIC_PHRASES, seed=0)
    heard = [replace(e, curve=_heard(e.curve, generator)) for e in examples[::2]]
    return heard + examples[1::2]


def mixture(real: Sequence[Recording], synthetic: Sequence[Example]) -> list[Example]:
    """Training examples, weighted so that each source has its share."""
    groups: dict[str, list[Example]] = {"synthetic": list(synthetic)}
    for item in real:
        # The curve that was really measured from the sound counts for more.
        weight = 2 if item.source == "excerpts" else 0.4
        pair = item.given, replace(item.tracked, weight=weight)
        groups.setdefault(item.source, []).extend(pair)
    examples = []
    for source, group in groups.items():
        scale = SHARES[source] / sum(example.voiced_s * example.weight for example in group)
        examples += [replace(example, weight=example.weight * scale) for example in group]
    return examples


def _legato(curve: PitchCurve) -> PitchCurve:
    """Sounding on through short gaps, where the pYIN plug-in drops out at a change of note."""
    widened = max_pool1d(curve.voiced[None].float(), 15, 1, 7)
    closed = -max_pool1d(-widened, 15, 1, 7)[0] > 0
    return PitchCurve.from_midi(curve.midi, closed, curve.hop_s, curve.start_s)


def _heard(curve: PitchCurve, generator: torch.Generator) -> PitchCurve:
    """The curve after a trip through the synthesiser, a small room and the pitch tracker."""
    sound = synthesize(curve, _SAMPLE_RATE)
    times_s = torch.arange(_SAMPLE_RATE // 4) / _SAMPLE_RATE
    room = torch.randn(len(times_s), generator=generator) * torch.exp(-times_s / 0.04)
    room *= 0.3 * torch.rand((), generator=generator) / room.norm()
    room[0] = 1
    size = 2 ** (len(sound) + len(room)).bit_length()
    sound = torch.fft.irfft(torch.fft.rfft(sound, size) * torch.fft.rfft(room, size))[: len(sound)]
    sound += 0.03 * sound.std() * torch.randn(len(sound), generator=generator)
    return replace(track_pitch(sound, _SAMPLE_RATE), start_s=curve.start_s, energy=None)
