"""Which oscillations of the pitch a listener hears as a vibrato.

The ear is most sensitive to a swing of pitch at about the rates of a vibrato. Even there, the
smallest swing that is noticed in a rich tone is about a third of a per cent from peak to trough,
which is an extent of 3 cents. Above about 12 swings a second the ear no longer follows the pitch up
and down, and hears a flutter or a rough tone. Well below 2 it hears a pitch that wanders.
"""

from ava_torch.core.records import Vibrato

_SLOWEST_HZ, _FASTEST_HZ = 1.8, 12.0
_LEAST_EXTENT_ST = 0.03


def is_audible(vibrato: Vibrato) -> bool:
    """Whether its rate and extent are those of a vibrato that can be heard."""
    if vibrato.rate_hz is None or vibrato.extent_st is None:
        return False
    return _SLOWEST_HZ <= vibrato.rate_hz <= _FASTEST_HZ and vibrato.extent_st >= _LEAST_EXTENT_ST
