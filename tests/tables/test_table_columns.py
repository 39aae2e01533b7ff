"""Which column of a table is what: chosen by name, told by its heading, or asked about."""

import numpy as np
import pandas
import pytest
from reading import assert_rows, bed, heard, inflow, measured, river, rows_of, workbook, written
from scipy.io import savemat

import relaxpetsc as rp
from relaxpetsc.tables.members import read_rows

FLOOD = [[0, 1], [30, 5], [60, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "T,time,q / 11.5,0,1 / 11.7,30,5 / 11.9,60,3",
        "date,q,temp / 2024-03-01 00:00:00,1,0 / 2024-03-01 00:00:30,5,40 / 2024-03-01 00:01:00,3,80",
        "agency,site,t,q,flag / USGS,Potomac,0,1,A / USGS,Potomac,30,5,A / USGS,Potomac,60,3,P",
        "t,q_flag,q / 0,0,1 / 30,2,5 / 60,0,3",
        "station,t,q,remark / 12,0,1, / 12,30,5,gate open / 12,60,3,",
        "RECORD,seconds,q / 7,0,1 / 8,30,5 / 9,60,3",
        "t,q,q rate / 0,1,9 / 30,5,9 / 60,3,9",
    ],
)
def test_an_end_takes_the_columns_that_are_headed_so(text):
    assert_rows(inflow(written(text), t_end=60), FLOOD)


@pytest.mark.parametrize("words", ["#flow", "#FLOW", "#3", "#q=flow", "#t=when#flow"])
def test_a_column_is_chosen_by_name_or_number(words):
    time = "when" if "when" in words else "t"
    name = written(f"{time},level,flow [m2/s] / 0,7,1 / 30,8,5 / 60,9,3")
    assert_rows(inflow(f"q={name}{words}", t_end=60), FLOOD)


def test_a_file_may_have_a_hash_in_its_own_name():
    name = written("t,a,b / 0,7,1 / 30,8,5 / 60,9,3", "run#2.csv")
    assert_rows(inflow(f"q={name}#b", t_end=60), FLOOD)


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("t,level,flow / 0,7,1 / 60,9,3", "", r"which column is q.*in.csv#level or in.csv#flow"),
        ("t,level,flow / 0,7,1 / 60,9,3", "#flwo", "no column or sheet 'flwo'. Did you mean 'flow'"),
        ("site,t,q / A,0,1 / B,0,5 / A,60,2 / B,60,6", "", "2 stations.*in.csv#site=A or in.csv#site=B"),
        ("site,t,q / 7,0,1 / 7,30,5 / 8,40,2 / 8,60,6", "", "2 stations"),
        ("run,t,q / A,0,1 / B,0,5 / A,60,2 / B,60,6", "", "2 series.*#run=A"),
        ("site,t,q / A,0,1 / A,60,2", "#site=C", "no row with 'C'"),
        ("t,a,a / 0,7,1 / 60,9,3", "#a", "columns 2 and 3 are both headed 'a'"),
        ("t,q,flag / 0,1,A / 60,3,A", "#flag", "is no number"),
        ("t;q / 0;1,000 / 30;2.5 / 60;3", "", "decimal-comma or .*decimal-point"),
    ],
)
def test_two_readings_are_refused_with_the_words_that_settle_them(text, words, cause):
    with pytest.raises(rp.InputError, match=cause):
        inflow(f"q={written(text)}{words}", t_end=60)


def test_a_question_shows_the_first_rows():
    with pytest.raises(rp.InputError) as caught:
        inflow(f"q={written('t;level;flow / 0;7,5;1 / 60;9;3')}", t_end=60)
    assert str(caught.value).endswith("\n    t | level | flow\n    0 | 7.5 | 1\n    60 | 9 | 3")


def test_one_station_is_chosen_by_its_name():
    name = written("site,t,q / A,0,7 / B,0,1 / A,30,8 / B,30,5 / A,60,9 / B,60,3")
    assert_rows(inflow(f"{name}#site=B", t_end=60), FLOOD)


def test_a_sheet_is_found_or_chosen():
    about, own = [["Station", "Mill"], ["Operator", "the city"]], [["t", "q"], *FLOOD]
    assert_rows(inflow(workbook(About=about, Data=own), t_end=60), FLOOD)
    name = workbook(
        May=[["t", "a", "b"], [0, 7, 7], [60, 7, 7]], June=[["t", "a", "b"], *([t, 0, q] for t, q in FLOOD)]
    )
    assert_rows(inflow(f"q={name}#June#b", t_end=60), FLOOD)
    with pytest.raises(rp.InputError, match="2 sheets.*in.xlsx#May#b or in.xlsx#June#b"):
        inflow(f"q={name}#b", t_end=60)


def test_formulas_with_no_stored_values_are_refused():
    with pytest.raises(rp.InputError, match="formulas with no stored values, as in cell B3"):
        inflow(workbook(Data=[["t", "q"], [0, 1], [30, "=B2*5"], [60, 3]]), t_end=60)


def test_a_struct_of_matlabs():
    savemat("in.mat", {"gauge": {"t": [0.0, 30, 60], "q": [1.0, 5, 3], "name": "Mill"}})
    assert_rows(inflow("in.mat", t_end=60), FLOOD)


def test_thousands_in_quotes():
    name = written('t,p / 0,"8,400,000" / "1,200","8,500,000"')
    pipe = rp.Problem(equation="gas-pipe", initial="p=84e5; flow=0", left=name, right="wall", t_end=60)
    assert_rows(rows_of(pipe), [[0, 84e5], [1200, 85e5]])


@pytest.mark.parametrize(
    "text",
    [
        "chainage,bed / 0+000,0.5 / 1+250,0.1 / 2+000,0",
        "x,bed slope,z / 0,-3e-4,0.5 / 1250,-1e-4,0.1 / 2000,-1e-4,0",
        "point id,x,bed / 1,0,0.5 / 2,1250,0.1 / 3,2000,0",
    ],
)
def test_a_survey(text):
    assert_rows(bed(written(text)), [[0, 0.5], [1250, 0.1], [2000, 0]])


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("t,x,h,q_flag / 10,700,3.02,1", 700),
        ("t,h@700,error code / 10,3.02,4", 700),
        ("site,t,h@700 / G4,10,3.02 / G4,15,NA", 700),
        ("t,h@1+250 / 10,3.02", 1250),
        ("station,t,x,h / 12,10,700,3.02", 700),
        ("Zeit [s],x,h / 10,700,3.02", 700),
        ("seconds,x,h / 10,700,3.02", 700),
    ],
)
def test_flags_and_ids_are_no_measurements(text, place):
    assert_rows(measured(written(text)), [[10, place, 0, 3.02, 0]])


@pytest.mark.parametrize(
    ("gauge", "text", "cause"),
    [
        ("", "station,t,h / 12,10,3.02 / 12,20,3.1", "what was measured where.*#x=station"),
        ("", 't,"h@1,000" / 10,3.02', "ambiguous.*1000"),
        ("", "t,h@1,000 / 10,3.02", "ambiguous.*1000"),
        ("", "when,x,h / 10,700,3.02 / 20,700,3.1", "no column that is headed as a time.*#t=when"),
        ("h@700=", "datetime,stage,temp / 2024-03-01 00:00:10,3.02,11.5", "in.csv#stage or in.csv#temp"),
        ("h@700=", "site,t,h / A,10,3 / B,10,5", "2 stations"),
    ],
)
def test_doubtful_measurements_are_refused(gauge, text, cause):
    with pytest.raises(rp.InputError, match=cause):
        measured(gauge + written(text))


def test_a_definition_that_only_an_end_uses_is_in_time():
    pairs = np.array(FLOOD, float).T
    for given in (written("0 1 / 30 5 / 60 3", "in.txt"), tuple(pairs)):
        problem = river(define={"Qin": given}, left="q=Qin", t_end=60)
        assert [table.axis for table in problem.system.system.tables] == ["t"]
        assert_rows(rows_of(problem), FLOOD)


def test_a_definition_that_could_be_in_either_is_refused():
    stated = {"source": "rain; 0", "t_end": 7200}
    name = written("0 1e-6 / 3600 5e-6 / 7200 0", "in.txt")
    with pytest.raises(rp.InputError, match="function of x or of t.*in.txt#t or in.txt#x"):
        river(define={"rain": name}, **stated)
    assert river(define={"rain": f"{name}#t"}, **stated).system.system.tables[0].axis == "t"


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_pair_of_two_entries_is_times_and_values(kind):
    assert_rows(inflow({"q": (kind([0, 10]), kind([1, 3]))}, t_end=10), [[0, 1], [10, 3]])


def test_an_index_is_the_axis():
    frame = pandas.DataFrame({"x": [-1, -0.9, 0.5, 1], "u": [0, 1, 1, 0]}).set_index("x")
    for given in (frame, frame["u"]):
        assert_rows(rp.Problem(initial=given).profile(np.array([-0.95, 0, 0.75])), [0.5, 1, 0.5])


def test_members_ignore_ids_and_flags():
    with heard() as said:
        assert read_rows(written("run id,a,a flag / 7,0.5,1"), ["a"]) == [{"a": 0.5}]
    assert "ignored" in said[0]
