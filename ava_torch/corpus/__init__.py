"""Many recordings: analysing them all, and comparing groups of them."""

from ava_torch.comparison.differences import Difference
from ava_torch.comparison.result import Comparison, Finding, MainFindings, compare
from ava_torch.comparison.statistics import Description
from ava_torch.comparison.trends import Trend
from ava_torch.corpus.jobs import Outcome, Status
from ava_torch.corpus.run import Progress, analyze_corpus

__all__ = [
    "Comparison",
    "Description",
    "Difference",
    "Finding",
    "MainFindings",
    "Outcome",
    "Progress",
    "Status",
    "Trend",
    "analyze_corpus",
    "compare",
]
