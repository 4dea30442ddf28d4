"""Portamento by the papers' methods: flatten the vibratos, decode slides, fit the logistic."""

from ava_torch.portamento.flatten import flatten_vibratos

__all__ = ["flatten_vibratos"]
