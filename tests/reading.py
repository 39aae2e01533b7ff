"""What a river's problem makes of a table, and what it says about it."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openpyxl

import relaxpetsc as rp
from relaxpetsc.errors import listening
from relaxpetsc.problem.measured import measurements_for
from relaxpetsc.problem.problem import check_data

RIVER = {"equation": "shallow-water", "initial": "h=2; q=1", "domain": (0, 2000), "right": "outflow"}
GAUGE_FILE = """\
# Data for the following 1 site(s) are contained in this file
#    USGS 01234500 SOME RIVER AT A BRIDGE, KY
#
#    DD parameter   Description
#    02   00065     Gage height, feet
#    06   00060     Discharge, cubic feet per second
#
agency_cd\tsite_no\tdatetime\ttz_cd\t02_00065\t02_00065_cd\t06_00060\t06_00060_cd
5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s
"""


def written(text, name="in.csv"):
    """A slash between spaces ends a line."""
    Path(name).write_text(text.replace(" / ", "\n") + "\n")
    return name


def gauge_file(rows, name="gauge.txt"):
    """In the US Geological Survey's form, from rows of a date, a zone, a stage and a discharge."""
    lines = ("USGS\t01234500\t{}\t{}\t{}\tP\t{}\tP\n".format(*row) for row in rows)
    Path(name).write_text(GAUGE_FILE + "".join(lines))
    return name


def workbook(name="in.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(name)
    return name


@contextmanager
def heard():
    """The notes and the warnings of this block, each after its kind."""
    said = []
    with listening(lambda text, warns: not said.append(f"{'warning' if warns else 'note'}: {text}")):
        yield said


def river(**more):
    problem = rp.Problem(**RIVER | {"left": "q=1"} | more)
    check_data(problem)
    return problem


def rows_of(problem):
    """Those of its one table."""
    (table,) = problem.system.system.tables
    return np.column_stack([table.x, table.u])


def inflow(given, **more):
    return rows_of(river(left=given, **more))


def bed(given, **more):
    table = river(define={"bed": given}, **more).statement.define["bed"].table
    return np.column_stack([table.x, table.u])


def measured(given, **more):
    """Rows of t, x, the quantity's number, the value and sigma."""
    data, _ = measurements_for(river(**{"t_end": 100} | more), given)
    return np.array(sorted(np.array([*vars(data).values()]).T.tolist()))


def assert_rows(found, rows):
    np.testing.assert_allclose(found, np.array(rows, float), rtol=1e-12, atol=1e-9)
