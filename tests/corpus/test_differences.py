import numpy as np
import pytest
from scipy import stats

from ava_torch.comparison.differences import contrast
from recipes.evaluate.differences import called_different


def test_players_with_as_many_events_each_give_welchs_test():
    random = np.random.default_rng(0)
    first, second = random.normal(6, 1, (4, 9)), random.normal(5, 3, (7, 9))
    found, welch = (
        contrast(first, second),
        stats.ttest_ind(first.mean(1), second.mean(1), equal_var=False),
    )
    assert (found.low, found.high, found.p) == pytest.approx(
        (*welch.confidence_interval(), welch.pvalue)
    )


def test_one_stray_event_weighs_less_than_a_well_known_player():
    players = [np.tile([5.0, 7.0], 30) + shift for shift in (-0.2, 0, 0.2)]
    assert 6 < contrast([*players, np.array([8.0])], players).means[0] < 6.4


@pytest.mark.parametrize("design", [(3, 8), (6, 6)])
def test_groups_from_one_population_are_rarely_called_different(design):
    by_players, by_events = called_different(design, 600)
    assert 0.025 < by_players < 0.085
    assert by_events > 0.5


def test_a_real_difference_is_found():
    assert called_different((8, 8), 100, shift=2)[0] > 0.85
