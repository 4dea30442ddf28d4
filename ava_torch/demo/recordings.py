"""The demo's recordings of its melody: plain, with expression, accompanied, and by six players."""

from pathlib import Path
from tempfile import TemporaryDirectory

from ava_torch.analysis import analyze
from ava_torch.demo.melody import accompanied, jasmine_flower, jasmine_score
from ava_torch.demo.players import PLAYERS
from ava_torch.io.audio.files import Audio, read_audio, write_audio
from ava_torch.io.midi.bends import blank_score
from ava_torch.io.musicxml.writer import document_of, write_document
from ava_torch.io.tables.writer import write_table
from ava_torch.plot.transfer import plot_transfer
from ava_torch.store.guard import guard_folder, guard_outputs
from ava_torch.store.keeping import keeping
from ava_torch.synthesis import load_instrument
from ava_torch.transfer import load_style, play_score, read_midi, restyle, strokes_to_audio
from ava_torch.transfer.render import (
    SAMPLE_RATE,
    STEADY_PROGRAM,
    PlayedCurve,
    PlayedScore,
    write_played,
)

_SEED = 3  # This performance has enough slides to show.
_RECORD_RATE = 22050
MELODY_FILES = {
    "plain.wav": "a violin, as written (also plain.mid)",
    "violin.wav": "the same violin, with an erhu player's expression (also erhu.mid)",
    "erhu.wav": "the same on the erhu",
    "accompanied.wav": "the erhu over chords, in a hall and through hiss",
    "restyled.wav": "that recording with a violinist's expression, and its chords untouched",
    "transfer.png": "the pitch, as written and as played",
}
_RECORDS, _TABLE, _SCORE = "records", "records.csv", "melody.musicxml"
STUDY_FILES = {
    _RECORDS: "six made-up performances on the violin, for ava compare",
    _TABLE: "the player and the year of each",
    _SCORE: "their score",
}


def render_melody(folder: Path) -> None:
    """Write the renderings as MIDI and as sound, and the picture of them."""
    guard_folder(folder)
    outputs = [folder / name for name in (*MELODY_FILES, "plain.mid", "erhu.mid")]
    guard_outputs(outputs, [], rendering=True)
    violin = load_instrument("violin")
    plain = PlayedScore(blank_score(STEADY_PROGRAM), jasmine_flower(), violin)
    with TemporaryDirectory() as scratch:
        write_played(written := Path(scratch, "plain.mid"), plain)
        score = read_midi(written)

    bent_notes = play_score(score, load_style("erhu"), seed=_SEED)
    erhu = PlayedScore(score, bent_notes, load_instrument("erhu"))
    titles = ("Mo Li Hua, as written", "With the vibrato and slides learned from two erhu players")
    with keeping(*outputs):
        for name, played in (("plain", plain), ("erhu", erhu)):
            for suffix in (".mid", ".wav"):
                write_played(folder / f"{name}{suffix}", played)
        write_played(folder / "violin.wav", PlayedScore(score, bent_notes, violin))
        mix = accompanied(read_audio(folder / "erhu.wav").mono(), SAMPLE_RATE)
        write_audio(folder / "accompanied.wav", Audio(mix[None], SAMPLE_RATE))
        restyle_soloist(folder / "accompanied.wav", folder / "restyled.wav")
        plot_transfer(plain.curve, erhu.curve, folder / "transfer.png", titles=titles)


def restyle_soloist(recording: Path, output: Path) -> None:
    analysis = analyze(recording)
    aimed = restyle(analysis, load_style("violin"), seed=_SEED)
    write_played(output, PlayedCurve(analysis, aimed, recording, treatment="bend line"))


def render_study(folder: Path) -> None:
    """Write the performances to compare, the table of them, and their score."""
    guard_folder(folder / _RECORDS)
    records = {folder / _RECORDS / f"{own.name}_{own.year}.mp3": own for own in PLAYERS}
    outputs = [*records, folder / _TABLE, folder / _SCORE]
    guard_outputs(outputs, [], rendering=True)
    violin = load_instrument("violin")
    with keeping(*outputs):
        for path, player in records.items():
            samples = strokes_to_audio(player.play(), _RECORD_RATE, instrument=violin)
            write_audio(path, Audio(samples[None], _RECORD_RATE))
        rows = [(path.name, f"Player {own.name}", own.year) for path, own in records.items()]
        write_table(folder / _TABLE, ("file", "player", "year"), rows)
        write_document(folder / _SCORE, document_of(jasmine_score()))
