import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.core.masks import Runs, runs_of
from ava_torch.core.segments import buckets, cover, longest_overlap, moving_mean, run_sums

FRAMES = 300
edges = st.lists(st.tuples(st.integers(0, FRAMES), st.integers(0, FRAMES)).map(sorted), max_size=8)


def as_runs(pairs):
    return Runs(*torch.tensor(pairs, dtype=torch.long).reshape(-1, 2).unbind(-1))


@given(edges, st.integers(1, 80))
def test_buckets_hold_each_long_enough_run_once(pairs, shortest):
    rows = {}
    for bucket in buckets(as_runs(pairs), min_frames=shortest):
        for member, frames, mask in zip(bucket.members, bucket.frames, bucket.mask, strict=True):
            assert int(member) not in rows
            rows[int(member)] = frames[mask].tolist()
    assert rows == {i: list(range(a, b)) for i, (a, b) in enumerate(pairs) if b - a >= shortest}


@given(edges, edges)
def test_longest_overlap_matches_brute_force(pairs, others):
    parts = runs_of(cover(as_runs(others), FRAMES))
    found = longest_overlap(as_runs(pairs), parts)
    for (a, b), start, stop in zip(pairs, *found, strict=True):
        options = [range(max(a, c), min(b, d)) for c, d in zip(*parts, strict=True)]
        assert range(start, stop) == max(options, key=len, default=range(0))


@given(edges)
def test_run_sums_match_slices(pairs):
    values = torch.arange(FRAMES) ** 2
    assert run_sums(values, as_runs(pairs)).tolist() == [values[a:b].sum() for a, b in pairs]


def test_moving_mean_ignores_masked_frames():
    values, mask = torch.tensor([1.0, 3, 5, 99]), torch.tensor([True, True, True, False])
    assert moving_mean(values, mask, 1)[:3].tolist() == [2, 3, 4]
