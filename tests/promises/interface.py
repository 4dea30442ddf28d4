"""Everything that a program may rely on, as plain JSON.

At a release, `python -m tests.promises.interface > tests/promises/COMMIT/interface.json`.
"""

import argparse
import dataclasses
import inspect
import json
from enum import Enum
from importlib import import_module
from pathlib import Path

import ava_torch
from ava_torch.cli.main import _COMMANDS
from ava_torch.editor.app import create_app
from ava_torch.editor.exports import EXPORTS
from ava_torch.editor.workspace import Workspace


def public_packages():
    root = Path(ava_torch.__file__).parent
    for path in sorted(root.rglob("__init__.py")):
        package = import_module(".".join(path.parent.relative_to(root.parent).parts))
        if hasattr(package, "__all__"):
            yield package


def arguments_of(function):
    """Each as `name`, `name=` if optional, and after `*` if it can only be given by name."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else "=")
        for p in inspect.signature(function).parameters.values()
    ]


def _members(name, value):
    """A name, and for a class each method, property and field that the package gives it."""
    if not inspect.isclass(value):
        yield name, arguments_of(value) if callable(value) else None
        return
    # The arguments of these come from Python, and differ between its versions.
    yield name, None if issubclass(value, Exception | Enum) else arguments_of(value)
    if dataclasses.is_dataclass(value):
        yield from ((f"{name}.{field.name}", None) for field in dataclasses.fields(value))
    for base in reversed(value.__mro__):
        for member in vars(base) if base.__module__.startswith("ava_torch") else ():
            if not member.startswith("_"):
                found = getattr(value, member)
                is_method = inspect.isroutine(found) and callable(found)  # Not a cached property.
                yield f"{name}.{member}", arguments_of(found) if is_method else None


def _flags(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"ava_torch.cli.{command}").add_arguments(parser)
    for action in parser._actions:
        for flag in action.option_strings or [action.dest]:
            choices = action.choices and list(action.choices)
            yield f"{command} {flag}", [action.nargs, action.required, choices]


def _routes(routes, prefix=""):
    for route in routes:
        if getattr(route, "routes", None):
            yield from _routes(route.routes, route.path)
        else:
            methods = getattr(route, "methods", {"GET"}) - {"HEAD"}
            yield from (f"{method} {prefix}{route.path}" for method in sorted(methods))


def describe():
    public = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in public_packages()
        for name in package.__all__
    }
    app = create_app(Workspace(Path("no-results")), 80).app
    return {
        "names": dict(member for item in public.items() for member in _members(*item)),
        "tuples": {name: list(v._fields) for name, v in public.items() if hasattr(v, "_fields")},
        "flags": dict(flag for command in _COMMANDS for flag in _flags(command)),
        "routes": dict.fromkeys([*_routes(app.routes), *(f"export {name}" for name in EXPORTS)]),
    }


if __name__ == "__main__":
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for title, entries in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
