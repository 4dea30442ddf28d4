"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.promises.interface import describe

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_bytes())


def accepts_every_call(new, old):
    """Whether a function with the arguments `new` takes all that one with `old` took."""
    if old is None or new is None:
        return old is new
    place = {argument.strip("*="): (index, argument) for index, argument in enumerate(new)}
    for index, argument in enumerate(old):
        new_index, now = place.pop(argument.strip("*="), (None, None))
        moved = not argument.startswith("*") and (new_index != index or now.startswith("*"))
        if now is None or moved or (argument.endswith("=") and not now.endswith("=")):
            return False
    return all(a.endswith("=") or a.startswith(("**", "...")) for _, a in place.values())


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (["a", "b=", "*c="], True),
        (["a=", "b=", "d=", "c="], True),
        (["a", "b="], False),
        (["a", "b", "*c="], False),
        (["a", "*b=", "*c="], False),
        (["a", "d=", "b=", "*c="], False),
        (["a", "b=", "*c=", "*d"], False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(new, kept):
    assert accepts_every_call(new, ["a", "b=", "*c="]) == kept


@pytest.mark.parametrize("section", ["names", "tuples", "flags", "routes"])
def test_nothing_has_gone(released, today, section):
    assert released[section].keys() - today[section].keys() == set()


def test_every_call_is_still_taken(released, today):
    now = today["names"]
    assert [n for n, old in released["names"].items() if not accepts_every_call(now[n], old)] == []


def test_named_tuples_unpack_as_they_did(released, today):
    assert {name: today["tuples"][name] for name in released["tuples"]} == released["tuples"]


def test_flags_take_what_they_took(released, today):
    for flag, (nargs, required, choices) in released["flags"].items():
        now_nargs, now_required, now_choices = today["flags"][flag]
        assert now_nargs == nargs, flag
        assert now_required <= required, flag
        assert now_choices is None or (choices and set(choices) <= set(now_choices)), flag
    new = today["flags"].keys() - released["flags"].keys()
    commands = {flag.split()[0] for flag in released["flags"]}
    assert [flag for flag in new if today["flags"][flag][1] and flag.split()[0] in commands] == []
