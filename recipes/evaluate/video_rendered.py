"""Vibrato from rendered videos, whose motion is known. They are far easier than real ones.

python -m recipes.evaluate.video_rendered
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ava_torch.analysis.sources import Sources
from ava_torch.core.settings import Settings
from ava_torch.demo.footage import Played, Scene, StringPlayer
from ava_torch.video.detect import by_svm, find_vibratos
from ava_torch.video.motion import fine_motion
from ava_torch.video.svm import shipped_svm
from recipes.evaluate.video_real import found_in
from recipes.scoring import print_table

_NOTES = (
    Played(0.3, 1.9, 69, rate_hz=6.0, extent_st=0.2),
    Played(2.2, 3.6, 71),
    Played(3.9, 5.7, 74, rate_hz=4.0, extent_st=0.4),
    Played(6.0, 7.4, 66, rate_hz=7.5, extent_st=0.12),
)
_PLAYER = StringPlayer(_NOTES)
_PLAIN = Scene([_PLAYER], duration_s=7.7)
_SCENES = {
    "320×240, 30 fps": _PLAIN,
    "neck upright": replace(_PLAIN, players=[replace(_PLAYER, angle_deg=-80, place=(0.5, 0.3))]),
    "neck to the left": replace(
        _PLAIN, players=[replace(_PLAYER, angle_deg=140, place=(0.3, 0.6))]
    ),
    "a third of the motion": replace(_PLAIN, players=[replace(_PLAYER, travel=0.08)]),
    "sound 70 ms late": replace(_PLAIN, players=[replace(_PLAYER, lag_s=0.07)]),
    "20 fps": replace(_PLAIN, rate_hz=20),
    "60 fps": replace(_PLAIN, rate_hz=60),
    "30 fps stored as 24": replace(_PLAIN, rate_hz=24, taken_hz=30),
    "24 fps stored as 30": replace(_PLAIN, taken_hz=24),
    "160×120": replace(_PLAIN, size=(160, 120)),
    "1280×720": replace(_PLAIN, size=(1280, 720), rate_hz=25),
    "three times the sway": replace(_PLAIN, sway=1.2),
    "camera shaking at 5 Hz": replace(_PLAIN, shake=0.03),
}


def _row(name: str, scene: Scene, path: Path) -> list[object]:
    settings = Settings(vibrato="tree", portamento="rules")  # neither decides what is reported
    (result,) = Sources(video=True).analyze(scene.write(path), settings)
    assert result.hand is not None
    by_machine = find_vibratos(fine_motion(result.hand), by_svm(shipped_svm()))
    right = [
        sum(bool(found_in(note, vibratos)) == bool(note.extent_st) for note in _NOTES)
        for vibratos in (result.analysis.vibratos, by_machine)
    ]
    pairs = [(n, v) for n in _NOTES if n.extent_st and (v := found_in(n, result.analysis.vibratos))]
    rate_hz = max((abs((v.rate_hz or 0) - n.rate_hz) for n, v in pairs), default="-")
    cents = max((100 * abs((v.extent_st or 0) - n.extent_st) for n, v in pairs), default="-")
    return [name, *right, rate_hz, cents]


def main() -> None:
    header = ["Scene", "notes right of 4", "by the SVM", "worst rate (Hz)", "worst extent (cents)"]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "scene.mp4"
        print_table(header, (_row(name, scene, path) for name, scene in _SCENES.items()))


if __name__ == "__main__":
    main()
