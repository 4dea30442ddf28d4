"""A melody before and after a style was put on it."""

from os import PathLike

from matplotlib.figure import Figure

from ava_torch.core.curve import PitchCurve
from ava_torch.plot.curve import draw_curve, pitch_axis
from ava_torch.plot.theme import MUTED, VIBRATO, new_figure, save_figure, theme


def plot_transfer(
    before: PitchCurve,
    after: PitchCurve,
    path: str | PathLike[str] | None = None,
    *,
    titles: tuple[str, str] = ("Before", "After"),
) -> Figure:
    """Draw one curve above the other on the same scales, and save the picture if given a path."""
    with theme():
        figure = new_figure(height_in=3.1)
        upper, lower = figure.subplots(2, sharex=True)
        draw_curve(upper, before, color=MUTED, linewidth=1.0)
        draw_curve(lower, after, color=VIBRATO, linewidth=0.8)
        for axes, title in zip((upper, lower), titles, strict=True):
            pitch_axis(axes, before, after, headroom=0)
            axes.set_title(title)
        lower.set(xlabel="Time (s)", xlim=(after.start_s, after.end_s))
        if path is not None:
            save_figure(figure, path)
    return figure
