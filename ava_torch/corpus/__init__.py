"""Many recordings: analysing them all, and comparing groups of them."""

from ava_torch.corpus.comparison import Comparison, Finding, MainFindings, compare
from ava_torch.corpus.differences import Difference
from ava_torch.corpus.jobs import Outcome, Status
from ava_torch.corpus.run import Progress, analyze_corpus
from ava_torch.corpus.statistics import Description
from ava_torch.corpus.trends import Trend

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
