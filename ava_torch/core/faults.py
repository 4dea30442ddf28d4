"""What to tell the user about an error that is not an `AvaError`, and so not the input's fault."""

import traceback

from ava_torch.core.device import is_gpu_failure, is_out_of_memory
from ava_torch.core.errors import first_line

OWN_FAULT = "This is a fault in ava-torch, not in your files. Please report it."


def machine_problem(error: BaseException) -> str | None:
    """The cause and the remedy, if the error comes from the memory, the GPU or the system."""
    if is_gpu_failure(error):
        return f"the GPU cannot do this ({first_line(error)}). Use --device cpu."
    if is_out_of_memory(error):
        return "the memory ran out. Close other programs, or split the recording."
    if isinstance(error, OSError) and error.errno:
        return f"the system refused ({first_line(error)}). Check the disk and your permissions."
    return None


def own_fault(error: BaseException) -> str:
    details = f"{type(error).__name__}: {first_line(error)}"
    return f"an unexpected error occurred ({details}). {OWN_FAULT}"


def is_raised_in_package(error: BaseException) -> bool:
    """Whether our own code raised the error, and not a library that it gave a damaged file to."""
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").startswith("ava_torch.")
