"""Speech, such as an announcer's, which the melody tracker must not take for a line.

It needs eSpeak NG, and the packages piper-tts and huggingface_hub.
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from scipy.ndimage import uniform_filter1d

from ava_torch.core.units import HOP_S
from recipes.surroundings import Samples, load, rms
from recipes.train.melody_sources import SAMPLE_RATE, Solo

_PIPER_VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
_LANGUAGES = ("en-gb", "en-us", "de", "fr", "it", "es", "ru", "cmn", "nl", "pl")
_VARIANTS = ("m1", "m2", "m3", "m4", "m5", "m6", "m7", "f1", "f2", "f3", "f4", "f5", "klatt")


def speakers() -> Iterator[Solo]:
    """Synthetic voices that read the project's licence in a random order."""
    random = np.random.default_rng(0)
    words = re.findall("[a-z]+", (Path(__file__).parents[2] / "LICENSE").read_text().lower())

    def sentence() -> str:
        clauses = (" ".join(random.choice(words, random.integers(3, 9))) for _ in range(2))
        return ", ".join(clauses) + random.choice((".", ".", "?", "!"))

    for _ in range(70):
        yield _solo(_by_espeak(sentence(), random))
    for name in _PIPER_VOICES:
        yield from map(_solo, _by_piper(name, [sentence() for _ in range(24)], random))


def _by_espeak(text: str, random: np.random.Generator) -> Samples:
    voice = f"{random.choice(_LANGUAGES)}+{random.choice(_VARIANTS)}"
    speed, pitch = str(random.integers(110, 200)), str(random.integers(20, 80))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        command = ["espeak-ng", "-v", voice, "-s", speed, "-p", pitch, "-w", path, text]
        subprocess.run(command, check=True)
        return load(path, SAMPLE_RATE)


def _by_piper(name: str, texts: list[str], random: np.random.Generator) -> Iterator[Samples]:
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession, SessionOptions
    from piper import PiperVoice, SynthesisConfig

    model, config = (
        hf_hub_download("rhasspy/piper-voices", name + end) for end in (".onnx", ".onnx.json")
    )
    voice = PiperVoice.load(model, config)
    # Its threads wait for each other by spinning, which is very slow on a busy machine.
    options = SessionOptions()
    options.intra_op_num_threads = 1
    voice.session = InferenceSession(model, options)
    for text in texts:
        (said,) = voice.synthesize(text, SynthesisConfig(length_scale=random.uniform(0.9, 1.4)))
        yield soxr.resample(said.audio_float_array, said.sample_rate, SAMPLE_RATE)


def _solo(samples: Samples) -> Solo:
    """It has no pitch to learn, and counts as voiced wherever the speaker is heard."""
    samples = samples / rms(samples)
    power = uniform_filter1d(np.square(samples), SAMPLE_RATE // 5)
    heard = power[np.arange(0, len(samples), HOP_S * SAMPLE_RATE).astype(int)] > 0.02
    unknown = np.full(len(heard), np.nan, np.float32)
    return Solo(samples.astype(np.float16), unknown, heard.astype(np.float32), unknown > 0, True)
