"""Pieces of MusicXML, from which tests build scores. Lengths are in quarter notes."""

from itertools import count

FINAL = "<barline><bar-style>light-heavy</bar-style></barline>"
FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'
BACKWARD = '<barline><repeat direction="backward"/></barline>'


def note(name, beats=4, marks="", before="", after="", alter=None):
    altered = "" if alter is None else f"<alter>{alter}</alter>"
    pitch = f"<pitch><step>{name[0]}</step>{altered}<octave>{name[1]}</octave></pitch>"
    length = f"<duration>{beats}</duration>" if beats else ""
    return f"<note>{before}{pitch}{length}{after}<notations>{marks}</notations></note>"


def rest(beats, whole=False):
    sign = '<rest measure="yes"/>' if whole else "<rest/>"
    return f"<note>{sign}<duration>{beats}</duration></note>"


def direction(content, sound=""):
    return f"<direction><direction-type>{content}</direction-type>{sound}</direction>"


def words(text, sound=""):
    return direction(f"<words>{text}</words>", sound and f"<sound {sound}/>")


def time(beats, unit):
    return f"<time><beats>{beats}</beats><beat-type>{unit}</beat-type></time>"


def ending(numbers, kind):
    side = "left" if kind == "start" else "right"
    return f'<barline location="{side}"><ending number="{numbers}" type="{kind}"/></barline>'


def document(*parts, attributes="", name=None, first_number=1, numbers=None):
    """Each part is a list of what its bars hold. ``numbers`` are those of the bars."""
    opening = f"<attributes><divisions>1</divisions>{attributes}</attributes>"
    headers, bodies = [], []
    for index, bars in enumerate(parts):
        title = f"<part-name>{name or index}</part-name>"
        headers.append(f'<score-part id="P{index}">{title}</score-part>')
        measures = "".join(
            f'<measure number="{number}">{bar}</measure>'
            for number, bar in zip(
                numbers or count(first_number), [opening + bars[0], *bars[1:]], strict=False
            )
        )
        bodies.append(f'<part id="P{index}">{measures}</part>')
    listed = f"<part-list>{''.join(headers)}</part-list>"
    return f"<score-partwise>{listed}{''.join(bodies)}</score-partwise>"
