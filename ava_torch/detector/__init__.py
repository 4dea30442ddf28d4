"""The learned detector of vibrato and portamento, as a plain ``nn.Module``."""

from ava_torch.detector.checkpoint import load_detector, save_detector
from ava_torch.detector.inference import detect
from ava_torch.detector.network import Architecture, Detector

__all__ = ["Architecture", "Detector", "detect", "load_detector", "save_detector"]
