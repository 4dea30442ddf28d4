"""The network that says how much of each cell of a spectrogram is the line's, and its file."""

import math
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad, relu

from ava_torch.core.shipped import shipped_path
from ava_torch.io.weights import WeightsFormat
from ava_torch.separation.harmonics import STEP, fit_harmonics
from ava_torch.separation.spectra import BINS, HOP, RATE_HZ, power_of, to_samples, to_spectra

FORMAT = WeightsFormat("separator", 1, "Install ava-torch again")
WEIGHTS = shipped_path("separator.safetensors")
FRAMES_TOGETHER = 4
"""The number of frames must be a multiple of this."""

STEPS_PER_FRAME = HOP // STEP

_FEATURES, _LAYERS = 16, 4
_PATCH_BINS = 4
_FINE, _MIDDLE, _COARSE = 48, 64, 64
_LEVEL_FRAMES = 49
_FLOOR = 1e-7  # This is a share of the power in a frame.
_BIN_HZ = RATE_HZ / 2 / BINS


class Separator(nn.Module):
    """Splits a mixture's spectra into layers, and weighs each cell of each.

    Three layers add up to the mixture: the tight harmonic fit, what the loose fit adds to it, and
    all the rest. The first two tell the line from a piano by phase. The third holds the line's
    attacks, its bow or breath, and its echo in the room. A fourth holds the steady partials beside
    the tight fit. Its weight may be negative, which cancels a piano's note inside the fit too.
    """

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Conv2d(_PATCH_BINS * _FEATURES, _FINE, 1)
        self.fine_in, self.fine_out = _Residual(_FINE), _Residual(_FINE)
        self.middle_in, self.middle_out = _Residual(_MIDDLE), _Residual(_MIDDLE, 2)
        self.coarse = nn.Sequential(
            _Residual(_COARSE),
            _AcrossBins(_COARSE, BINS // _PATCH_BINS // 4),
            _Residual(_COARSE, 2),
            _Residual(_COARSE, 4),
            _AcrossBins(_COARSE, BINS // _PATCH_BINS // 4),
        )
        self.to_middle = nn.Conv2d(_FINE, _MIDDLE, 2, 2)
        self.to_coarse = nn.Conv2d(_MIDDLE, _COARSE, 2, 2)
        self.from_coarse = nn.ConvTranspose2d(_COARSE, _MIDDLE, 2, 2)
        self.from_middle = nn.ConvTranspose2d(_MIDDLE, _FINE, 2, 2)
        self.exit = nn.Conv2d(_FINE, _PATCH_BINS * _LAYERS, 1)

    def forward(self, mixture: Tensor, f0_hz: Tensor, voiced: Tensor) -> Tensor:
        """The line's spectra, from the mixture's ``(rows, frames, BINS)``.

        ``f0_hz`` and ``voiced`` are ``(rows or 1, frames * STEPS_PER_FRAME)``. The pitch is held
        over rests.
        """
        loose, tight = map(to_spectra, fit_harmonics(to_samples(mixture), f0_hz, voiced))
        loose, tight = loose[..., :BINS], tight[..., :BINS]
        steady = _steady_partials(mixture - tight)
        features = _features(mixture, loose, tight, steady, f0_hz, voiced)
        logits = self._logits(features.to(self.entry.weight.dtype)).to(f0_hz.dtype)
        of_tight, of_loose, of_rest, of_steady = logits.sigmoid().unbind(-1)
        line = of_tight * tight + of_loose * (loose - tight) + of_rest * (mixture - loose)
        return line + (2 - 4 * of_steady) * steady

    def _logits(self, features: Tensor) -> Tensor:
        """``(rows, frames, BINS, layers)``, by a U-Net over patches of a few bins."""
        patches = features.reshape(*features.shape[:2], -1, _PATCH_BINS * _FEATURES)
        fine = self.fine_in(self.entry(patches.permute(0, 3, 1, 2)))
        middle = self.middle_in(self.to_middle(fine))
        middle = self.middle_out(middle + self.from_coarse(self.coarse(self.to_coarse(middle))))
        fine = self.fine_out(fine + self.from_middle(middle))
        return self.exit(fine).permute(0, 2, 3, 1).reshape(*features.shape[:3], _LAYERS)


class _Residual(nn.Module):
    def __init__(self, channels: int, dilation: int = 1) -> None:
        super().__init__()
        self.around = nn.Conv2d(
            channels, channels, 3, padding=(dilation, 1), dilation=(dilation, 1)
        )
        self.mix = nn.Conv2d(channels, channels, 1)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.mix(relu(self.around(hidden), inplace=True))


class _AcrossBins(nn.Module):
    """Mixes information across all bands, as a chord's attack and a note's harmonics need."""

    def __init__(self, channels: int, bands: int, narrow: int = 8, wide: int = 128) -> None:
        super().__init__()
        self.narrow, self.widen = nn.Linear(channels, narrow), nn.Linear(narrow, channels)
        self.across = nn.Sequential(
            nn.Linear(bands * narrow, wide), nn.ReLU(), nn.Linear(wide, bands * narrow)
        )

    def forward(self, hidden: Tensor) -> Tensor:
        narrow = self.narrow(hidden.permute(0, 2, 3, 1))
        heard = self.across(narrow.flatten(2)).view(narrow.shape)
        return hidden + self.widen(heard).permute(0, 3, 1, 2)


def _steady_partials(spectra: Tensor) -> Tensor:
    """What keeps its frequency for a fifth of a second, as a piano's partials do.

    Each cell is averaged with its neighbours in time, once they are turned into phase with it.
    """

    turn = _later(spectra, 2) * spectra.conj()
    turn = turn + _later(turn, -2)
    turn = turn + _later(turn, -3) + _later(turn, 3)
    size = (power_of(turn) + 1e-36).sqrt()
    turn = turn / (size + _FLOOR * size.amax(-1, keepdim=True))
    ahead = (_later(spectra, 2) + _later(spectra, 4) * turn.conj()) * turn.conj()
    behind = (_later(spectra, -2) + _later(spectra, -4) * turn) * turn
    return (behind + spectra + ahead) / 5


def _recent_power(power: Tensor) -> Tensor:
    """The mean over the last third of a second, in which a note may still ring in the room."""
    for frames in (1, 2, 4, 8):
        power = power.lerp(_later(power, -frames), 0.5 - frames / 50)
    return _later(power, -2)


def _later(values: Tensor, frames: int) -> Tensor:
    """What each cell holds so many frames later, or 0 beyond the ends."""
    return pad(values, (0, 0, -frames, frames))


def _features(
    mixture: Tensor, loose: Tensor, tight: Tensor, steady: Tensor, f0_hz: Tensor, voiced: Tensor
) -> Tensor:
    """``(rows, frames, BINS, features)``, the same however loud the recording is."""
    power = power_of(mixture)
    level = avg_pool1d(power.sum(-1), _LEVEL_FRAMES, 1, _LEVEL_FRAMES // 2, count_include_pad=False)
    floor = _FLOOR * level[..., None] + 1e-24
    power = power + floor
    log_power = power.log()
    parts = (loose, mixture - loose, tight, mixture - tight, steady, mixture - tight - steady)
    powers = [power_of(part) for part in parts]
    powers += map(_recent_power, powers[:2])
    ratios = [((part + floor) / power + 1e-3).log() / 3 + 0.5 for part in powers]
    phase = mixture * power.rsqrt()
    heard = [(log_power - floor.log()) / 4 - 1.5, *ratios, *(_steadiness(phase, n) for n in (1, 3))]
    return torch.stack(torch.broadcast_tensors(*heard, *_curve_features(f0_hz, voiced)), -1)


def _steadiness(phase: Tensor, lag: int) -> Tensor:
    """1 where a partial keeps its frequency for ``lag`` frames either way, as a piano's do."""
    turn = pad(phase[:, lag:] * phase[:, :-lag].conj(), (0, 0, lag, lag))
    return (turn[:, lag:] * turn[:, :-lag].conj()).real


def _curve_features(f0_hz: Tensor, voiced: Tensor) -> list[Tensor]:
    """What the curve alone says of each cell: chiefly, where it lies among the harmonics."""
    bin_hz = _BIN_HZ * torch.arange(BINS, dtype=f0_hz.dtype, device=f0_hz.device)
    f0_hz, voiced = (x[:, ::STEPS_PER_FRAME, None] for x in (f0_hz, voiced))
    number = bin_hz / f0_hz
    away_bins = (number - number.round().clamp(min=1)) * f0_hz / _BIN_HZ
    return [
        voiced * torch.cos(math.tau * number.clamp(min=0.5)),
        voiced * 2 / (1 + (away_bins / 2).square()),
        (number + 0.25).log() - 1,
        (bin_hz / 1000 + 0.05).log(),
        voiced,
    ]


@lru_cache(maxsize=4)
def shipped_separator(device: torch.device, dtype: torch.dtype) -> Separator:
    """The shipped separator. It is cached and shared, so callers must not change it."""
    # Weights that were made in inference mode could not pass gradients on to a later caller.
    with torch.inference_mode(False):
        return FORMAT.read(WEIGHTS, lambda *_: Separator()).requires_grad_(False).to(device, dtype)
