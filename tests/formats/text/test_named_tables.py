import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mbrange.formats.results.anchor_table import read_anchors
from mbrange.formats.results.writing import write_rows
from mbrange.formats.text.decoding import numbers
from mbrange.model.errors import InputError, InputWarning
from tests.scenes import write

SAVED = {
    "plain": "anchor,x_m,y_m\n007,1.5,2\nTür,-0.25,4\n",
    "BOM and CRLF": "\ufeffanchor,x_m,y_m\r\n007,1.5,2\r\nTür,-0.25,4\r\n",
    "UTF-16 with tabs": "anchor\tx_m\ty_m\r\n007\t1.5\t2\r\nTür\t-0.25\t4\r\n".encode("utf-16"),
    "code page": "sep=;\nanchor;x_m;y_m\n007;1,5;2\nTür;-0,25;4\n".encode("cp1252"),
    "title and blanks": "Survey, day 2\n,,\n Anchor , X [cm] , Y (mm),\n\n007 , 150 , 2000,\nTür,−25,4000,\n,,\n",
    "other order": 'note,y_m,anchor,x_m\r"a, b",2,"007","1,5"\r,4,Tür,"-0,25"',
    "units row": "anchor,x,y\n,cm,m\n007,150,2\nTür,-25,4\n",
    "units in cells": "anchor,x,y\n007,150 cm,2 m\nTür,-0.25m,4\n",
    "joined files": "anchor,x_m,y_m\n007,1.5,2\nanchor,x_m,y_m\nTür,-0.25,4\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    anchors = read_anchors(write(tmp_path / "a.csv", text))
    assert anchors.name == ["007", "Tür"]
    assert anchors.position_m.tolist() == [[1.5, 2], [-0.25, 4]]


def test_a_total_row_is_no_anchor(tmp_path):
    with pytest.warns(InputWarning, match="summary"):
        assert read_anchors(write(tmp_path / "a.csv", SAVED["plain"] + "Total,1.25,6\n")).name == ["007", "Tür"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("anchor,x_m,y_m\nA,1,2\nA,3,4\n", "line 3: anchor A is a duplicate of line 2"),
        ("anchor,x_m,y_m\nA,1,5,2,5\n", "more cells"),
        ('anchor,x_m,y_m\nA,"1,234",2\n', "decimals or thousands"),
        ("anchor,x_m,y_m\nA,1,2\nB,3", "truncated"),
        ('anchor,x_m,y_m,note\nA,1,2,"x\nB,3,4,y\n', "quote"),
        ("anchor,x_m,y_m\nA,,2\n", "line 2: column 'x_m'"),
        ("anchor,x [yd],y [yd]\nA,1,2\n", "no header row"),
        ("anchor,x_cm,x_mm,y_m\nA,1,2,3\n", "several columns"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_anchors(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["5,180,000,000"], [5.18e9]),
        (["5.180.000.000"], [5.18e9]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["5 180,5"], [5180.5]),
    ],
)
def test_digit_groups_and_decimal_marks(cells, values):
    assert numbers(cells, [1, 2], "x").tolist() == values


def test_a_column_with_both_decimal_marks_is_refused():
    with pytest.raises(InputError, match="not a number"):
        numbers(["1,5", "2.5"], [1, 2], "x", ";")


@given(st.text("=+-@'\",;a1é ", min_size=1).map(str.strip).filter(bool))
def test_names_are_safe_in_a_spreadsheet_and_read_back_unchanged(tmp_path, name):
    write_rows(tmp_path / "a.csv", "csv", ("anchor", "x_m", "y_m"), [(name, -1.0, 2.0)])
    assert read_anchors(tmp_path / "a.csv").name == [name]
    cell = next(csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()[1:]))[0]
    assert cell[0] not in "=+-@" or name[1:].isdigit()
