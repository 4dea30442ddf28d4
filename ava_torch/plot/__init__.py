"""Pictures. They are drawn without pyplot, so they need no screen and leave no global state."""

from ava_torch.plot.analysis import plot_analysis

__all__ = ["plot_analysis"]
