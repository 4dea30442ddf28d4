"""Vibrato from the motion of a string player's left hand. This needs the ``video`` extra."""
