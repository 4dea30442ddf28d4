from itertools import product

import numpy as np
import pytest
import torch
from hmmlearn.hmm import GaussianHMM
from hypothesis import given
from hypothesis import strategies as st

from ava_torch.ops import HMM, hmm_log_likelihood, hmm_posteriors, viterbi


def by_scan(function):
    """`vmap` keeps a call from the compiled loops, as a GPU or a gradient does."""
    return lambda emission, *rest: torch.vmap(lambda x: function(x, *rest))(emission[None])[0]


log_likelihood_by_scan, viterbi_by_scan = by_scan(hmm_log_likelihood), by_scan(viterbi)
LIKELIHOODS = (hmm_log_likelihood, log_likelihood_by_scan)
DECODERS = (viterbi, viterbi_by_scan)


def random(seed, *shapes):
    generator = torch.Generator().manual_seed(seed)
    return [torch.randn(shape, generator=generator, dtype=torch.float64) for shape in shapes]


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 6), st.booleans(), st.data())
def test_agrees_with_listing_every_path(seed, states, frames, forbid, draws):
    shapes = (1, states, frames), (1, states, states, frames - 1), (states,)
    emission, transition, initial = random(seed, *shapes)
    if forbid:
        transition[0, -1, :-1] = -torch.inf
    length = draws.draw(st.integers(1, frames))
    emission[..., length:] = torch.nan
    paths = torch.tensor(list(product(range(states), repeat=length)))
    time = torch.arange(length)
    scores = initial[paths[:, 0]] + emission[0, paths, time].sum(-1)
    scores += transition[0, paths[:, :-1], paths[:, 1:], time[:-1]].sum(-1)
    visits = torch.nn.functional.one_hot(paths, states).double()
    model = emission, transition, initial, torch.tensor([length])

    for likelihood in LIKELIHOODS:
        torch.testing.assert_close(likelihood(*model)[0], scores.logsumexp(0))
    for decode in DECODERS:
        assert decode(*model)[0].tolist() == paths[scores.argmax()].tolist() + [0] * (
            frames - length
        )
    expected = torch.einsum("p,pts->st", scores.softmax(0), visits)
    torch.testing.assert_close(hmm_posteriors(*model)[0, :, :length], expected)
    assert not hmm_posteriors(*model)[..., length:].any()


def test_the_compiled_loop_equals_the_scan_for_many_states():
    model = *random(0, (3, 7, 50), (3, 7, 7), (3, 7)), torch.tensor([50, 0, 21])
    assert torch.equal(viterbi(*model), viterbi_by_scan(*model))
    torch.testing.assert_close(hmm_log_likelihood(*model), log_likelihood_by_scan(*model))


def test_agrees_with_hmmlearn_on_a_long_sequence_in_float32(device):
    peer = GaussianHMM(3, random_state=0)
    peer.startprob_ = np.array([0.5, 0.5, 0.0])
    peer.transmat_ = np.array([[0.9, 0.1, 0.0], [0.05, 0.9, 0.05], [0.2, 0.1, 0.7]])
    peer.means_, peer.covars_ = np.array([[-1.0], [0.0], [2.0]]), np.ones((3, 1))
    observed, _ = peer.sample(20_001)
    emission = torch.distributions.Normal(torch.tensor(peer.means_), 1).log_prob(
        torch.tensor(observed.T)
    )
    scores = emission[None], torch.tensor(peer.transmat_).log(), torch.tensor(peer.startprob_).log()
    model = [x.float().to(device) for x in scores] + [None]
    for likelihood in LIKELIHOODS:
        assert likelihood(*model).item() == pytest.approx(peer.score(observed), rel=1e-6)
    for decode in DECODERS:
        assert np.mean(decode(*model)[0].cpu().numpy() == peer.predict(observed)) > 0.9999
    posteriors = hmm_posteriors(*model)[0].T.cpu()
    np.testing.assert_allclose(posteriors, peer.predict_proba(observed), atol=1e-4)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_long_shot_that_is_the_only_way_through_is_kept(likelihood):
    emission = torch.tensor([[[0.0, 0.0, -torch.inf], [-2000.0, 0.0, 0.0]]])
    assert likelihood(emission, torch.eye(2).log(), torch.zeros(2), None).item() == -2000
    emission[0, 1, 1] = -torch.inf
    assert likelihood(emission, torch.eye(2).log(), torch.zeros(2), None).item() == -torch.inf


@pytest.mark.parametrize("decode", DECODERS)
def test_a_tie_still_gives_one_whole_path(decode):
    alternate = (1 - torch.eye(2)).log()
    path = decode(torch.zeros(1, 2, 9), alternate, torch.zeros(2), None)
    assert (path.diff().abs() == 1).all()


@pytest.mark.parametrize("function", [hmm_log_likelihood, hmm_posteriors])
def test_gradients_match_finite_differences(function):
    scores = [x.requires_grad_() for x in random(0, (2, 3, 7), (3, 3), (3,))]
    assert torch.autograd.gradcheck(lambda *x: function(*x, torch.tensor([7, 4])), scores)


def test_the_layer_learns_transitions_and_keeps_zeros():
    labels = torch.tensor([0, 0, 0, 1] * 20 + [0])
    allowed = torch.nn.functional.one_hot(labels).T[None].bool()
    layer = HMM(torch.tensor([[0.5, 0.5], [1.0, 0.0]]))
    optimizer = torch.optim.Adam(layer.parameters(), 0.1)
    for _ in range(100):
        optimizer.zero_grad()
        layer.loss(torch.zeros(1, 2, 81), allowed).backward()
        optimizer.step()
    counted = torch.tensor([[2 / 3, 1 / 3], [1, 0]])
    torch.testing.assert_close(layer.log_transition.exp(), counted, atol=0.01, rtol=0)


def test_unlabelled_frames_cost_nothing():
    (emission,) = random(0, (1, 2, 9))
    layer = HMM(torch.full((2, 2), 0.5).double())
    assert layer.loss(emission, torch.ones(1, 2, 9, dtype=torch.bool)).item() == 0


def test_time_in_the_wrong_place_is_explained():
    with pytest.raises(ValueError, match="50 states on its last axis but one"):
        viterbi(torch.zeros(1, 50, 3), torch.zeros(3, 3), torch.zeros(3))
