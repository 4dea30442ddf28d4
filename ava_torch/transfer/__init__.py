"""Learn a player's style, and put it onto a score or a recording."""

from ava_torch.io.midi.bends import BentNote
from ava_torch.io.midi.score import read_midi
from ava_torch.io.midi.writer import write_strokes
from ava_torch.io.scores import read_score
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.transfer.bent_notes import strokes_to_audio, strokes_to_curve
from ava_torch.transfer.distribution import Distribution
from ava_torch.transfer.learn import learn_style
from ava_torch.transfer.recording import restyle
from ava_torch.transfer.score import play_score
from ava_torch.transfer.style import Style, StylePerformer, Technique
from ava_torch.transfer.style_file import STYLE_NAMES, load_style, write_style
from ava_torch.transfer.timing import copy_timing

MidiNote = ScoreNote
"""The name under which `ava_torch.score.ScoreNote` was first released."""

__all__ = [
    "STYLE_NAMES",
    "BentNote",
    "Distribution",
    "MidiNote",
    "Part",
    "Score",
    "Style",
    "StylePerformer",
    "Technique",
    "copy_timing",
    "learn_style",
    "load_style",
    "play_score",
    "read_midi",
    "read_score",
    "restyle",
    "strokes_to_audio",
    "strokes_to_curve",
    "write_strokes",
    "write_style",
]
