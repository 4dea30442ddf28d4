from itertools import pairwise

import pytest
import torch

from ava_torch.core.records import Note
from ava_torch.demo.footage import Played, StringPlayer

TUNING_ST = 0.3
MELODY = (72, 74, 76, 79, 77, 72, 71, 72)
BASS = (48, 55, 52, 47, 50, 53, 43, 48)
ONSETS_S = (0.5, 1.4, 2.0, 2.5, 3.6, 4.2, 5.0, 5.6, 6.8)


@pytest.fixture(scope="session")
def played():
    """Two players, sharp and with rubato; the upper one has vibrato on every other note."""
    spans = list(pairwise(ONSETS_S))
    upper = [
        Played(*span, key + TUNING_ST, 6.0, 0.25 * (index % 2 == 1))
        for index, (span, key) in enumerate(zip(spans, MELODY, strict=True))
    ]
    lower = [Played(*span, key + TUNING_ST) for span, key in zip(spans, BASS, strict=True)]
    return StringPlayer(upper), StringPlayer(lower)


@pytest.fixture(scope="session")
def duet(played):
    return torch.from_numpy(sum(player.sound(7.2) for player in played)).float()


@pytest.fixture(scope="session")
def written():
    """Their score: even notes, at another tempo."""
    return [[Note(2 * i, 2 * i + 2, key) for i, key in enumerate(keys)] for keys in (MELODY, BASS)]
