"""Outside opinions on what we render: Praat for pitch and PSOLA, FluidSynth for MIDI."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import parselmouth
import soundfile
import torch
from numpy.typing import NDArray
from parselmouth.praat import call
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from recipes import peers

SOUNDFONT = Path("/usr/share/sounds/sf2/TimGM6mb.sf2")


class Cents(NamedTuple):
    """The median and the 90th percentile of an absolute error."""

    median: float
    p90: float

    def __str__(self) -> str:
        return f"{self.median:.1f} / {self.p90:.1f}"


def summarise(errors_st: Tensor) -> Cents:
    return Cents(*(100 * np.percentile(errors_st.abs().numpy(), [50, 90])).tolist())


def pitch_range_hz(like: PitchCurve) -> tuple[float, float]:
    """A range for Praat that holds the curve, as its manual advises: the floor sets its window."""
    low, high = np.percentile(like.f0_hz[like.voiced].numpy(), [1, 99])
    return 0.75 * float(low), 1.5 * float(high)


def praat_curve(mono: Tensor, sample_rate: int, like: PitchCurve) -> PitchCurve:
    """Praat's autocorrelation pitch, on the frames of ``like``."""
    low_hz, high_hz = pitch_range_hz(like)
    track = peers.praat_pitch(
        mono.numpy(), sample_rate, fmin_hz=low_hz, fmax_hz=high_hz, hop_s=like.hop_s / 2
    )
    f0_hz = np.where(track.f0_hz > 0, track.f0_hz, np.nan)
    on_grid: NDArray[np.float64] = np.interp(like.times_s, track.times_s, f0_hz, left=0, right=0)
    return PitchCurve(torch.from_numpy(np.nan_to_num(on_grid)).float(), like.hop_s, like.start_s)


def pitch_error(mono: Tensor, sample_rate: int, aimed: PitchCurve) -> Cents:
    """How far Praat hears the sound from the curve, wherever both are voiced."""
    heard = praat_curve(mono, sample_rate, aimed)
    return summarise((heard.midi - aimed.midi)[heard.voiced & aimed.voiced])


def psola(mono: Tensor, sample_rate: int, aimed: PitchCurve) -> Tensor:
    """Praat's overlap-add resynthesis of the sound along the curve."""
    sound = parselmouth.Sound(mono.double().numpy(), sample_rate)
    manipulation = call(sound, "To Manipulation", aimed.hop_s, *pitch_range_hz(aimed))
    tier = call("Create PitchTier", "aimed", sound.xmin, sound.xmax)
    points = zip(aimed.times_s[aimed.voiced], aimed.f0_hz[aimed.voiced], strict=True)
    for time_s, f0_hz in points:
        call(tier, "Add point", float(time_s), float(f0_hz))
    call([tier, manipulation], "Replace pitch tier")
    result = call(manipulation, "Get resynthesis (overlap-add)")
    return torch.from_numpy(result.values[0]).float()


def fluidsynth(midi: Path, sample_rate: int = 44100, font: Path = SOUNDFONT) -> Tensor:
    """The file as FluidSynth plays it without reverb or chorus, in mono."""
    wav = midi.with_suffix(".fluidsynth.wav")
    options = ["-niq", "-R", "0", "-C", "0", "-g", "1", "-r", str(sample_rate), "-F", str(wav)]
    options += ["-O", "float", "-o", "synth.dynamic-sample-loading=1"]
    subprocess.run(["fluidsynth", *options, font, midi], check=True, capture_output=True)
    return torch.from_numpy(soundfile.read(wav, dtype="float32")[0]).mean(-1)
