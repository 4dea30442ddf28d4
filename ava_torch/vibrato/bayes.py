"""Bayes' rule on the rate and the extent of each window (thesis eq. 3.23 to 3.29)."""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from ava_torch.core.fitted import read_fitted
from ava_torch.core.segments import interpolate
from ava_torch.ops import Oscillation

NAME = "vibrato-bayes"


@dataclass(frozen=True)
class Densities:
    """A feature's density with and without vibrato, at even steps from ``low`` to ``high``."""

    low: float
    high: float
    vibrato: list[float]
    other: list[float]

    def posterior(self, values: Tensor) -> Tensor:
        """The probability of vibrato given each value, from the paper's even prior."""
        vibrato, other = values.new_tensor([self.vibrato, self.other])
        positions = (values - self.low) / (self.high - self.low) * (len(vibrato) - 1)
        return interpolate(vibrato / (vibrato + other), positions.flatten()).view_as(values)


@dataclass(frozen=True)
class BayesRule:
    """A `Decision`: one half where the product of the two posteriors is at ``threshold``."""

    rate_hz: Densities
    log_extent: Densities
    threshold: float

    def __call__(self, modes: Oscillation) -> Tensor:
        by_rate = self.rate_hz.posterior(modes.rate_hz)
        by_extent = self.log_extent.posterior(log_extent(modes))
        return (by_rate * by_extent * modes.found / (2 * self.threshold)).clamp(max=1)


def log_extent(modes: Oscillation) -> Tensor:
    """The logarithm of the extent, used because extents span three orders of magnitude."""
    return torch.log10(modes.extent_st.clamp(min=1e-4))


@cache
def shipped_rule() -> BayesRule:
    fields = read_fitted(NAME)
    rate_hz, extent = Densities(**fields["rate_hz"]), Densities(**fields["log_extent"])
    return BayesRule(rate_hz, extent, fields["threshold"])
