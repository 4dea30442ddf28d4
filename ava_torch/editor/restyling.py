"""The Transfer view's side of the server: styles on offer, and what they make of a document."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.editor.document import Document
from ava_torch.editor.sound import Sound, playable
from ava_torch.editor.workspace import Workspace
from ava_torch.io.audio.files import Audio
from ava_torch.io.provenance import file_digest
from ava_torch.synthesis import load_instrument
from ava_torch.transfer import STYLE_NAMES, Style, learn_style, load_style, restyle
from ava_torch.transfer.render import PlayedCurve
from ava_torch.transfer.style_file import is_style_file


@dataclass(frozen=True, eq=False)
class Offer:
    """A style and its name on the page. Without a style, the recording's own is scaled."""

    name: str
    style: Style | None


@dataclass(frozen=True)
class Choice:
    """The controls of the Transfer view, as `restyle` takes them, and what plays the result."""

    offer: Offer
    amount: float
    seed: int
    vibrato: bool
    portamento: bool
    dynamics: bool
    instrument: str


def shipped_offers() -> dict[str, Offer]:
    offers = {name: Offer(name.capitalize(), load_style(name)) for name in STYLE_NAMES}
    return offers | {"own": Offer("Its own", None)}


def offer_from(path: Path, workspace: Workspace) -> tuple[str, Offer]:
    """A key, and the style in a style file or that of a performance."""
    with workspace.working():
        if is_style_file(path):
            style = load_style(path)
        else:
            source = workspace.corrected(path) or path
            style = learn_style([workspace.analyse(source)[0]])
    return file_digest(path)[:16], Offer(path.name.removesuffix(".style.json"), style)


@lru_cache(maxsize=2)  # It is drawn, then played, then downloaded.
def aimed_curve(analysis: Analysis, choice: Choice) -> PitchCurve:
    return restyle(
        analysis,
        choice.offer.style,
        amount=choice.amount,
        seed=choice.seed,
        vibrato=choice.vibrato,
        portamento=choice.portamento,
        dynamics=choice.dynamics,
    )


def played(document: Document, choice: Choice) -> PlayedCurve:
    """Without an instrument, the recording itself is bent, if there is one."""
    analysis, recording = document.analysis, None if choice.instrument else document.recording
    instrument = load_instrument(choice.instrument or "plain")
    return PlayedCurve(analysis, aimed_curve(analysis, choice), recording, instrument)


def both_versions(document: Document, choice: Choice, span: Span) -> Audio:
    """A passage as it was played in one channel, and transferred in the other."""
    source, new = document.analysis.pitch, played(document, choice)
    if document.recording is None:
        return playable(*(Sound.of_curve(c, span, new.instrument) for c in (source, new.curve)))
    sound = document.sound()
    if new.recording:
        return playable(sound.cut(span), sound.changed(source, new.curve, span))
    return playable(
        sound.cut(span), Sound.of_curve(new.curve, span, new.instrument, sound.sample_rate)
    )
