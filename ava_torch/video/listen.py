"""Pick a player out of a mixture without a score, by the partials that move with the hand."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.ensemble.salience import (
    STEP_ST,
    best_path,
    finished_curve,
    harmonic_salience,
    pitch_grid,
    refine_pitch,
)
from ava_torch.ensemble.spectrum import Spectrum, frame_hop_s, frames_of, partials_of, spectrum_of
from ava_torch.io.audio.excerpts import excerpts
from ava_torch.io.audio.files import AudioStream
from ava_torch.video.extent import MIN_CORRELATION, scale_motion
from ava_torch.video.frames import Array
from ava_torch.video.motion import Motion

_STRINGS_MIDI = (28, 100)
_LONGEST_S = 8.0
_CONTEXT_S = 0.1
_COHERENCE_S = 0.6  # the standard deviation of the window
_NOTE_S = 0.08


def follow_hand(
    curve: PitchCurve, audio: AudioStream, motion: Motion, spans: Sequence[Span]
) -> PitchCurve:
    """The curve, corrected within the spans wherever it is not the pitch that the hand moves."""
    f0_hz = curve.f0_hz.clone()
    hop_s = frame_hop_s(audio.sample_rate)
    hop, context = round(hop_s * audio.sample_rate), round(_CONTEXT_S / hop_s)
    pieces = [piece for span in spans for piece in _pieces(span, hop_s)]
    wanted = [(hop * max(0, p.start - context), hop * (p.stop + context)) for p in pieces]
    for piece, (first, _), sound in zip(
        pieces, wanted, excerpts(audio.blocks(), wanted), strict=False
    ):
        moved = _moved_pitch(sound, audio.sample_rate, first / audio.sample_rate, motion)
        # The curve has two frames for each of ours.
        start, stop = 2 * piece.start, min(2 * piece.stop, curve.frames)
        ours = moved.crop(start - 2 * first // hop, stop - 2 * first // hop).to(f0_hz.device)
        theirs = curve.crop(start, start + ours.frames)
        if _follows_better(motion, ours, theirs):
            f0_hz[start : start + ours.frames] = ours.f0_hz
    return replace(curve, f0_hz=f0_hz)


def _follows_better(motion: Motion, ours: PitchCurve, theirs: PitchCurve) -> bool:
    """Whether our curve follows the hand better than the tracker's does.

    On the same note ours must be clearly better, since the tracker is more precise on a solo. In a
    duet the tracker may find a common undertone, which moves with the hand but is nobody's pitch.
    """
    span = Span(ours.start_s, ours.end_s)
    new, old = (scale_motion(motion, curve, span) for curve in (ours, theirs))
    if new is None or new.correlation < MIN_CORRELATION:
        return False
    if old is None or theirs.voiced.sum() < 0.8 * ours.voiced.sum():
        return True
    apart_st = (ours.midi - theirs.midi)[ours.voiced].abs()
    same_note = (apart_st.minimum((apart_st - 12).abs()) < 0.5).float().mean() > 0.5
    margin = 0.15 if same_note else -0.05
    return old.correlation < new.correlation - margin or old.extent_st < 0.8 * new.extent_st


def _pieces(span: Span, hop_s: float) -> list[slice]:
    """A span's frames, in pieces short enough to keep memory flat."""
    count = math.ceil((span.end_s - span.start_s) / _LONGEST_S)
    edges = (np.linspace(span.start_s, span.end_s, count + 1) / hop_s).round().astype(int).clip(0)
    return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))


def _moved_pitch(sound: Tensor, sample_rate: int, start_s: float, motion: Motion) -> PitchCurve:
    """The pitch whose harmonics move with the hand; unvoiced where none does."""
    hop_s = frame_hop_s(sample_rate)
    spectrum = spectrum_of(frames_of(sound, sample_rate), sample_rate)
    times_s = start_s + hop_s * np.arange(len(spectrum.amplitude))
    near = motion.samples_of(Span(times_s[0], times_s[-1]))
    position = np.interp(times_s, motion.times_of(near), motion.displacement[near])
    mask = torch.from_numpy(_coherence(spectrum, position, hop_s)).to(sound)
    partials = partials_of(spectrum, mask.square())

    grid_midi = pitch_grid(*_STRINGS_MIDI, like=sound)
    salience = harmonic_salience(partials, grid_midi)
    # Find the notes first, from salience blurred over a cycle, so that single frames cannot slip an
    # octave.
    blurred = gaussian_filter1d(salience.numpy(), _NOTE_S / hop_s, axis=0)
    blurred = gaussian_filter1d(blurred, 0.2 / STEP_ST, axis=1)
    note_midi, has_note = best_path(2 * torch.from_numpy(blurred), grid_midi)
    on_note = has_note[:, None] & ((grid_midi - note_midi[:, None]).abs() < 1)
    rough_midi, voiced = best_path(2 * salience * on_note, grid_midi)
    energy = partials.amplitude.norm(dim=-1)
    return finished_curve(refine_pitch(partials, rough_midi), voiced, energy, hop_s, start_s)


def _coherence(spectrum: Spectrum, position: Array, hop_s: float) -> Array:
    """``(frames, bins)``: the share of a bin's wobble that the hand explains, at any phase."""
    from scipy.signal import hilbert

    def around(values: Array) -> Array:
        return gaussian_filter1d(values, _COHERENCE_S / hop_s, axis=0, truncate=2, mode="constant")

    bins = np.arange(spectrum.amplitude.shape[1])
    wobble = (spectrum.frequency_hz.numpy() / spectrum.bin_hz - bins).clip(-2, 2)
    wobble -= uniform_filter1d(wobble, round(0.3 / hop_s), axis=0)
    # Frames count by their loudness, so that the silence around a short note does not dilute it.
    weight = spectrum.amplitude.numpy()
    hand = hilbert(position)[:, None]
    shared = np.abs(around(weight * wobble * hand)) ** 2
    power = around(weight * wobble**2) * around(weight * np.abs(hand) ** 2) / 2
    return (shared / (power + 1e-30)).clip(max=1)
