"""Recordings: decoding, mixing and writing."""
