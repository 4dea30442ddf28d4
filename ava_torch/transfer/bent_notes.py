"""Bent notes as sound and as one curve, and a curve as bent notes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note
from ava_torch.core.segments import run_sums
from ava_torch.core.units import HOP_S
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.model import ScoreNote
from ava_torch.score.written import Marking
from ava_torch.synthesis.instrument import Instrument
from ava_torch.synthesis.playback import Controls, controls_of, dry_blocks, in_room
from ava_torch.synthesis.slides import MIN_SLIDE_ST
from ava_torch.transfer.score import MAX_REACH_ST, step_middles_s

_ATTACK_S, _RELEASE_S = 0.04, 0.05
_SWELL = 0.2  # A bow starts and ends a long note more softly than it plays the middle.
_LOUDEST_RMS = 0.25
PEAK = 0.95
_DYNAMICS_GAIN = 2.0  # Dynamics only attenuate, so this gain makes up for their average loss.
_PEDAL_DB_PER_S, _LONGEST_PEDAL_S = 3.0, 20.0
_PLUCK_S, _PLUCKED_DB_PER_S = 0.005, 40.0
_MAX_BLOCK_SAMPLES = 2**18
_SLIDE_S = 0.05  # A change of note that would take this long at its fastest is heard as a slide.
_MAX_LEAD_S = 3600


def strokes_to_audio(
    strokes: Sequence[BentNote],
    sample_rate: int,
    duration_s: float = 0,
    instrument: Instrument | None = None,
) -> Tensor:
    """Play bent notes on the built-in synthesiser.

    Args:
        strokes: From `play_score`.
        sample_rate: In Hz.
        duration_s: The least that the sound lasts.
        instrument: What to play them on, in place of the plain timbre.

    Returns:
        The samples from time 0, ``(samples,)``, within full scale.

    Examples:
        >>> played = play_score(read_midi("plain.mid"), load_style("erhu"))
        >>> strokes_to_audio(played[:2], 8000, duration_s=10).shape
        torch.Size([80000])
    """
    audio = torch.cat(list(bent_note_blocks(strokes, sample_rate, duration_s, instrument)))
    return audio / (audio.abs().max() / PEAK).clamp(min=1)


def bent_note_blocks(
    bent_notes: Sequence[BentNote],
    sample_rate: int,
    duration_s: float,
    instrument: Instrument | None,
) -> Iterator[Tensor]:
    """`strokes_to_audio` piece by piece, before it is brought within full scale."""
    end_s = max(duration_s, *(_sound_end_s(bent) for bent in bent_notes))
    length = math.ceil(end_s * sample_rate)

    def mixed() -> Iterator[Tensor]:
        sounding, done = torch.zeros(0), 0
        for seed, bent in enumerate([*sorted(bent_notes, key=lambda bent: bent.start_s), None]):
            first = length if bent is None else max(round(bent.start_s * sample_rate), 0)
            while done < first:
                count = min(first - done, _MAX_BLOCK_SAMPLES)
                yield pad(sounding[:count], (0, max(count - len(sounding), 0)))
                sounding, done = sounding[count:], done + count
            if bent is not None:
                times_s = np.arange(first / sample_rate, _sound_end_s(bent), HOP_S)
                curves = (bent.pitch_at(times_s), _envelope(bent, times_s))
                pitch_midi, level = (torch.from_numpy(curve).float() for curve in curves)
                controls = Controls(pitch_midi, level, torch.zeros_like(level), 1.0)
                blocks = dry_blocks(controls, HOP_S, sample_rate, instrument, seed)
                tone = torch.cat(list(blocks))[: length - first]
                sounding = pad(sounding, (0, max(len(tone) - len(sounding), 0)))
                sounding[: len(tone)] += tone

    return in_room(mixed(), sample_rate, instrument)


def _sound_end_s(bent: BentNote) -> float:
    return bent.end_s + min(bent.notes[-1].pedal_s, _LONGEST_PEDAL_S) + _RELEASE_S


def _envelope(bent: BentNote, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """A bent note's amplitude: its velocities, shaped by attack, dynamics and release."""
    middles_s = [(note.start_s + note.end_s) / 2 for note in bent.notes]
    velocity = np.interp(times_s, middles_s, [note.velocity for note in bent.notes]) / 127
    if automation := [gain for note in bent.notes for gain in note.automation]:
        moves_s, gains_db = np.array(automation).T
        held_db = gains_db[np.searchsorted(moves_s[1:], times_s, "right")]
        shape = 10 ** (np.convolve(np.pad(held_db, 1, "edge"), np.ones(3) / 3, "valid") / 20)
    elif bent.level_db is not None:
        shape = _DYNAMICS_GAIN * 10 ** (np.interp(times_s, bent.middles_s, bent.level_db) / 20)
    else:
        along = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
        shape = 1 - _SWELL * min(bent.end_s - bent.start_s, 2) * (1 - np.sin(np.pi * along**0.8))
    if is_plucked := Marking.PIZZICATO in bent.notes[0].markings:
        shape = shape * 10 ** (-_PLUCKED_DB_PER_S * (times_s - times_s[0]) / 20)
    if bent.notes[-1].pedal_s:
        shape = shape * 10 ** (-_PEDAL_DB_PER_S * (times_s - bent.end_s).clip(min=0) / 20)
    attack_s = _PLUCK_S if is_plucked else _ATTACK_S
    edges = ((times_s - times_s[0]) / attack_s, (times_s[-1] - times_s) / (_RELEASE_S * 1.2))
    attack, release = (np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2 for edge in edges)
    return _LOUDEST_RMS * velocity**1.5 * shape * attack * release


def strokes_to_curve(strokes: Sequence[BentNote], duration_s: float = 0) -> PitchCurve:
    """The highest pitch that sounds at each time.

    Args:
        strokes: From `play_score`.
        duration_s: The least that the curve lasts.

    Returns:
        The curve ``(frames,)``, from time 0.

    Examples:
        >>> played = play_score(read_midi("plain.mid"), load_style("erhu"), amount=0)
        >>> float(strokes_to_curve(played).midi[50].round())
        66.0
    """
    frames = math.ceil(max(duration_s, *(bent.end_s for bent in strokes)) / HOP_S) + 1
    pitch_midi = np.full(frames, -np.inf)
    for bent in strokes:
        # If a note starts exactly on a frame, rounding must not give that frame to the note before.
        index = np.arange(*(math.ceil(s / HOP_S - 0.02) for s in (bent.start_s, bent.end_s)))
        pitch_midi[index] = np.maximum(pitch_midi[index], bent.pitch_at(index * HOP_S))
    highest = torch.from_numpy(pitch_midi).float()
    return PitchCurve.from_midi(highest, highest.isfinite(), HOP_S)


def curve_to_bent_notes(
    curve: PitchCurve, notes: Sequence[Note], dynamics: bool = False
) -> list[BentNote]:
    """A curve and its notes as bent notes: each note is attacked, unless the curve slides to it."""
    curve = curve.to("cpu")
    notes = [note for note in notes if note.end_s > 0]
    frames_s, pitch_midi = curve.times_s.numpy(), curve.midi.detach().numpy()

    def frames(start_s: float, end_s: float) -> slice:
        return slice(*np.searchsorted(frames_s, np.array([start_s, end_s]) - curve.hop_s / 4))

    def slides(before: Note, note: Note) -> bool:
        around = pitch_midi[frames(note.start_s - _SLIDE_S, note.start_s + _SLIDE_S)]
        fastest = np.abs(np.diff(around)).max(initial=0) / curve.hop_s
        interval_st = abs(note.pitch_midi - before.pitch_midi)
        touches = note.start_s - before.end_s < curve.hop_s / 2
        return touches and interval_st >= max(fastest * _SLIDE_S, MIN_SLIDE_ST)

    chains: list[list[ScoreNote]] = []
    for note, velocity in zip(notes, _velocities(curve, notes), strict=True):
        key, start_s = min(max(round(note.pitch_midi), 0), 127), max(note.start_s, 0)
        written = ScoreNote(start_s, note.end_s, note.pitch_midi, key=key, velocity=velocity)
        if chains and abs(key - chains[-1][0].key) <= MAX_REACH_ST and slides(chains[-1][-1], note):
            chains[-1].append(written)
        else:
            chains.append([written])
    bent_notes, level_db = [], None
    energy_db = None if curve.energy is None else 20 * np.log10(curve.energy.numpy() + 1e-9)
    for chain in chains:
        own = frames(chain[0].start_s, chain[-1].end_s)
        times_s = chain[0].start_s + step_middles_s(chain[-1].end_s - chain[0].start_s)
        if own.stop > own.start:
            if dynamics and energy_db is not None:
                # The velocity carries the level of the whole, so this is only its shape.
                level_db = np.interp(times_s, frames_s[own], energy_db[own] - energy_db[own].max())
            played_midi = np.interp(times_s, frames_s[own], pitch_midi[own])
            bent_notes.append(BentNote(tuple(chain), played_midi, level_db))
    return bent_notes


def curve_blocks(
    curve: PitchCurve, sample_rate: int, instrument: Instrument | None
) -> Iterator[Tensor]:
    """Play a curve piece by piece, on its own clock unless that starts hours late."""
    lead = round(curve.start_s * sample_rate) if abs(curve.start_s) < _MAX_LEAD_S else 0
    for start in range(0, lead, _MAX_BLOCK_SAMPLES):
        yield torch.zeros(min(lead - start, _MAX_BLOCK_SAMPLES))
    early = max(-lead, 0)
    blocks = dry_blocks(controls_of(curve.to("cpu")), curve.hop_s, sample_rate, instrument)
    for block in in_room(blocks, sample_rate, instrument):
        yield block[early:]
        early = max(early - len(block), 0)


def _velocities(curve: PitchCurve, notes: Sequence[Note]) -> list[int]:
    """MIDI velocities by General MIDI's square law, with the loudest note at 110."""
    if curve.energy is None:
        return [80] * len(notes)
    runs = curve.frames_of(notes)
    level = run_sums(curve.energy, runs) / (runs.stop - runs.start).clamp(min=1)
    return (110 * (level / level.max().clamp(min=1e-9)).sqrt()).round().clamp(min=1).int().tolist()
