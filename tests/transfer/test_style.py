import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from ava_torch import AvaError
from ava_torch.core.shipped import shipped_path
from ava_torch.synthesis.slides import speeds_for
from ava_torch.transfer import STYLE_NAMES, load_style, write_style
from ava_torch.transfer.distribution import Distribution


def test_draws_keep_percentiles_and_correlations():
    rng = np.random.default_rng(0)
    a, b, c = np.exp(
        rng.multivariate_normal([0] * 3, [[1, 0.7, 0], [0.7, 1, -0.5], [0, -0.5, 1]], 2000)
    ).T
    fitted = Distribution.fit([{"a": x, "b": y, "c": z} for x, y, z in zip(a, b, c, strict=True)])
    drawn = np.array([(d["b"], d["c"]) for d in fitted.sample(2000, rng, {"a": a})])
    assert np.percentile(drawn[:, 0], [25, 50, 75]) == pytest.approx(
        np.percentile(b, [25, 50, 75]), rel=0.1
    )
    assert spearmanr(np.c_[a, drawn])[0] == pytest.approx(spearmanr(np.c_[a, b, c])[0], abs=0.06)

    def median_b(**options):
        return np.median([d["b"] for d in fitted.sample(100, rng, {"a": [4.0] * 100}, **options)])

    assert median_b() > 2
    assert median_b(evenly=["b"]) == pytest.approx(np.median(b), rel=0.1)


def test_one_event_is_a_distribution():
    only = Distribution.fit([{"a": 1.0, "b": 2.0}])
    assert only.sample(2, np.random.default_rng(0), {"a": [5, 6]}) == [{"b": 2.0}] * 2


@given(st.floats(2, 12), st.floats(0.08, 0.5), st.floats(0.1, 10))
def test_a_slide_lasts_as_long_as_asked(size_st, duration_s, asymmetry):
    (speed,) = speeds_for([size_st], [duration_s], [asymmetry])
    pitch_st = size_st * np.exp(-np.logaddexp(0, -speed * np.arange(-3, 3, 1e-4)) / asymmetry)
    assert (np.diff(pitch_st) > 0.861e-4).sum() * 1e-4 == pytest.approx(duration_s, rel=0.04)


@pytest.mark.parametrize("name", STYLE_NAMES)
def test_shipped_styles_round_trip(name, tmp_path):
    write_style(path := tmp_path / "copy.style.json", load_style(name))
    assert path.read_bytes() == shipped_path(f"{name}.style.json").read_bytes()


def test_the_erhus_vibrato_is_three_times_as_wide_as_the_violins(erhu):
    wide, narrow = (s.vibrato.parameters.median("extent_st") for s in (erhu, load_style("violin")))
    assert wide > 3 * narrow


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (["version"], 5, "version 5, newer"),
        (["format"], "ava-analysis", "not a style"),
        (["vibrato"], [], "'vibrato' is missing or is not an object"),
        (["vibrato", "chance"], {"long": 1}, "by number"),
        (["vibrato", "chance", "1.0"], 1.5, "from 0 to 1"),
        (["vibrato", "parameters", "percentiles", "rate_hz"], [6], "list of 5"),
        (["vibrato", "parameters", "percentiles", "rate_hz"], [float("nan")] * 5, "rate_hz"),
        (["portamento", "parameters", "correlation", "direction"], [0] * 4, "out of order"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, keys, value, cause):
    document = place = json.loads(shipped_path("erhu.style.json").read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    (path := tmp_path / "bad.style.json").write_text(json.dumps(document))
    with pytest.raises(AvaError, match=f"bad.style.json: .*{cause}"):
        load_style(path)


def test_a_style_survives_having_its_keys_sorted(tmp_path):
    document = json.loads(shipped_path("erhu.style.json").read_text())
    (path := tmp_path / "sorted.style.json").write_text(json.dumps(document, sort_keys=True))
    assert repr(load_style(path)) == repr(load_style("erhu"))
