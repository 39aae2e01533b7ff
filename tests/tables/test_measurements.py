"""Tables of measurements, as people save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest

import relaxpetsc as rp
from relaxpetsc.mesh.interval import IntervalMesh
from relaxpetsc.studies.fitting.gauges import gauges_of
from relaxpetsc.tables.measurements import read_measurements

WORDS = ("h", "q", "v")
# Rows of t, x, the quantity's number, the value and sigma.
GAPPY = [[0.5, 2, 0, 1.5, 0], [2, 2, 0, 1.75, 0], [1, 7.5, 0, 3, 0], [2, 7.5, 0, 4, 0]]


def entries(given):
    data = read_measurements(given, WORDS, 9.0)
    return sorted(np.array([*vars(data).values()]).T.tolist())


def written(text, name="data.csv"):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(
    "text",
    [
        "t,h@2,h@7.5\n0,,\n0.5,1.5,\n1,,3\n2,1.75,4\n",
        "t,h@2,h@7.5\r\n0,NA,NA\r\n0.5,1.5,NaN\r\n1,#N/A,3\r\n2,1.75,4\r\n",
        "t\th@2\th@7.5\n0.5\t1.5\t\n1\t\t3\n2\t1.75\t4\n",
        "Gauges of May\ntime [s];h@2 [m];h@7,5 [m]\n0,5;1,5;\n1;;3\n2;1,75;4\n",
        "t h@2 h@7.5\n0.5 1.5 -\n1 nan 3\n2 1.75 4\n",
        "t,h@2,h@7.5\n0.5,1.5,-9999\n1,-9999,3\n2,1.75,4\n",
        ",t,h@2,h@7.5\n0,0.5,1.5,\n1,1,,3\n2,2,1.75,4\n",
        "x,t,h\n7.5,2,4\n2,0.5,1.5\n2,1,\n7.5,1,3\n2,2,1.75\n",
        "gauge,Time (s),Position (m),depth h (m)\nA,0.5,2,1.5\nA,2,2,1.75\nB,1,7.5,3\nB,2,7.5,4\n",
    ],
)
def test_gaps_and_headings(text):
    assert entries(written(text)) == sorted(GAPPY)


def test_workbooks_frames_and_several_files():
    columns = {"t": [0.5, 1, 2], "h@2": [1.5, None, 1.75], "h@7.5": [None, 3, 4]}
    book = openpyxl.Workbook()
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save("data.xlsx")
    first, second = written("t_s,depth_m\n0.5,1.5\n2,1.75\n", "a=b.csv"), written("1 3\n2 4\n", "b.txt")
    for given in ("data.xlsx", pandas.DataFrame(columns), columns, [f"h@2={first}", f"h@7.5={second}"]):
        assert entries(given) == sorted(GAPPY)


def test_uncertainties_go_to_what_they_name():
    found = entries(written("t,x,h,q,sigma,q_err\n1,2,3,4,0.1,0.2\n2,2,,5,,0.3\n"))
    assert found == [[1, 2, 0, 3, 0.1], [1, 2, 1, 4, 0.2], [2, 2, 1, 5, 0.3]]
    found = entries(written("t,h@1,h@2,sigma_h@2\n1,3,4,0.5\n"))
    assert found == [[1, 1, 0, 3, 0], [1, 2, 0, 4, 0.5]]


def test_a_profile_with_no_times_is_of_the_end_time():
    assert entries(written("x,v\n1,2\n3,4\n")) == [[9, 1, 2, 2, 0], [9, 3, 2, 4, 0]]


def test_a_strange_column_is_named():
    with pytest.warns(rp.RelaxWarning, match="ignored column 3 .'battery'"):
        assert entries(written("t,h@2,battery\n1,2,12\n")) == [[1, 2, 0, 2, 0]]


@pytest.mark.parametrize(
    "text, words",
    [
        ("t,h\n1,2\n", "what was measured where"),
        ("1,2,3\n4,5,6\n", "what was measured where"),
        ("t,hh@2\n1,2\n", "Did you mean 'h'"),
        ("t h@2 h@3\n1 2 3\n2 4\n", "line 3: 2 columns, not 3"),
        ("t,h@2\n1,2\n2,high\n", "line 3: 'high'"),
        ("t,x,h\n1,2,3\n1,,3\n", "line 3: this measurement has no time or no place"),
        ("t,h@2,sigma\n1,2,0.1\n2,2,0\n", "line 3: the uncertainty"),
        ("t,h@2\n1,nan\n", "no measurement"),
    ],
)
def test_bad_tables(text, words):
    with pytest.raises(rp.InputError, match=words):
        entries(written(text))


def test_measurements_are_sorted_into_series_profiles_and_the_rest():
    t, x = [3, 1, 2, 5, 5, 5, 5, 7], [1, 1, 1, 4, 3, 2, 6, 8]
    found = gauges_of(
        read_measurements({"t": t, "x": x, "q": np.ones(8)}, WORDS, 9.0), WORDS, IntervalMesh((0, 9), 9)
    )
    expected = [("q@1", [1, 2, 0]), ("q at t = 5", [5, 4, 3, 6]), ("q, scattered", [7])]
    assert [(each.name, each.entries.tolist()) for each in found] == expected
