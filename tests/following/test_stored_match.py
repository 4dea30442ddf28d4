import json
from dataclasses import replace

import pytest

from ava_torch import AvaError
from ava_torch.following import follow, pin
from ava_torch.io import read_analysis, write_analysis
from tests.following.playing import TUNE, analysis_of, score_of


@pytest.fixture
def followed(tmp_path):
    played = follow(analysis_of([*TUNE[:5], None, *TUNE[6:]]), score_of(tmp_path, TUNE))
    return pin(played, played.notes[2].start_s, played.match.notes[2].id)


def test_a_match_reads_back_exactly(followed, tmp_path):
    write_analysis(tmp_path / "a.ava.json", followed)
    assert read_analysis(tmp_path / "a.ava.json").match == followed.match
    write_analysis(tmp_path / "a.ava.json", replace(followed, match=None))
    assert read_analysis(tmp_path / "a.ava.json").match is None


@pytest.mark.parametrize(("field", "value"), [("beat", "one"), ("status", "lost"), ("id", None)])
def test_a_damaged_match_is_named(followed, tmp_path, field, value):
    write_analysis(path := tmp_path / "a.ava.json", followed)
    document = json.loads(path.read_text())
    document["match"]["notes"][1][field] = value
    path.write_text(json.dumps(document))
    with pytest.raises(AvaError, match=rf"match\.notes\[1\]\.{field}"):
        read_analysis(path)
