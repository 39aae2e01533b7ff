"""One series in random combinations of forms. Each gives that series, or a message."""

import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas
import pytest
from reading import heard, inflow, measured, workbook

import relaxpetsc as rp

# Each has its heading, and the form of a date or the seconds in its unit.
TIMES = [
    (["t"], 1), (["time [min]"], 60), (["time_h"], 3600), (["Zeit (s)"], 1), (["days"], 86400),
    (["timestamp"], ["%Y-%m-%dT%H:%M:%S"]), (["Datum"], ["%d.%m.%Y %H:%M"]), (["date"], ["%d/%m/%Y %H:%M"]),
    (["date"], ["%m/%d/%Y %H:%M"]), (["when"], ["%d-%b-%Y %H:%M"]), (["date", "time"], ["%Y-%m-%d", "%H:%M"]),
    (["Date", "Time"], ["%d/%m/%y", "%I:%M %p"]), (["datetime"], ["%Y-%m-%d %H:%M%z"]),
    (["datetime", "tz_cd"], ["%Y-%m-%d %H:%M", "%Z"]), (["date"], ["%Y%m%d%H%M"]),
    (["YY", "MM", "DD", "hh", "mm"], ["%Y", "%m", "%d", "%H", "%M"]),
]  # fmt: skip
DEPTHS = [("h", 1), ("h [m]", 1), ("H (cm)", 0.01), ("depth h [ft]", 0.3048), ("h_mm", 1e-3), ("stage", 1)]
OTHERS = {
    "temp": lambda row: 11.5 + row / 7,
    "T": lambda row: 280.0 + row,
    "battery [V]": lambda row: 12.9 - row / 100,
    "h_flag": lambda row: row % 3,
    "error code": lambda row: 1 + row % 2,
    "site_no": lambda row: 3290500,
    "station": lambda row: 12,
    "agency": lambda row: "USGS",
    "remark": lambda row: "ok" if row % 4 else "",
    "RECORD": lambda row: 100 + row,
}
MARKS = ["", "NA", "NaN", "-9999", "-999", "9999999e30", "Eqp"]
STARTS = [(2024, 3, 1, 22), (2024, 3, 30, 21), (2024, 10, 26, 21), (2023, 12, 31, 20), (2024, 7, 19, 3)]


def drawn(seed):
    """A table as Python or a file has it, and its true rows of t and h."""
    rng = random.Random(seed)
    count, step = rng.choice([12, 30]), rng.choice([900, 1800, 3600, 21600])
    t, h = step * np.arange(count), np.array([rng.randint(150, 450) / 100 for _ in range(count)])
    zone = rng.choice([UTC, ZoneInfo("Europe/Berlin"), ZoneInfo("America/New_York")])
    (headings, form), (name, metres) = rng.choice(TIMES), rng.choice(DEPTHS)
    if isinstance(form, list):
        # Nothing shows a change of the clocks in rows that are hours apart and state no zone.
        zone = zone if step <= 3600 or "%z" in "".join(form).lower() else UTC
        first = datetime(*rng.choice(STARTS), tzinfo=UTC)
        dates = [(first + timedelta(seconds=int(each))).astimezone(zone) for each in t]
        groups = [
            {word: [date.strftime(own) for date in dates] for word, own in zip(headings, form, strict=True)}
        ]
    else:
        groups = [{headings[0]: (t / form).tolist()}]
    gap = rng.choice([None, rng.randrange(1, count - 1)])
    groups += [
        {
            name: [
                rng.choice(MARKS) if row == gap else value for row, value in enumerate((h / metres).tolist())
            ]
        }
    ]
    groups += [
        {word: [*map(OTHERS[word], range(count))]} for word in rng.sample([*OTHERS], rng.randint(0, 3))
    ]
    rng.shuffle(groups)
    columns = {word: cells for group in groups for word, cells in group.items()}
    return saved(rng, columns), np.column_stack([t, h])[np.arange(count) != gap]


def saved(rng, columns):
    kind, rows = rng.choice([",", ",", ";", "\t", "xlsx", "frame"]), [*zip(*columns.values(), strict=True)]
    if kind == "frame":
        return pandas.DataFrame(columns)
    above = rng.choice([[], [["Logger 7 at the mill"], []], [["# exported 2024-11-02"]]])
    if kind == "xlsx":
        return workbook(
            **{"About": [["made by", "a logger"]]} if above else {}, Data=[*above, [*columns], *rows]
        )
    mark, quote = "," if kind == ";" else ".", rng.choice(["{}", '"{}"'])
    cells = [[str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows]
    lines = [kind.join(map(quote.format, row)) for row in ([*columns], *cells)]
    text = rng.choice(["\n", "\r\n"]).join([*map("".join, above), *lines])
    Path("in.csv").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return "in.csv"


def as_an_end(given):
    return inflow({"h": given}, units="SI", t_end=60)


def as_a_gauge(given):
    if not isinstance(given, str):
        return measured(given.assign(x=700), units="SI")[:, [0, 3]]
    return measured(f"h@700={given}", units="SI")[:, [0, 3]]


@pytest.mark.parametrize("read", [as_an_end, as_a_gauge])
def test_no_form_gives_another_series(read):
    causes, count = [], 300
    for seed in range(count):
        given, truth = drawn(seed)
        try:
            with heard():
                np.testing.assert_allclose(read(given), truth, atol=1e-6, err_msg=f"seed {seed}")
        except rp.InputError as error:
            causes.append(f"seed {seed}: {error}")
    asked = ("could be swapped", "summer time", "which column is h", "what was measured where")
    assert not [cause for cause in causes if not any(words in cause for words in asked)]
    assert len(causes) < count / 4
