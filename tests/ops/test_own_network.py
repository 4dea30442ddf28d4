import torch

from recipes.own_network import Listener, learn, make_batch


def test_every_loss_falls_on_unseen_curves():
    for before, after in zip(*learn(), strict=True):
        assert after < 0.7 * before


def test_each_layer_alone_passes_a_gradient_to_the_filter():
    listener = Listener()
    for loss in listener(*make_batch()):
        (gradient,) = torch.autograd.grad(loss, listener.taps, retain_graph=True)
        assert 0 < gradient.norm() < torch.inf
