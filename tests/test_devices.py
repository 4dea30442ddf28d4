"""What can be proved about GPUs without one.

Under fake tensors, code raises on a stray CPU tensor and on anything that reads a value back.
"""

from collections import Counter
from unittest.mock import patch

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from ava_torch import ops, track_pitch
from ava_torch.core.units import HOP_S
from ava_torch.detector import Detector
from ava_torch.detector.decode import decode
from ava_torch.pitch.melody.network import MelodyTracker
from ava_torch.portamento.heard.network import STEPS, SlideNetwork


class Kernels(TorchDispatchMode):
    """Counts the operations that compute something, and refuses those that MPS lacks."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, _types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        tensors = [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]
        assert "eig" not in function.__name__
        assert all(x.dtype not in (torch.float64, torch.complex128) for x in tensors), function
        self.counts[function.__name__] += bool(tensors) and not function.is_view
        return result


def chain(pitch):
    return pitch[:, None] * pitch.new_ones(3, 1).cumsum(0), pitch[:1, :9].view(3, 3), pitch[0, :3]


def lengths_of(pitch):
    return (pitch > 0).sum(-1)


def fit(pitch):
    times_s = torch.arange(pitch.shape[-1], device=pitch.device) * HOP_S
    parameters = ops.fit_logistic(times_s, pitch, pitch > 0, iterations=2).parameters
    return ops.logistic_curve(times_s, parameters), *ops.logistic_measures(parameters)


def network(pitch):
    with pitch.device, torch.no_grad():
        detector = Detector().eval()
    return decode(detector, detector(pitch, pitch > 0, lengths_of(pitch)), lengths_of(pitch))


def melody(pitch):
    with pitch.device:
        network = MelodyTracker()
    with patch("ava_torch.pitch.tracker.shipped_tracker", return_value=network):
        return track_pitch(pitch.repeat(1, 256), 44100, tracker="melody").f0_hz


def slides(pitch):
    with pitch.device:
        tracker, network = MelodyTracker(), SlideNetwork()
    bands = tracker.spectra(pitch.repeat(1, 256)).bands
    return network(bands[:, :STEPS], pitch[:, 0], pitch[:, 1])


LAYERS = {
    "fdm": lambda x: ops.framewise_fdm(x, HOP_S, lengths=lengths_of(x), iterations=2),
    "forward": lambda x: ops.hmm_log_likelihood(*chain(x), lengths_of(x)),
    "posteriors": lambda x: ops.hmm_posteriors(*chain(x), lengths_of(x)),
    "viterbi": lambda x: ops.viterbi(*chain(x), lengths_of(x)),
    "logistic": fit,
}
STAGES = LAYERS | {
    "pitch": lambda x: track_pitch(x.repeat(1, 256), 44100).f0_hz,
    "melody": melody,
    "slides": slides,
    "network": network,
}


def launches(stage, batch, frames, gpu):
    with FakeTensorMode(allow_non_fake_inputs=gpu == "meta"), torch.no_grad():
        pitch = torch.empty(batch, frames, device=gpu)
        with Kernels() as kernels:
            outputs = STAGES[stage](pitch)
    assert all(x.device.type == gpu for x in tree_leaves(outputs))
    return kernels.counts.total()


@pytest.mark.parametrize("stage", STAGES)
def test_launches_ignore_the_batch_and_grow_with_the_logarithm_of_the_length(stage, fake_gpu):
    short, long = launches(stage, 2, 64, fake_gpu), launches(stage, 2, 4096, fake_gpu)
    assert launches(stage, 300, 64, fake_gpu) == short
    # 64 is 2 to the 6 and 4096 its square, so a logarithm at most doubles.
    assert long <= 2 * short


@pytest.mark.parametrize("layer", LAYERS)
def test_layers_compile_as_one_graph(layer, device):
    noise = torch.randn(2, 9, generator=torch.Generator().manual_seed(0))
    pitch = (3 + torch.arange(9).sin() + noise / 9).to(device)
    compiled = torch.compile(LAYERS[layer], fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(pitch), LAYERS[layer](pitch))
