"""`ava transfer` on a recording with accompaniment."""

import numpy as np
import pytest
import torch

from ava_torch import analyze
from ava_torch.cli.main import main
from ava_torch.io import Audio, read_audio, write_audio
from ava_torch.separation import line as line_module
from ava_torch.synthesis import repitch
from ava_torch.transfer import load_style, restyle
from ava_torch.transfer.render import changed
from ava_torch.transfer.soloist import in_balance
from recipes.evaluate.separation import duos_of, figures_of, spectral_sdr_db
from tests.duo import END_S, START_S, duo, sdr_db

RATE = 22050
DUO = duo(RATE)
SOLOIST = torch.tensor([[1.2], [0.6]]) * DUO.soloist
PIANO = torch.tensor([[0.8], [1.0]]) * DUO.piano


@pytest.fixture(autouse=True)
def several_pieces(monkeypatch):
    monkeypatch.setattr(line_module, "_PIECE_FRAMES", 160)


@pytest.fixture
def transfer(tmp_path):
    def run(samples, *options):
        write_audio(tmp_path / "in.wav", Audio(samples, RATE, "FLOAT"))
        words = [str(tmp_path / "in.wav"), "-o", str(tmp_path / "out.wav"), *options]
        assert main(["transfer", *words]) == 0
        return read_audio(tmp_path / "out.wav").samples

    return run


def bass_of(samples):
    """Under 300 Hz, where only the piano plays."""
    window = torch.hann_window(samples.shape[-1])
    return torch.fft.rfft(samples * window)[..., : round(300 * samples.shape[-1] / RATE)]


@pytest.mark.parametrize("options", [(), ("--dynamics",)])
def test_only_the_soloist_is_restyled(transfer, options):
    mix = SOLOIST + PIANO
    result = transfer(mix, "--style", "erhu", *options)
    analysis = analyze(mix, sample_rate=RATE)
    aimed = restyle(analysis, load_style("erhu"), dynamics=bool(options))
    aimed = in_balance(aimed, analysis.pitch)
    bent = torch.cat(list(changed([SOLOIST], RATE, analysis.pitch, aimed, mix.shape[-1])), -1)
    for ours, right in zip(result, bent + PIANO, strict=True):
        assert spectral_sdr_db(ours, right) > 12
    assert sdr_db(bass_of(result), bass_of(PIANO)) > 25
    for rest in (slice(round((START_S - 0.3) * RATE)), slice(round((END_S + 0.4) * RATE), None)):
        assert torch.equal(result[:, rest], mix[:, rest])


def test_new_dynamics_keep_the_soloists_balance_with_the_piano(transfer):
    options = ("--style", "erhu", "--dynamics", "--no-vibrato", "--no-portamento")
    soloist = transfer(SOLOIST + PIANO, *options) - PIANO
    assert 0.7 < soloist.norm() / SOLOIST.norm() < 1.1
    assert sdr_db(soloist, SOLOIST) < 20


def test_the_accompaniment_is_bent_too_on_request(transfer):
    result = transfer(SOLOIST + PIANO, "--style", "erhu", "--no-keep-accompaniment")
    assert sdr_db(bass_of(result), bass_of(PIANO)) < 15


def test_a_vibrato_is_removed(transfer):
    result = transfer(SOLOIST + PIANO, "--style", "own", "--amount", "0")
    before, after = (analyze(x, sample_rate=RATE) for x in (SOLOIST + PIANO, result))
    assert before.vibratos
    assert not after.vibratos
    assert sdr_db(bass_of(result), bass_of(PIANO)) > 25


def test_an_edit_that_changes_nothing_gives_the_same_samples(transfer):
    mix = SOLOIST + PIANO + 0.001
    assert torch.equal(transfer(mix, "--style", "own"), mix)


def test_a_solo_is_bent_whole(transfer):
    analysis = analyze(SOLOIST, sample_rate=RATE)
    whole = repitch(SOLOIST, RATE, analysis.pitch, restyle(analysis, load_style("erhu")))
    assert sdr_db(transfer(SOLOIST, "--style", "erhu"), whole) > 60


def test_an_instrument_takes_the_soloists_place(transfer):
    options = ("--style", "own", "--amount", "0", "--instrument", "erhu")
    assert len(transfer(SOLOIST + PIANO, *options)) == 1
    result = transfer(SOLOIST + PIANO, *options, "--keep-accompaniment")
    assert result.shape == PIANO.shape
    assert sdr_db(bass_of(result), bass_of(PIANO)) > 15
    played = result - PIANO
    assert played.norm(dim=-1).tolist() == pytest.approx(SOLOIST.norm(dim=-1).tolist(), rel=0.25)
    assert not analyze(played, sample_rate=RATE).vibratos


@pytest.mark.parametrize(
    ("target", "output", "message"),
    [("pitch.csv", "out.wav", "needs a recording"), ("in.wav", "out.mid", "is for sound")],
)
def test_there_must_be_an_accompaniment_to_keep(tmp_path, capsys, target, output, message):
    write_audio(tmp_path / "in.wav", Audio(SOLOIST, RATE))
    np.savetxt(tmp_path / "pitch.csv", [(i / 100, 440) for i in range(99)], delimiter=",")
    words = [str(tmp_path / target), "-o", str(tmp_path / output), "--keep-accompaniment"]
    assert main(["transfer", *words, "--style", "erhu"]) == 2
    assert message in capsys.readouterr().err


def test_a_real_soloist_over_a_real_piano(data):
    figures = figures_of(next(duos_of("test")))
    assert figures.line_bent > figures.all_bent + 3
    assert figures.error_cents < 5
