import json
import math
from dataclasses import asdict

import pytest

from ava_torch.core.errors import UsageError
from ava_torch.core.settings import PRESETS, Settings


def test_a_range_replaces_only_its_half_of_the_preset():
    ranges = Settings(vibrato="tree", preset="erhu", rate_range_hz=(5, 8)).tree_ranges
    assert ranges == ((5, 8), PRESETS["erhu"].extent_st)


def test_settings_survive_strict_json():
    settings = Settings(vibrato="tree", extent_range_st=(0.1, math.inf))
    assert Settings(**json.loads(json.dumps(asdict(settings), allow_nan=False))) == settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vibrato": "fft"}, "learned, tree, bayes"),
        ({"vibrato": "tree", "preset": "kazoo"}, "unknown preset"),
        ({"vibrato": "tree", "rate_range_hz": (9, 4)}, "lower one first"),
        ({"vibrato": "tree", "rate_range_hz": (math.nan, 4)}, "rate range"),
        ({"vibrato": "tree", "extent_range_st": 0.1}, "two numbers"),
        ({"fmin_hz": 0}, "above 0"),
        ({"preset": "erhu"}, "Choose the method tree"),
        ({"gmm_energy": True}, "Choose the method gmm"),
        ({"vibrato": "tree", "portamento": "rules", "checkpoint": "x"}, "neither is chosen"),
    ],
)
def test_bad_settings_say_what_to_do(options, message):
    with pytest.raises(UsageError, match=message):
        Settings(**options)
