"""Every public function is documented in full, and its example gives what it says."""

import doctest
import inspect
import re
import typing
from pathlib import Path

import pytest
import torch

import ava_torch
from ava_torch.cli.main import main
from tests.promises.interface import public_packages

PUBLIC = {getattr(p, name): p for p in public_packages() for name in p.__all__}
FUNCTIONS = [value for value in PUBLIC if inspect.isfunction(value)]
each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f.__name__)


def section(function, title):
    found = re.search(rf"^{title}:\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.M)
    return found[1] if found else ""


def classes_in(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("ava_torch"):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "-o", str(folder)]) == 0
    return folder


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


@each_function
def test_its_example_runs(function, demo, monkeypatch):
    monkeypatch.chdir(demo)
    names = {"torch": torch, "ava_torch": ava_torch, "Path": Path}
    for package in (ava_torch, PUBLIC[function]):
        names |= {name: getattr(package, name) for name in package.__all__}
    example = doctest.DocTestParser().get_doctest(section(function, "Examples"), names, "", "", 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed
