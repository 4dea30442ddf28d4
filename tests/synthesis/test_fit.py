import pytest
import torch

from ava_torch import Analysis, AvaError, PitchCurve, Region, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import Regions
from ava_torch.synthesis import fit_expression, render
from recipes.datasets import moon
from recipes.judge import summarise


def test_the_fit_finds_what_drew_the_curve_and_nothing_else(device):
    t = torch.arange(600) * 0.005
    modulation = 0.6 * torch.sin(2 * torch.pi * 6 * (t - 0.25)) * ((t > 0.25) & (t < 1.25))
    clean = 60 + modulation + 4 * (25 * (t - 1.7)).sigmoid()
    noise = 0.05 * torch.randn(600, generator=torch.Generator().manual_seed(0))
    curve = PitchCurve.from_midi(clean + noise, t >= 0, 0.005, start_s=300).to(device)
    fit = fit_expression(
        measure(curve, Regions((Region(300.25, 301.25),), (Region(301.5, 301.9),)))
    )
    assert fit.curve.start_s == 300
    assert (fit.curve.midi.cpu() - clean).abs().median() < 0.015

    melody, vibratos, drift_st = fit.expression.to("cpu")
    assert vibratos.rate_hz[0, 2:7].tolist() == pytest.approx([6] * 5, abs=0.2)
    assert vibratos.extent_st[0, 2:7].tolist() == pytest.approx([0.6] * 5, abs=0.05)
    still = vibratos._replace(extent_st=0 * vibratos.extent_st)
    plain = render(type(fit.expression)(melody, still, 0 * drift_st), t).pitch_midi
    assert plain[60:240].std() < 0.005
    assert plain[[150, 340, 500]].tolist() == pytest.approx([60, 62, 64], abs=0.1)


def test_nothing_to_fit():
    with pytest.raises(AvaError, match="no notes"):
        fit_expression(Analysis(pitch=PitchCurve(torch.zeros(100), 0.01)))


@pytest.mark.usefixtures("data")
def test_half_a_minute_of_erhu():
    recording = moon()[0]
    curve = recording.curve.crop(0, 5200)
    labelled = curve.voiced & curve.mask_of([*recording.vibratos, *recording.portamenti])
    error = summarise((fit_expression(analyze(curve)).curve.midi - curve.midi)[labelled])
    assert error.median <= 5
    assert error.p90 <= 20
