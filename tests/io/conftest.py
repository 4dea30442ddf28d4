import pytest
import torch

from ava_torch import Analysis, Note, PitchCurve, Portamento, Region, Vibrato
from ava_torch.core.records import Regions


@pytest.fixture(scope="session")
def analysis():
    """A small analysis in which every field is used."""
    f0_hz = 440 + 9 * torch.sin(torch.arange(400) / 3)
    f0_hz[300:320] = 0
    vibrato = Vibrato(
        1.1,
        1.9,
        confidence=0.75,
        rate_hz=6.25,
        extent_st=0.35,
        sinusoid_similarity=0.9,
        envelope_humps=2,
        envelope_st=(0.1, 0.4),
    )
    slide = Portamento(
        1.8,
        2.25,
        edited=True,
        from_midi=69,
        to_midi=67,
        slope=-40.0,
        duration_s=0.2,
        interval_st=2.0,
        inflection_time=0.4,
        inflection_pitch=0.6,
    )
    return Analysis(
        pitch=PitchCurve(f0_hz, 0.01, 1.0, f0_hz / 7e4),
        source='=二胡 "1".wav',
        settings={"vibrato": "tree", "range": [4, 9]},
        notes=(Note(1.0, 2.0, 69.1), Note(2.0, 4.0, 66.2)),
        vibratos=(vibrato, Vibrato(2.5, 3.0), Vibrato(3.0, 3.5)),
        portamenti=(slide,),
        edited=True,
        dismissed=Regions(vibratos=(Region(4.5, 4.75),)),
        provenance={"input": "../take.wav"},
    )
