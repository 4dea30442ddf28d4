import json

import pytest


@pytest.fixture
def results(stored):
    """What that release computed from its files."""
    return json.loads((stored / "results.json").read_bytes())
