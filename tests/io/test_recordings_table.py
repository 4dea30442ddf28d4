from pathlib import Path

import openpyxl
import pytest

from ava_torch import AvaError
from ava_torch.io.tables.recordings import read_recordings

FILES = [Path("op69/Casals_1930.mp3"), Path("op69/du Pré.wav.ava.json")]
FACTS = [{"player": "Casals", "year": 1930.0}, {"player": "du Pré", "year": 1970.0}]


def read(tmp_path, text, files=FILES, encoding="utf-8"):
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return list(read_recordings(path, files).values())


@pytest.mark.parametrize(
    "text",
    [
        "file,player,year\nCasals_1930.mp3,Casals,1930\ndu Pré.wav,du Pré,1970\n",
        "player;year;take\r\ndu Pré;1970;DU PRE\u0301\r\n;;\r\nCasals; 1930 ;casals_1930\r\n",
        'My records,2\n\nfile\tplayer\tyear\nop69\\Casals_1930\t"Casals"\t1,930\n'
        "du Pré\tdu Pré\t1970",
        ",file,player,year\n0,C:\\old\\op69\\Casals_1930.mp3,Casals,1930.0\n1,du Pré,du Pré,1970",
        "file,player,year\nop102/Casals_1930.mp3,Other,1\nop69/Casals_1930.mp3,Casals,1930\n"
        "op69/du Pré.wav,du Pré,1970\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding) == FACTS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the discs"])
    sheet = book.create_sheet()
    sheet.append(["file", "player", "year"])
    for file, facts in zip(("Casals_1930", "du Pré"), FACTS, strict=True):
        sheet.append([file, *facts.values()])
    book.save(path := tmp_path / "table.xlsx")
    assert list(read_recordings(path, FILES).values()) == FACTS


def test_what_is_missing_or_not_a_number_is_pointed_out(tmp_path, caplog):
    assert read(tmp_path, "file,year\nCasals_1930,n/a\nStarker,1959\n") == [{"year": None}] * 2
    assert "no row for du Pré" in caplog.text
    assert "passed over 1 row" in caplog.text
    facts = read(tmp_path, "file,year\nCasals_1930,c. 1930\ndu Pré,1970\n")
    assert facts == [{"year": "c. 1930"}, {"year": "1970"}]
    assert "line 2: 'c. 1930' is not a number" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,year\nother.wav,1930", "names none of the recordings"),
        ("", "names none of the recordings"),
        ("Casals_1930.mp3,1930\ndu Pré.wav,1970", "line 1: has no row above it"),
        ("file,year\nCasals_1930,1930\nCasals_1930,1931", "line 3: says something else"),
        ("file,year,Year\nCasals_1930,1930,1", "two columns called"),
        ("file,player\nCasals_1930,Casals, Pablo", "line 2: has a cell in the unnamed column 3"),
        ("file\nCasals_1930", "no column beside"),
    ],
)
def test_a_table_that_cannot_be_used(tmp_path, text, message):
    with pytest.raises(AvaError, match=message):
        read(tmp_path, text)


def test_a_name_that_fits_two_recordings_is_refused(tmp_path):
    files = [Path("a/take.wav"), Path("b/take.wav")]
    with pytest.raises(AvaError, match="could mean either"):
        read(tmp_path, "file,year\ntake.wav,1930", files)
    assert read(tmp_path, "file,year\nb/take,2\na/take,1", files) == [{"year": 1}, {"year": 2}]
