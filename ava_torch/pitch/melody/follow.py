"""From the network's salience to a curve: a path through its peaks, refined."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, max_pool1d, pad

from ava_torch.core.masks import hold_over_gaps, length_mask
from ava_torch.core.segments import moving_mean
from ava_torch.core.units import midi_to_hz
from ava_torch.pitch.decode import Costs, choose_path, fill_in
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.melody.network import MelodyTracker, peak_at
from ava_torch.pitch.melody.octave import is_octave_low
from ava_torch.pitch.melody.preference import preference
from ava_torch.pitch.melody.salience import STEPS_TOGETHER, Salience
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ, STEP, Spectra, bin_midi
from ava_torch.pitch.signal import SLACK, Signal

_CANDIDATES = 5
_COSTS = Costs(per_semitone=1.0, leap=10.0, switch=3.0)
_VOICING_BIAS = 0.6
# This share of the uncertainty about the pitch counts as uncertainty about the voicing.
_PITCH_DOUBT_SHARE = 0.7
_HARMONIC_DOUBT = 3.0
_CYCLE_FRAMES = 17
_CANCELLING_DB = -6.0
_MIN_PLUCKED_SHARE = 0.5
# A vowel can pass for a note, so speech within a second counts against a line. A singer's
# consonants give a little chance of speech, which does not count.
_SENTENCE_REACH, _SPEECH_DOUBT, _STRAY_SPEECH = 86, 10.0, 0.1


class Hearing(NamedTuple):
    """A batch as the networks take it, with a frame every 11.6 ms.

    Attributes:
        samples: ``(batch, frames * FRAME)``, padded to what the salience network takes.
        real: ``(batch, frames)``, false on the padding that only longer recordings need.
        tuning: The ratio of true frequencies to those heard, since the working rate is not quite
            the networks'.
    """

    samples: Tensor
    real: Tensor
    spectra: Spectra
    tuning: float


def hear(network: MelodyTracker, signal: Signal, lengths: Tensor) -> Hearing:
    """``lengths`` are in frames of the curve, which has two for each of the networks'."""
    together = STEPS_TOGETHER * STEP // FRAME
    count = together * math.ceil(signal.centres.shape[1] / 2 / together)
    samples = signal.even_samples(count * FRAME).float()
    real = length_mask(together * ((lengths - 1) // (2 * together) + 1), count)
    return Hearing(samples, real, network.spectra(samples), signal.rate_hz / 2 / RATE_HZ)


def track_melody(
    network: MelodyTracker,
    signal: Signal,
    hearing: Hearing,
    lengths: Tensor,
    limits_hz: tuple[float, float],
    *,
    insistent: bool = False,
) -> Frames:
    samples, real, spectra, tuning = hearing
    is_whole = real.is_cpu and len(real) == 1 and bool(real[0, -1])
    salience = network.salience(spectra, None if is_whole else real[:, ::2])
    salience = salience._replace(voicing=_voicing(salience, real))
    range_hz = (limits_hz[0] / SLACK / tuning, limits_hz[1] * SLACK / tuning)
    told = _restrict_to_range(salience, range_hz) if insistent else salience
    candidates = _candidates(told, range_hz)
    # A person who points at a line may want the lower note of a chord, or the piano.
    preferred = 0.0 if insistent else preference(*candidates, salience, spectra, real)
    rough_midi, voiced, confidence, rivalry = _path(
        *candidates, told.voicing, preferred, (lengths + 1) // 2
    )
    rough_midi = hold_over_gaps(rough_midi, real)
    pitch_midi, harmonics = network.refine(samples, rough_midi, salience, real)
    too_low = is_octave_low(rough_midi, voiced, harmonics)
    # Another device would lose more by waiting for the answer than by refining again.
    if not too_low.is_cpu or too_low.any():
        pitch_midi, harmonics = network.refine(samples, rough_midi + 12 * too_low, salience, real)
    pitch_midi, voiced = _double_frame_rate(pitch_midi, voiced)
    f0_hz = tuning * midi_to_hz(pitch_midi) * voiced * length_mask(lengths - 1, voiced.shape[1])
    power = _smoothed_in_halls(harmonics.power[:, 1].sum(1), salience.reverberation_db, real)
    slow = {
        "energy": power.sqrt(),
        "confidence": confidence,
        "accompaniment_db": salience.accompaniment_db,
        "reverberation_db": salience.reverberation_db,
        "second_line": salience.second_line.sigmoid().maximum(rivalry),
        "speech": salience.speech.sigmoid(),
        "section": salience.section.sigmoid(),
    }
    # Interpolate linearly, since the depth in loudness is read from the steps between frames.
    values, frames = torch.stack(list(slow.values())), signal.centres.shape[1]
    between = (values + torch.cat((values[..., 1:], values[..., -1:]), -1)) / 2
    filled = torch.stack((values, between), -1).flatten(-2)[..., :frames].to(signal.energy)
    fields = dict(zip(slow, filled, strict=True))
    return Frames.of(f0_hz[:, :frames].to(filled), sound=signal.energy, **fields)


def _voicing(salience: Salience, real: Tensor) -> Tensor:
    """Speech is no line. A plucked one counts only as the soloist, not in a soloist's rests."""
    held, plucked = salience.voicing.sigmoid(), salience.plucked.sigmoid()
    held_frames, plucked_frames = ((x * real).sum(-1, keepdim=True) for x in (held, plucked))
    either = (held + plucked).logit(eps=1e-4)
    voicing = either.where(plucked_frames > _MIN_PLUCKED_SHARE * held_frames, salience.voicing)
    speaking = moving_mean(salience.speech.sigmoid(), real, _SENTENCE_REACH)
    return voicing - _SPEECH_DOUBT * (speaking - _STRAY_SPEECH).clamp(min=0)


class _Path(NamedTuple):
    """``rivalry`` is 1 where another pitch, and no octave, is as likely to be the line."""

    rough_midi: Tensor
    voiced: Tensor
    confidence: Tensor
    rivalry: Tensor


def _candidates(salience: Salience, range_hz: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """The likeliest pitches and their chances, each ``(batch, candidate, frames)``."""
    probability = salience.pitch.softmax(-1) * _in_range(salience, range_hz)
    # The square root renormalises only halfway. That is enough for the range to select another
    # player, but not to select the octave of a note that lies outside it.
    probability = probability / (probability.sum(-1, keepdim=True) + 1e-12).sqrt()
    is_peak = probability >= max_pool1d(probability, 5, 1, 2)
    peaks = (probability * is_peak).topk(_CANDIDATES).indices
    pitch_midi, chance = (field.mT for field in peak_at(probability, peaks))
    return pitch_midi, chance


def _path(
    pitch_midi: Tensor, chance: Tensor, voicing: Tensor, preferred: Tensor | float, lengths: Tensor
) -> _Path:
    score = (chance + 1e-12).log()
    score = (
        score
        - (1 - _PITCH_DOUBT_SHARE) * score[:, :1].clamp(min=-1.5)
        + logsigmoid(voicing)[:, None]
        + preferred
    )
    unvoiced = logsigmoid(-voicing)[:, None] - _VOICING_BIAS
    chosen, voiced = choose_path(pitch_midi, score, unvoiced, _COSTS, lengths)
    chosen = chosen * voiced[:, None]
    # A note that is preferred is surer than the salience alone says.
    chance = score.softmax(1) * chance.sum(1, keepdim=True)
    confidence = chance.gather(1, chosen)[:, 0] * voicing.sigmoid()
    rough_midi = pitch_midi.gather(1, chosen)
    apart = ((pitch_midi - rough_midi + 1.5) % 12) > 3
    return _Path(rough_midi[:, 0], voiced, confidence, 2 * (chance * apart).amax(1).clamp(max=0.5))


def _in_range(salience: Salience, range_hz: tuple[float, float]) -> Tensor:
    bins = torch.arange(salience.pitch.shape[-1], device=salience.pitch.device)
    bin_hz = midi_to_hz(bin_midi(bins))
    return (bin_hz > range_hz[0]) & (bin_hz < range_hz[1])


def _restrict_to_range(salience: Salience, range_hz: tuple[float, float]) -> Salience:
    """Restrict the salience to the range, and assume that the line rarely rests."""
    inside = _in_range(salience, range_hz)
    # Penalise the upper harmonics of a louder line below the range, which would look like lines of
    # their own. Its octave is not penalised, since that may be the line that is wanted.
    lead = salience.pitch.argmax(-1, keepdim=True)
    bins = torch.arange(len(inside), device=inside.device)
    ratio = torch.exp2((bin_midi(bins) - bin_midi(lead)) / 12)
    off_st = 12 * (ratio / ratio.round().clamp(3, 6)).log2()
    doubt = _HARMONIC_DOUBT * torch.exp(-off_st.square()) * ~inside[lead]
    pitch = (salience.pitch - doubt).masked_fill(~inside, -1e4)
    return salience._replace(pitch=pitch, voicing=salience.voicing.clamp(min=2))


def _smoothed_in_halls(power: Tensor, reverberation_db: Tensor, real: Tensor) -> Tensor:
    """Smooth the power in reverberant passages.

    A hall cancels a harmonic now and then, which would be mistaken for a repeated note.
    """
    mean = moving_mean(power, real, _CYCLE_FRAMES // 2)
    room_db = moving_mean(reverberation_db, real, 5 * _CYCLE_FRAMES // 2)
    return power.lerp(mean, torch.sigmoid((room_db - _CANCELLING_DB) / 2))


def _double_frame_rate(pitch_midi: Tensor, voiced: Tensor) -> tuple[Tensor, Tensor]:
    """`fill_in` along a cubic, since straight lines would cut a vibrato's peaks."""
    step_st = pad(pitch_midi.diff(), (1, 2))
    smooth = (step_st[:, :-2].abs() < 1) & (step_st[:, 1:-1].abs() < 1) & (step_st[:, 2:].abs() < 1)
    bulge_st = (step_st[:, :-2] - step_st[:, 2:]) * smooth / 16
    filled_midi, voiced = fill_in(pitch_midi, voiced)
    return filled_midi + pad(bulge_st[..., None], (1, 0)).flatten(1), voiced
