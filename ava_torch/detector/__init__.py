"""The learned detector of vibrato and portamento, as a plain ``nn.Module``."""

from ava_torch.detector.chain import Evidence
from ava_torch.detector.checkpoint import load_detector, save_detector
from ava_torch.detector.inference import detect
from ava_torch.detector.network import Architecture, Detector, Findings

__all__ = [
    "Architecture",
    "Detector",
    "Evidence",
    "Findings",
    "detect",
    "load_detector",
    "save_detector",
]
