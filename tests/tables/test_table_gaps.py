"""Missing values: bridged and reported, or refused."""

import numpy as np
import pandas
import pytest
from reading import assert_rows, bed, gauge_file, heard, inflow, measured, river, written

import relaxpetsc as rp
from relaxpetsc.tables.members import read_rows

MARKS = ["", "NA", "NaN", "#N/A", "-", "Eqp", "-999", "-9999", "9999", "-99.99", "-32768", "9.96921e36"]


def record(missing, count=101):
    return written("t,q / " + " / ".join(f"{t},{'' if t in missing else 1 + t / 50}" for t in range(count)))


@pytest.mark.parametrize("mark", MARKS)
def test_a_mark_is_a_gap_in_every_kind_of_table(mark):
    with heard() as said:
        assert_rows(
            inflow(written(f"t,q / 0,1 / 20,2 / 30,{mark} / 60,3"), t_end=60), [[0, 1], [20, 2], [60, 3]]
        )
        assert_rows(bed(written(f"x,bed / 0,1 / 500,{mark} / 2000,0")), [[0, 1], [2000, 0]])
    assert [text.split(" (")[0] for text in said] == [
        f"warning: in.csv: bridged 1 gap(s) by straight lines, at line {line}" for line in (4, 3)
    ]
    assert measured(written(f"t,h@700 / 10,3.02 / 20,{mark} / 30,3.1"))[:, 3].tolist() == [3.02, 3.1]
    with pytest.raises(rp.InputError, match="line 3.*gap"):
        read_rows(written(f"a,b / 0.5,1 / {mark},1 / 0.7,1"), ["a", "b"])


def test_a_gap_in_initial_data():
    rows = " / ".join(f"{x:g},{-9999 if x == 0 else 2 + x:g}" for x in np.linspace(-1, 1, 21).round(2))
    with pytest.warns(rp.RelaxWarning, match="line 12"):
        assert rp.Problem(initial=written(f"x,u / {rows}")).profile(np.zeros(1)) == pytest.approx(2)


def test_a_word_in_a_frames_column_is_a_gap():
    frame = pandas.DataFrame({"t": [10, 20, 30], "h@700": ["3", "Eqp", "5.9"]})
    assert measured(frame)[:, [0, 3]].tolist() == [[10, 3], [30, 5.9]]
    with pytest.warns(rp.RelaxWarning, match=r"row 2 \('Eqp'\)"):
        assert_rows(inflow(frame.set_axis(["t", "q"], axis=1), t_end=20, start=10), [[0, 3], [20, 5.9]])


@pytest.mark.parametrize("values", [(9990, 9999, 10010), (-980, -999, -1020), (90, 99.99, 110)])
def test_a_code_among_its_like_is_a_value(values):
    assert_rows(inflow({"t": [0, 1, 2], "q": values}, t_end=2)[:, 1], values)


def test_a_long_gap_is_refused_unless_the_run_avoids_it():
    name = record(range(60, 80))
    with pytest.raises(rp.InputError, match=r"lines 62 to 81.*from t = 59 to 80 is too long"):
        inflow(name, t_end=100)
    assert len(inflow(name, t_end=50)) == len(inflow(name, start=80, t_end=20)) == 81


@pytest.mark.parametrize("missing", [[0], [100]])
def test_a_gap_at_either_end_cannot_be_bridged(missing):
    with pytest.raises(rp.InputError, match=f"line {missing[0] + 2}.*no value beyond it"):
        inflow(record(missing), t_end=100)


def test_rows_that_a_regular_record_lacks_are_a_gap():
    dates = pandas.date_range("2013-06-25", periods=200, freq="15min").strftime("%Y-%m-%d %H:%M")
    rows = [(date, "EDT", 9.7, 3000) for date in dates]
    with pytest.warns(rp.RelaxWarning, match=r"line 59 \(2 rows absent"):
        river(left="q=Q/100", define={"Q": f"{gauge_file(rows[:50] + rows[52:])}#06_00060"})
    with pytest.raises(rp.InputError, match="50 rows absent.*too long"):
        river(left="q=Q/100", define={"Q": f"{gauge_file(rows[:50] + rows[100:])}#06_00060"})


def test_a_word_that_marks_no_gap_is_refused():
    with pytest.raises(rp.InputError, match="line 3: '5.9x'"):
        inflow(written("t,q / 0,1 / 30,5.9x / 60,3"), t_end=60)
