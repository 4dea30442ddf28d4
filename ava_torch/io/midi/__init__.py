"""MIDI files: as events, as notes, and played along pitch curves."""
