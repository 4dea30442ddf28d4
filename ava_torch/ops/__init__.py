"""Batched, differentiable tensor maths, each part usable alone inside your own model."""

from ava_torch.ops.fdm import Modes, fdm
from ava_torch.ops.framewise import FramewiseFDM, Oscillation, framewise_fdm
from ava_torch.ops.hmm import HMM, hmm_log_likelihood, hmm_posteriors, viterbi
from ava_torch.ops.logistic import (
    Jump,
    LogisticCurve,
    LogisticMeasures,
    LogisticParameters,
    logistic_curve,
    logistic_measures,
)
from ava_torch.ops.logistic_fit import LogisticFit, fit_logistic

__all__ = [
    "HMM",
    "FramewiseFDM",
    "Jump",
    "LogisticCurve",
    "LogisticFit",
    "LogisticMeasures",
    "LogisticParameters",
    "Modes",
    "Oscillation",
    "fdm",
    "fit_logistic",
    "framewise_fdm",
    "hmm_log_likelihood",
    "hmm_posteriors",
    "logistic_curve",
    "logistic_measures",
    "viterbi",
]
