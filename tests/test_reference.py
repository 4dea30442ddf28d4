"""Every public function is documented in full, and every example gives what it says."""

import ast
import doctest
import inspect
import re
import typing
from collections import defaultdict
from pathlib import Path

import pytest
import torch

import ava_torch
from tests.promises.interface import public_packages

PUBLIC = {getattr(p, name): p for p in public_packages() for name in p.__all__}
FUNCTIONS = [value for value in PUBLIC if inspect.isfunction(value)]
CLASSES = [value for value in PUBLIC if inspect.isclass(value)]
each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f.__name__)


def section(documented, title):
    # `inspect.getdoc` would let a class pass with the example of its base class.
    text = inspect.cleandoc(documented.__doc__ or "")
    found = re.search(rf"^{title}:\n((?: .*\n?)+)", text, re.M)
    return found[1] if found else ""


def classes_in(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("ava_torch"):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


@pytest.fixture(scope="module")
def demo(copy_demo, tmp_path_factory):
    return copy_demo(tmp_path_factory.mktemp("demo"))


@each_function
def test_every_argument_and_the_result_are_described(function):
    signature = inspect.signature(function)
    assert re.findall(r"^    \**(\w+):", section(function, "Args"), re.M) == [*signature.parameters]
    assert bool(section(function, "Returns")) == (signature.return_annotation is not None)


@each_function
def test_what_it_returns_is_public(function):
    returned = function.__annotations__["return"]
    if isinstance(returned, str):
        returned = eval(returned, inspect.unwrap(function).__globals__)
    assert [found for found in classes_in(returned) if found not in PUBLIC] == []


@pytest.mark.parametrize("documented", FUNCTIONS + CLASSES, ids=lambda value: value.__name__)
def test_its_example_runs(documented, demo, monkeypatch):
    monkeypatch.chdir(demo)
    names = {"torch": torch, "ava_torch": ava_torch, "Path": Path}
    for package in (ava_torch, PUBLIC[documented]):
        names |= {name: getattr(package, name) for name in package.__all__}
    example = doctest.DocTestParser().get_doctest(section(documented, "Examples"), names, "", "", 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed


def test_no_two_classes_share_a_name():
    """No two released classes share one, so there is no exception to allow."""
    places = defaultdict(list)
    for path in Path(ava_torch.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(f"{path}:{node.lineno}")
    assert {"PitchCurve", "Progress"} <= places.keys()
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
