"""What the readers refuse. Each limit is far above real use, and is checked before allocating."""

MAX_DURATION_S = 24 * 3600
"""The longest recording, and the longest time from a table's first row to its last."""

MAX_RENDERED_S = 2 * 3600
"""The longest recording to transfer or resynthesise, since its curves are held in memory."""

MAX_TIME_S = 1e7
"""The latest time in a table or an analysis, which is 115 days."""

MIN_SAMPLE_RATE = 4_000
MAX_SAMPLE_RATE = 768_000
MAX_CHANNELS = 64

MAX_SAMPLES_IN_MEMORY = 2**31
"""The most samples, over all channels, that are read at once. They take 8 GB."""

MAX_TEXT_BYTES = 500 * 10**6
MAX_ROWS = 10_000_000
MAX_COLUMNS = 1_000
MAX_FRAMES = 20_000_000

MIN_HOP_S = 1e-4
MAX_HOP_S = 0.1
"""Rows any further apart could not show even a 5 Hz vibrato."""

MIN_PITCH_HZ = 8.0
MAX_PITCH_HZ = 24_000.0

# Files of scores. The limits on the music in them are in `ava_torch.score.limits`.
MAX_XML_BYTES = 100 * 10**6
MAX_XML_ELEMENTS = 2_500_000
MAX_XML_ATTRIBUTES = 1_500_000
MAX_COPIED_ELEMENTS = 1_000_000
"""The most elements that the % signs of a score may stand for."""
MAX_WRITTEN_NOTES = 250_000
"""The most notes and rests, and also the most bars, of all parts together."""
MAX_DIRECTIONS = 100_000

MAX_MIDI_TRACKS = 1_000
MAX_MIDI_EVENTS = 2_000_000
MAX_HELD_CHANGES = 5_000_000
"""The most bends and changes of level, where each counts once for every note that it moves."""
