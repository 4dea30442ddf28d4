"""Many recordings: analysing them all, and comparing groups of them."""

from ava_torch.corpus.comparison import Comparison, Finding, compare
from ava_torch.corpus.jobs import Outcome
from ava_torch.corpus.run import analyze_corpus

__all__ = ["Comparison", "Finding", "Outcome", "analyze_corpus", "compare"]
