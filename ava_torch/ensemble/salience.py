"""From the partials of one voice to its pitch: salience, a path through it, and a fine estimate."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.ensemble.spectrum import WINDOW_S, Partials
from ava_torch.pitch.decode import Costs, choose_path, fill_in

STEP_ST = 0.1
HARMONICS = 12

_DECAY = 0.85
_CANDIDATES = 4
# In units of salience over one frame: the score of being unvoiced, and the costs.
_UNVOICED = 0.06
_COSTS = Costs(per_semitone=0.15, leap=0.4, switch=0.25)


def pitch_grid(low_midi: float, high_midi: float, like: Tensor) -> Tensor:
    """Pitches ``STEP_ST`` apart that span the range."""
    steps = math.ceil((high_midi - low_midi) / STEP_ST) + 1
    return low_midi + STEP_ST * torch.arange(steps, dtype=like.dtype, device=like.device)


def harmonic_salience(partials: Partials, grid_midi: Tensor) -> Tensor:
    """``(frames, pitches)``: the mean weight of the partials at each pitch's harmonics."""
    shifts = [round(12 * math.log2(number) / STEP_ST) for number in range(1, HARMONICS + 1)]
    size = len(grid_midi) + shifts[-1]
    place = (partials.pitch_midi - grid_midi[0])[..., None] / STEP_ST
    near = place.round() + torch.arange(-3, 4, device=place.device)
    spread = partials.weight[..., None] * (1 - ((near - place) / 3.5).square())
    # The first and the last column collect what lies off the grid.
    index = (near.long() + 1).clamp(0, size + 1).flatten(1)
    comb = spread.new_zeros(len(spread), size + 2).scatter_add(1, index, spread.flatten(1))[:, 1:]
    salience = comb.new_zeros(len(comb), len(grid_midi))
    for power, shift in enumerate(shifts):
        salience.add_(comb[:, shift : shift + len(grid_midi)], alpha=_DECAY**power * (1 - _DECAY))
    return salience


def best_path(score: Tensor, grid_midi: Tensor) -> tuple[Tensor, Tensor]:
    """The pitch and voicing ``(frames,)`` of the smooth path through the peaks of ``score``."""
    beside = pad(score, (1, 1), value=-math.inf)
    is_peak = (score > beside[:, :-2]) & (score >= beside[:, 2:])
    height, index = score.where(is_peak, -1).topk(_CANDIDATES)
    pitch_midi = grid_midi[index].T
    unvoiced = height.new_full((), _UNVOICED)
    chosen, voiced = choose_path(pitch_midi[None], height.T[None], unvoiced, _COSTS)
    return pitch_midi.gather(0, chosen[0])[0], voiced[0]


def refine_pitch(partials: Partials, pitch_midi: Tensor) -> Tensor:
    """The pitch ``(frames,)`` that most of the harmonics near ``pitch_midi`` agree on.

    Another voice shifts a partial by some hertz, which is fewer cents in a high harmonic, so high
    harmonics get more weight.
    """
    number = torch.exp2((partials.pitch_midi - pitch_midi[:, None]) / 12).round().clamp(min=1)
    implied_midi = partials.pitch_midi - 12 * number.log2()
    trust = partials.weight.square() * number.clamp(max=6) * (number <= 2 * HARMONICS)
    for tolerance_st in (0.25, 0.15, 0.1):
        error_st = implied_midi - pitch_midi[:, None]
        weight = trust / (1 + (error_st / tolerance_st).square()).square() * (error_st.abs() < 0.6)
        pitch_midi = pitch_midi + (weight * error_st).sum(-1) / (weight.sum(-1) + 1e-6)
    return pitch_midi


def finished_curve(
    pitch_midi: Tensor, voiced: Tensor, energy: Tensor, hop_s: float, start_s: float = 0.0
) -> PitchCurve:
    """A curve at the pitch tracker's frame rate, with the depth that the window removed restored.

    A window of variance ``v`` adds ``v / 2`` times the second derivative, which takes about a tenth
    off a vibrato's depth.
    """
    variance_s2 = WINDOW_S**2 * (1 / 12 - 1 / (2 * math.pi**2))
    beside = pad(pitch_midi.where(voiced, 0), (2, 2))
    rise, fall = beside[4:] - pitch_midi, pitch_midi - beside[:-4]
    bend = ((rise - fall) / (2 * hop_s) ** 2).where(rise.abs().maximum(fall.abs()) < 1, 0)
    pitch_midi, voiced = fill_in((pitch_midi - variance_s2 / 2 * bend)[None], voiced[None])
    energy = energy.repeat_interleave(2)
    return PitchCurve.from_midi(pitch_midi[0], voiced[0], hop_s / 2, start_s, energy)
