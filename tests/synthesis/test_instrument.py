import pytest
import soundfile
import torch
from safetensors.torch import save_file

from ava_torch import AvaError, PitchCurve, track_pitch
from ava_torch.cli.main import main
from ava_torch.io import Audio
from ava_torch.synthesis import (
    Instrument,
    Resonance,
    Timbre,
    fit_instrument,
    load_instrument,
    save_instrument,
    synthesize,
)
from ava_torch.synthesis.playback import in_room
from recipes.evaluate.instrument import mel_distance_db
from recipes.judge import pitch_error

RATE, HOP_S = 24000, 0.005
NASAL = Timbre(rolloff=1.6, resonances=(Resonance(1500, 18, 0.5),))


def glide(low, high, frames=600):
    midi = torch.linspace(low, high, frames)
    return PitchCurve.from_midi(midi, midi > 0, HOP_S, 0, torch.full((frames,), 0.12))


def play(instrument, curve):
    return instrument(curve.midi, curve.energy, HOP_S, RATE).detach()


def test_a_fit_finds_a_resonance_that_was_put_there():
    curve, other = glide(55, 79), glide(72, 60)
    fitted = fit_instrument([Audio(synthesize(curve, RATE, NASAL)[None], RATE)], [curve], steps=40)
    aim = synthesize(other, RATE, NASAL)
    before, after = (mel_distance_db(play(i, other), aim, RATE) for i in (Instrument(), fitted))
    assert after < min(before / 2, 2.5)


@pytest.mark.parametrize("name", ["erhu", "violin"])
@pytest.mark.parametrize("keys", [(36, 48), (62, 80), (92, 100)], ids=["below", "within", "above"])
def test_the_shipped_ones_keep_pitch_and_level_beyond_their_range(name, keys):
    sound = play(load_instrument(name), curve := glide(*keys))
    assert pitch_error(sound, RATE, curve).median < 3
    assert sound.std() == pytest.approx(0.12, rel=0.15)


def test_gradients_reach_the_controls_and_every_table():
    instrument = Instrument(room=True).double()
    pitch, level = (
        torch.tensor(x, dtype=torch.float64, requires_grad=True)
        for x in ([60.3, 60.5, 61.1], [0.1, 0.2, 0.15])
    )
    assert torch.autograd.gradcheck(
        lambda *x: instrument(*x, 0.005, 4000), (pitch, level), eps=1e-5, atol=1e-3, fast_mode=True
    )
    instrument(pitch, level, 0.01, 4000, level).square().sum().backward()
    assert all(weights.grad.any() for weights in instrument.parameters())


def test_a_room_in_blocks_is_the_room_of_the_whole():
    instrument, dry = (
        Instrument(room=True),
        torch.randn(600_000, generator=torch.Generator().manual_seed(0)),
    )
    blocks = torch.cat(list(in_room(dry.split(70_001), 8000, instrument)))
    torch.testing.assert_close(blocks, instrument.in_room(dry, 8000).detach(), atol=1e-4, rtol=0)


def test_files(tmp_path):
    path, instrument = tmp_path / "mine.instrument.safetensors", Instrument(room=True)
    torch.nn.init.normal_(instrument.body)
    save_instrument(instrument, path)
    torch.testing.assert_close(load_instrument(path).state_dict(), instrument.state_dict())
    save_file({"body": torch.zeros(3)}, path)
    with pytest.raises(AvaError, match=r"mine\.instrument\.safetensors: .*`ava instrument`"):
        load_instrument(path)
    with pytest.raises(AvaError, match="Choose plain, erhu, violin"):
        load_instrument("banjo")


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", synthesize(glide(64, 64), RATE, NASAL), RATE)
    soundfile.write("short.wav", synthesize(glide(64, 64, 100), RATE), RATE)
    assert main(["instrument", "short.wav", "-o", "x.safetensors"]) == 1
    assert "Give about a minute" in capsys.readouterr().err
    assert main(["instrument", "in.wav", "--steps", "2", "--room", "-o", "mine.safetensors"]) == 0
    assert main(["resynth", "in.wav", "--instrument", "mine.safetensors", "-o", "out.wav"]) == 0
    sound, rate = soundfile.read("out.wav")
    assert track_pitch(sound, rate).midi[200] == pytest.approx(64, abs=0.05)
