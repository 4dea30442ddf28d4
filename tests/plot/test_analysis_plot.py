import matplotlib
import numpy as np
import pytest
import torch
from matplotlib.text import Text

from ava_torch import Analysis, AvaError, PitchCurve, Portamento, Vibrato
from ava_torch.core.records import AnalysisWarning
from ava_torch.plot import fonts, plot_analysis
from ava_torch.plot.curve import draw_analysis, draw_curve
from ava_torch.plot.theme import VIBRATO, new_figure, render_figure, theme

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def held_note(duration_s, start_s=0.0, **fields):
    f0_hz = torch.full((round(duration_s * 100),), 440.0)
    return Analysis(pitch=PitchCurve(f0_hz, 0.01, start_s), **fields)


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_rests_and_leaps_are_not_joined():
    curve = PitchCurve(torch.tensor([440.0, 440, 0, 440, 880, 880]), 0.01)
    pitch_midi = draw_curve(new_figure(1).subplots(), curve).get_ydata()
    np.testing.assert_allclose(pitch_midi, [69, 69, np.nan, 69, np.nan, 81, 81])


def test_events_are_coloured_labelled_and_fitted_on_the_inputs_clock():
    shape = {"slope": -40, "midpoint_s": 300.4, "asymmetry": 1}
    analysis = held_note(
        2,
        start_s=300,
        vibratos=(Vibrato(301, 301.5, rate_hz=6.2, extent_st=0.31),),
        portamenti=(Portamento(300.2, 300.6, from_midi=72, to_midi=69, **shape),),
    )
    axes = new_figure(2).subplots()
    draw_analysis(axes, analysis)

    times_s, pitch_midi = next(x for x in axes.lines if x.get_color() == VIBRATO).get_data()
    assert times_s[np.isfinite(pitch_midi)][[0, -1]] == pytest.approx([301, 301.49])
    assert {"6.2 Hz\n±0.31", "−3.0"} <= texts(axes)
    times_s, fit_midi = map(np.asarray, axes.lines[-1].get_data())
    assert fit_midi == pytest.approx(69 + 3 / (1 + np.exp(40 * (times_s - 300.4))))


def test_a_minute_is_drawn_whole_and_ten_by_their_busiest_passage():
    rows = [axes.get_xlim() for axes in plot_analysis(held_note(60)).axes]
    assert rows == [(0, 15), (15, 30), (30, 45), (45, 60)]

    vibratos = tuple(Vibrato(s, s + 1) for s in (10, 400, 405, 410, 420))
    overview, first, second, *_ = plot_analysis(held_note(600, vibratos=vibratos)).axes
    assert overview.get_xlim() == (0, 600)
    assert first.get_xlim()[0] <= 400 < 421 <= second.get_xlim()[1] < 440


@pytest.mark.parametrize("frames", [0, 1, 100])
def test_silence_is_drawn_and_said(frames, tmp_path):
    silence = Analysis(pitch=PitchCurve(torch.zeros(frames), 0.01))
    assert "no pitched sound" in texts(plot_analysis(silence, tmp_path / "a.svg"))


def test_a_long_warning_stays_on_the_page():
    warning = AnalysisWarning(0, 1, code="two_lines", message="two lines are as loud, " * 9)
    figure = plot_analysis(held_note(1, warnings=(warning,)))
    (caution,) = (text for text in figure.findobj(Text) if "two lines" in text.get_text())
    assert caution.get_window_extent().width < figure.bbox.width


def test_a_name_is_neither_a_formula_nor_boxes(tmp_path):
    figure = plot_analysis(held_note(1, source="二胡 $\\bad{$ \udcff.wav"), tmp_path / "a.pdf")
    assert figure.get_suptitle() == fonts.legible("二胡") + " $\\bad{$ [U+DCFF].wav"
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_without_a_font_a_character_is_spelt_out(monkeypatch):
    monkeypatch.setattr(fonts, "_installed_families", lambda: [fonts.BASE_FAMILY])
    monkeypatch.setattr(fonts, "_family_of", fonts._family_of.__wrapped__)
    with theme():
        title = (figure := new_figure(1)).suptitle("二 é")
        render_figure(figure, "png")
    assert title.get_text() == "[U+4E8C] é"


def test_the_users_matplotlib_settings_are_left_alone(tmp_path):
    with matplotlib.rc_context({"font.size": 33}):
        with pytest.raises(AvaError, match="png, pdf, svg"):
            plot_analysis(held_note(1), tmp_path / "a.doc")
        assert matplotlib.rcParams["font.size"] == 33
