"""The errors that users are meant to read."""

from importlib import import_module
from os import PathLike
from types import ModuleType


class AvaError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the remedy.

    Examples:
        >>> try:
        ...     analyze("missing.wav")
        ... except AvaError as error:
        ...     print(error)
        missing.wav: no such file. Check its name and folder.
    """


class UsageError(AvaError):
    """Options that are out of range or contradict each other."""


def file_error(
    path: str | PathLike[str], cause: str, remedy: str, *, line: int | None = None
) -> AvaError:
    """An error that reads ``take.csv, line 3: <cause>. <Remedy>.``"""
    where = f"{path}" if line is None else f"{path}, line {line}"
    return AvaError(f"{where}: {cause}. {remedy}.")


def first_line(error: BaseException) -> str:
    """The start of another library's message, short enough to quote inside a sentence."""
    return str(error).strip().partition("\n")[0][:160].rstrip(".")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise AvaError(
            f"this needs the '{extra}' extra ({error}). "
            f"Run `pip install '.[{extra}]'` in your clone of ava-torch."
        ) from error
