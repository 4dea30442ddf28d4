"""pYIN: candidates from the waveform's periodicity, a path through them, and refinement."""

import math

from torch import Tensor

from ava_torch.core.masks import length_mask
from ava_torch.core.units import hz_to_midi, midi_to_hz
from ava_torch.pitch.candidates import find_candidates
from ava_torch.pitch.decode import Costs, choose_path, fill_in
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.refine import refine
from ava_torch.pitch.signal import Signal

_UNVOICED = 0.02  # Being unvoiced scores like a candidate of this probability.
_COSTS = Costs(per_semitone=1.5, leap=22.0, switch=11.0)


def track_by_pyin(signal: Signal, lengths: Tensor, fmin_hz: float, fmax_hz: float) -> Frames:
    frames = signal.centres.shape[-1]
    frequency_hz, probability = find_candidates(signal, fmin_hz, fmax_hz)
    candidates_midi, unvoiced = (
        hz_to_midi(frequency_hz),
        probability.new_full((), math.log(_UNVOICED)),
    )
    chosen, voiced = choose_path(
        candidates_midi, probability.log(), unvoiced, _COSTS, (lengths + 1) // 2
    )
    pitch_midi, voiced = fill_in(candidates_midi.gather(1, chosen)[:, 0], voiced)
    # A row's last frame may lie between its last candidate and the padding, so it is left out.
    voiced = voiced[:, :frames] & length_mask(lengths - 1, frames)
    f0_hz = midi_to_hz(refine(signal, pitch_midi[:, :frames], voiced)) * voiced
    return Frames.of(f0_hz, signal.energy, signal.energy)
