"""The learned tracker, which follows the leading line through accompaniment, rooms and noise."""
