"""Networks as safetensors files, which hold numbers and text and can run no code."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from ava_torch.core.errors import file_error
from ava_torch.io.atomic import atomic_path
from ava_torch.io.paths import is_file
from ava_torch.io.text import PathLike

_Network = TypeVar("_Network", bound=nn.Module)


class WeightsFormat(NamedTuple):
    """One kind of file. Every version up to ``version`` is read.

    Attributes:
        noun: What it holds; the file's format is ``ava-NOUN``.
        remedy: What to tell someone whose file is not one.
    """

    noun: str
    version: int
    remedy: str

    def write(self, path: PathLike, network: nn.Module, **described: str) -> None:
        metadata = {"format": f"ava-{self.noun}", "version": str(self.version), **described}
        weights = {name: weight.contiguous() for name, weight in network.state_dict().items()}
        with atomic_path(path) as partial:
            partial.write_bytes(safetensors.torch.save(weights, metadata))

    def read(
        self, path: Path, build: Callable[[dict[str, str], dict[str, Tensor]], _Network]
    ) -> _Network:
        """The network that ``build`` makes from the metadata, with its weights, ready to run."""
        if not is_file(path):
            raise file_error(path, "no such file", self.remedy)
        try:
            with safetensors.safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
            weights = safetensors.torch.load(path.read_bytes())
        except (safetensors.SafetensorError, OSError) as error:
            raise file_error(path, "is not a readable safetensors file", self.remedy) from error
        if (kind := metadata.get("format")) != f"ava-{self.noun}":
            article = "an" if self.noun[0] in "aeiou" else "a"
            cause = f"is not {article} {self.noun}, but {kind or 'another model'!r}"
            raise file_error(path, cause, self.remedy)
        if (version := metadata.get("version")) not in [str(n + 1) for n in range(self.version)]:
            raise file_error(path, f"has the unknown format version {version}", "Upgrade ava-torch")
        try:
            with torch.random.fork_rng(devices=[]):
                network = build(metadata, weights)
            network.load_state_dict(weights)
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            cause = "its weights do not fit the network it names"
            raise file_error(path, cause, self.remedy) from error
        if not all(weight.isfinite().all() for weight in weights.values()):
            raise file_error(path, "has weights that are not numbers", "Train it again")
        return network.eval()
