"""Dates and clock times, against differences of Python's own dates."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas
import pytest
from reading import assert_rows, gauge_file, heard, inflow, measured, river, workbook, written

import relaxpetsc as rp

DATES = [datetime(2024, 3, 13, 23, 30), datetime(2024, 3, 14, 0, 15), datetime(2024, 3, 14, 13, 0)]
ROWS = [[0, 1], [2700, 5], [48600, 3]]
VALUES = [1.0, 5.0, 3.0]
BERLIN = ZoneInfo("Europe/Berlin")


def dated(heading, form, dates=DATES, values=VALUES, name="in.csv"):
    rows = (f"{date.strftime(form)},{value}" for date, value in zip(dates, values, strict=True))
    return written(" / ".join([f"{heading},q", *rows]), name)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("timestamp", "%Y-%m-%dT%H:%M:%S"),
        ("t", "%Y-%m-%d %H:%M"),
        ("anything", "%Y/%m/%d %H:%M:%S.%f"),
        ("Datum", "%d.%m.%Y %H:%M"),
        ("Datum", "%d.%m.%y %H:%M"),
        ("date", "%d/%m/%Y %H:%M"),
        ("date", "%m/%d/%Y %I:%M %p"),
        ("date", "%d-%b-%Y %H:%M:%S"),
        ("date", "%d %B %Y %H:%M"),
        ("date", "%Y%m%dT%H%M"),
        ("date", "%Y%m%d%H%M"),
        ("date,time", "%Y-%m-%d,%H:%M"),
        ("Uhrzeit,Datum", "%H:%M:%S,%d.%m.%Y"),
        ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
        ("time", "%Y-%m-%dT%H:%MZ"),
        ("time", "%Y-%m-%d %H:%M+05:30"),
    ],
)
def test_forms_of_a_date(heading, form):
    name = dated(heading, form)
    assert_rows(inflow(name), ROWS)
    assert (problem := river(left=name)).t_end == 48600 and problem.start.startswith("2024-03-13T23:30:00")


def test_times_of_day_pass_midnight():
    name = dated("time", "%H:%M", DATES[:2], VALUES[:2])
    assert_rows(inflow(name), ROWS[:2])
    assert river(left=name, start="23:45", t_end="00:10").t_end == 1500


def test_dates_in_workbooks_frames_and_arrays():
    frame = pandas.DataFrame({"when": DATES, "q": VALUES})
    days = [(date - datetime(1899, 12, 30)) / timedelta(1) for date in DATES]
    for given in (
        workbook("a.xlsx", Data=[["when", "q"], *zip(DATES, VALUES, strict=True)]),
        workbook(
            "b.xlsx",
            Data=[["day", "at", "q"], *([d.date(), d.time(), q] for d, q in zip(DATES, VALUES, strict=True))],
        ),
        frame,
        frame.set_index("when"),
        {"q": frame.set_index("when")["q"].tz_localize("Asia/Tokyo")},
        {"q": (np.array(DATES, "M8[s]"), VALUES)},
        {"q": (DATES, VALUES)},
        {"date": days, "q": VALUES},
        {"timestamp": [date.replace(tzinfo=UTC).timestamp() for date in DATES], "q": VALUES},
    ):
        assert_rows(inflow(given), ROWS)
    assert_rows(inflow({"q": (np.array(DATES, "M8[s]") - np.datetime64(DATES[0]), VALUES)}, t_end=1), ROWS)


def test_a_day_and_a_month_that_could_be_swapped_are_asked_about():
    name = written("date,q / 01/03/2024,1 / 02/03/2024,5")
    with pytest.raises(rp.InputError, match="01/03/2024 is ambiguous.*#day-first or in.csv#month-first"):
        inflow(name)
    assert inflow(f"{name}#day-first")[1, 0] == inflow(name, start="2024-03-01")[1, 0] == 86400
    assert inflow(f"{name}#month-first")[1, 0] == 31 * 86400
    assert inflow(written("date (mm/dd/yyyy),q / 01/03/2024,1 / 02/03/2024,5"))[1, 0] == 31 * 86400
    with pytest.raises(rp.InputError, match="--start '01/03/2024' has a day and a month"):
        river(start="01/03/2024")


@pytest.mark.parametrize(
    "first", [datetime(2024, 3, 30, 22, tzinfo=UTC), datetime(2024, 10, 26, 22, tzinfo=UTC)]
)
def test_a_change_of_the_clocks(first):
    local = [(first + timedelta(minutes=30 * step)).astimezone(BERLIN) for step in range(12)]
    even = [[1800 * step, step] for step in range(12)]
    for heading, form in (("t", "%Y-%m-%d %H:%M%z"), ("t,tz", "%Y-%m-%d %H:%M,%Z")):
        assert_rows(inflow(dated(heading, form, local, range(12))), even)
    name = dated("Datum", "%d.%m.%Y %H:%M", local, range(12))
    with pytest.raises(rp.InputError, match="summer time.*in.csv#Europe/Berlin"):
        inflow(name)
    assert_rows(inflow(f"{name}#Europe/Berlin"), even)
    assert_rows(inflow(name, start="Europe/Berlin"), even)
    assert river(start=local[0], t_end=local[-1]).t_end == 19800


def test_the_start_is_the_first_date_that_all_inputs_cover():
    early = written("t,q / 2024-03-01 00:00Z,1 / 2024-03-03 00:00Z,2", "early.csv")
    late = written("t,h / 2024-03-01 08:00+02:00,2 / 2024-03-02 08:00+02:00,2", "late.csv")
    problem = river(left=early, right=late)
    assert (problem.start, problem.t_end) == ("2024-03-01T08:00:00+02:00", 86400)
    assert sorted(table.x[0] for table in problem.system.system.tables) == [-6 * 3600, 0]
    with pytest.raises(rp.InputError, match="no time zone, and those of early.csv do"):
        river(left=early, right=written("t,h / 2024-03-01 08:00,2 / 2024-03-02 08:00,2"))


def test_a_record_that_starts_late():
    name = written("t,q / 1000,1 / 1060,3")
    with pytest.raises(rp.InputError, match="give --start 1000"):
        inflow(name, t_end=60)
    assert_rows(inflow(name, t_end=60, start=1000), [[0, 1], [60, 3]])


@pytest.mark.parametrize(
    ("t_end", "seconds"),
    [("90min", 5400), ("0.5d", 43200), ("1h 30min", 5400), (timedelta(hours=2), 7200), ("2024-03-14", 1800),
     (DATES[1], 2700), (np.datetime64(DATES[1]), 2700), (pandas.Timestamp(DATES[1]), 2700), ("300", 300)],
)  # fmt: skip
def test_an_end_time(t_end, seconds):
    assert river(left=dated("t", "%F %R"), t_end=t_end).t_end == seconds


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"t_end": "2024-03-01"}, "before the start"),
        ({"t_end": "5d"}, r"to 48600 \(2024-03-14 13:00\), but the run"),
        ({"start": "2024-03-01"}, "give --start '2024-03-13 23:30'"),
        ({"start": "2025-03-01"}, "ends before the start"),
        ({"start": 5}, "has dates, but --start is the number 5"),
        ({"start": "soon"}, "start takes a date"),
        ({"start": "2024-02-30"}, "is no date"),
    ],
)
def test_times_that_do_not_fit(stated, cause):
    with pytest.raises(rp.InputError, match=cause):
        river(left=dated("t", "%F %R"), **stated)


@pytest.mark.parametrize("bad", ["2024-02-30 00:00", "2024-03-01 00:75", "yesterday", "01.03.2024 00:00"])
def test_a_bad_date_is_refused_by_its_line(bad):
    with pytest.raises(rp.InputError, match=f"line 3: '{bad}' is no date"):
        inflow(written(f"t,q / 2024-02-28 00:00,1 / {bad},2 / 2024-03-02 00:00,3"))


def test_a_gauge_of_the_usgs():
    rows = [("2013-11-03 01:45", "EDT", 10, 1000), ("2013-11-03 01:00", "EST", 11, 2000)]
    name, stated = gauge_file(rows), {"left": "q=Q/50", "units": "SI", "t_end": None}
    stated["define"] = {"Q": f"{name}#06_00060"}
    assert_rows(
        inflow("q=Q/50", units="SI", define=stated["define"]),
        [[0, 304.8**3 / 1e6], [900, 2 * 304.8**3 / 1e6]],
    )
    assert_rows(
        measured(f"h@700={name}#02_00065", **stated), [[0, 700, 0, 3.048, 0], [900, 700, 0, 3.3528, 0]]
    )


@pytest.mark.parametrize("heading", ["timestamp", "Datum", "index"])
def test_measurements_take_the_runs_start(heading):
    frame = pandas.DataFrame({heading: DATES, "x": 700, "h": VALUES})
    frame.to_csv("gauge.csv", index=False)
    expected = [[t + 1800, 700, 0, h, 0] for t, h in ROWS]
    for given in ("gauge.csv", frame, frame.set_index(heading)):
        assert_rows(measured(given, start="2024-03-13 23:00"), expected)
    with heard() as said:
        assert_rows(measured("gauge.csv")[:, 0], [0, 2700, 48600])
    assert said[0].startswith("warning: t = 0 is 2024-03-13 23:30")


@pytest.mark.parametrize("cell", ["about 1", "#DIV/0!", "err"])
def test_a_bad_first_row_is_not_taken_for_units(cell):
    with pytest.raises(rp.InputError, match="line 2"):
        inflow(written(f"t,q / 2024-03-01,{cell} / 2024-03-02,2 / 2024-03-03,3"))


LOGGERS = {
    "a row of units, and one of remarks": (
        '"TOA5","Weir","CR1000","12345" / "TIMESTAMP","RECORD","BattV","Lvl" / "TS","RN","Volts","cm" / '
        '"","","Smp","Avg" / "2024-05-21 23:50:00",0,12.8,200 / "2024-05-22 00:00:00",1,12.8,210',
        "#Lvl",
    ),
    "counted rows, and a last column of events": (
        '"Plot Title: 1023" / "#","Date Time, GMT-05:00","Level, meters (S/N: 1)","Coupler" / '
        "1,05/21/24 11:50:00 PM,2, / 2,05/22/24 12:00:00 AM,2.1,Logged",
        "",
    ),
    "the newest first": (
        "#YY MM DD hh mm WSPD TIDE / #yr mo dy hr mn m/s m / 2024 05 22 00 10 5.0 MM / "
        "2024 05 22 00 00 5.0 2.1 / 2024 05 21 23 50 5.0 2.0",
        "#TIDE",
    ),
    "midnight as 24:00": (
        "Messstelle;Mühle / Datum;Uhrzeit;W [cm] / 21.05.2024;23:50;200,0 / 21.05.2024;24:00;210,0",
        "",
    ),
    "the day twice": (
        "dateTime,date,value,quality / 2024-05-21T23:50:00,2024-05-21,2,Good / "
        "2024-05-22T00:00:00,2024-05-22,2.1,Good",
        "",
    ),
}


@pytest.mark.parametrize("name", LOGGERS)
def test_what_loggers_export(name):
    text, words = LOGGERS[name]
    assert_rows(inflow(f"h={written(text)}{words}", units="SI"), [[0, 2], [600, 2.1]])
