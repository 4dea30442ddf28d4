"""The device for an analysis: ``auto`` takes a GPU only if that can do the job."""

from functools import cache

import torch

from ava_torch.analysis.pipeline import analyze_curves
from ava_torch.core.device import choose_device, say_falling_back
from ava_torch.pitch.tracker import Tracker
from ava_torch.portamento.heard.listen import listen


def working_device(name: str | torch.device) -> torch.device:
    device = choose_device(name)
    if name != "auto" or device.type == "cpu":
        return device
    return device if _can_analyse(device) else torch.device("cpu")


@cache
def _can_analyse(device: torch.device) -> bool:
    """Try a short analysis on the device, since a driver, a card or torch may lack an operation."""
    times_s = torch.arange(12000) / 8000
    semitones = 0.4 * torch.sin(38 * times_s) + 3 * torch.sigmoid(30 * (times_s - 1))
    tone = torch.sin((2 * torch.pi * 330 / 8000 * 2 ** (semitones / 12)).cumsum(0))
    try:
        trackers = (Tracker(8000, 100, 1000, name, listen) for name in ("pyin", "melody"))
        analyze_curves([tracker.curve(tracker.stream([tone.to(device)])) for tracker in trackers])
    except (AssertionError, RuntimeError, TypeError) as error:
        say_falling_back(error)
        return False
    return True
