"""What is heard in a recording: its pitch, the slides in its spectrum, and what may mislead."""

from dataclasses import replace

from ava_torch.core.history import new_pitch, pieces_of, with_corrections
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.pitch.frames import Frames
from ava_torch.pitch.tracker import Tracker
from ava_torch.pitch.warnings import warnings_of
from ava_torch.portamento.heard.listen import heard_slides, listen


def tracker_for(sample_rate: float, settings: Settings) -> Tracker:
    """The tracker of an analysis. This is the one place where a tracker is chosen."""
    return Tracker(sample_rate, settings.fmin_hz, settings.fmax_hz, settings.tracker, listen)


def heard_in(tracker: Tracker, frames: Frames) -> Analysis:
    """The curve of one recording and what can be said of it, with no events yet."""
    curve = tracked = tracker.curve(frames)
    if (drawn := frames.drawn_hz > 0).any():
        frames = frames._replace(f0_hz=frames.drawn_hz.where(drawn, frames.f0_hz))
        curve = tracker.curve(frames)
    missed = pieces_of(replace(curve, energy=None), curve.f0_hz != tracked.f0_hz)
    slides = heard_slides(frames, curve.voiced, curve.hop_s)
    frames = Frames(*(field.cpu() for field in frames))
    learned = frames.confidence.isfinite()
    ran = {"pyin": not learned.all() or not curve.frames, "melody": learned.any()}
    others_db = frames.accompaniment_db[learned & curve.voiced.cpu()]
    heard = Analysis(
        pitch=replace(tracked, heard_slides=slides),
        sample_rate=float(tracker.sample_rate),
        tracker="+".join(name for name, used in ran.items() if used),
        accompaniment_db=round(float(others_db.median()), 1) if len(others_db) else None,
        warnings=warnings_of(curve, frames, tracker.fmin_hz, tracker.fmax_hz),
    )
    return with_corrections(heard, (new_pitch(piece, "spectrum") for piece in missed))
