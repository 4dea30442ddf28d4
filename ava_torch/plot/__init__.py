"""Pictures. They are drawn without pyplot, so they need no screen and leave no global state."""

from ava_torch.plot.analysis import plot_analysis
from ava_torch.plot.report import write_report

__all__ = ["plot_analysis", "write_report"]
