"""Analysing whatever the user has: a file, a waveform or a pitch curve."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ava_torch.analysis.pipeline import analyze_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.device import choose_device
from ava_torch.core.errors import UsageError
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.io.analysis import read_analysis
from ava_torch.io.audio import open_audio
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.mixing import mix_down
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.io.text import PathLike
from ava_torch.pitch import track_pitch, track_stream
from ava_torch.pitch.tracker import as_float


def analyze(
    source: PathLike | Tensor | ArrayLike | PitchCurve,
    *,
    sample_rate: float | None = None,
    device: torch.device | str | None = None,
    reading: ReadOptions = DEFAULT_OPTIONS,
    **settings: Any,
) -> Analysis:
    """Find and measure the notes, vibratos and portamenti of one monophonic performance.

    Args:
        source: A recording, a pitch table or a saved analysis; a waveform, ``(samples,)`` or
            ``(channels, samples)``; or a pitch curve.
        sample_rate: Required for a waveform, and for nothing else.
        device: Where to compute. By default a tensor stays where it is, and a file uses the CPU.
        reading: How to read a file that does not say, such as which channel to take.
        settings: The fields of `Settings`, such as ``vibrato="tree"``.
    """
    known = [field.name for field in fields(Settings)]
    if unknown := [name for name in settings if name not in known]:
        raise UsageError(f"unknown setting {unknown[0]!r}. Choose from {', '.join(known)}.")
    chosen = Settings(**settings)
    device = None if device is None else choose_device(device)

    name = ""
    if not isinstance(source, str | os.PathLike | PitchCurve):
        curve = _track_waveform(source, sample_rate, chosen, device)
    elif sample_rate is not None:
        raise UsageError("sample_rate is only for a waveform. Leave it out.")
    elif isinstance(source, PitchCurve):
        curve = source if device is None else source.to(device)
    else:
        curve, name = load_curve(source, chosen, device or "cpu", reading), Path(source).name
    return replace(analyze_curves([curve], chosen)[0], source=name)


def load_curve(
    path: PathLike,
    settings: Settings | None = None,
    device: torch.device | str = "cpu",
    reading: ReadOptions = DEFAULT_OPTIONS,
) -> PitchCurve:
    """The pitch of a recording, tracked block by block, or that of a table or a saved analysis."""
    kind = input_kind(path, reading)
    if kind == Kind.ANALYSIS:
        return read_analysis(path).pitch.to(device)
    if kind == Kind.PITCH_TABLE:
        return read_pitch_table(path, reading).to(device)
    settings, audio = settings or Settings(), open_audio(path, reading)
    return track_stream(
        audio.blocks(),
        audio.sample_rate,
        device=device,
        fmin_hz=settings.fmin_hz,
        fmax_hz=settings.fmax_hz,
    )


def _track_waveform(
    waveform: Tensor | ArrayLike,
    sample_rate: float | None,
    settings: Settings,
    device: torch.device | None,
) -> PitchCurve:
    if sample_rate is None:
        raise UsageError("a waveform needs its sample rate. Pass sample_rate=...")
    samples = as_float(waveform).to(device)
    if samples.ndim == 2 and len(samples):
        # soundfile and SciPy put the channels last, torchaudio and librosa first.
        samples = mix_down(samples.T if 0 < samples.shape[1] < len(samples) else samples)
    if samples.ndim != 1:
        shape = tuple(samples.shape)
        raise UsageError(f"the waveform is {shape}. Give (samples,) or (channels, samples).")
    return track_pitch(samples, sample_rate, fmin_hz=settings.fmin_hz, fmax_hz=settings.fmax_hz)
