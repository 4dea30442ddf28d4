"""The small fitted models that ship as JSON."""

import json
from typing import Any

from ava_torch.core.errors import file_error
from ava_torch.core.shipped import shipped_path

VERSION = 1


def read_fitted(name: str) -> dict[str, Any]:
    """The fields of ``checkpoints/NAME.json``, without its format and version."""
    path = shipped_path(f"{name}.json")
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise file_error(path, f"cannot be read ({error})", "Install ava-torch again") from error
    if (fields.pop("format", None), fields.pop("version", None)) != (f"ava-{name}", VERSION):
        cause = f"is not version {VERSION} of ava-{name}"
        raise file_error(path, cause, "Install ava-torch again")
    return fields
