"""Comparing players: their measures, the statistics, and the study on a score.

The public names are exported by `ava_torch.corpus`.
"""
