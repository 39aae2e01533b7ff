"""Solve, train and predict with default settings, on traffic in kilometres and hours from a spreadsheet."""

import numpy as np
import openpyxl
from launch import cli, final, summary

ROAD = "--flux v*u*(1-u/150) --initial counts.xlsx --domain 0 10 --t-end 0.05"


def exact(x, v):
    """A queue of 120 veh/km from km 4 to 6, in 30. Its fan has met its shock, whose place conserves mass."""
    fan = np.clip(75 * (1 - (x - 6) / (0.05 * v)), 30, 120)
    behind = np.cumsum((fan - 30)[::-1])[::-1] * (x[1] - x[0])
    return np.where(behind < 180, fan, 30)


def error(folder, v):
    x, u = final(folder)[:-1].T
    return np.abs(u - exact(x, v)).mean() / np.abs(exact(x, v) - 48).mean()


def test_under_mpiexec():
    book = openpyxl.Workbook()
    heading = [["Ring road, 07:30"], [], ["Position", "Density"], ["km", "veh/km"]]
    for row in [*heading, (0, 30), (4, 30), (4, 120), (6, 120), (6, 30), (10, 30)]:
        book.active.append(row)
    book.save("counts.xlsx")
    solved = cli(f"solve {ROAD} --param v=100 --samples 4001 --out solved", ranks=2)
    trained = cli(f"train {ROAD} --param v=90:110:3 --out model", ranks=3, ranks_per_run=1)
    predicted = cli("predict model --param v=96 --compare --samples 4001 --out predicted", ranks=2)
    assert solved.stderr == trained.stderr == predicted.stderr == ""
    assert "('Position') for x" in solved.stdout and "from the problem's scales" in solved.stdout
    for folder, v in (("solved", 100), ("predicted", 96)):
        assert (
            error(folder, v) < 0.03 and 0.7 < summary(folder)["errors"]["estimated"] / error(folder, v) < 1.4
        )
    errors = summary("predicted")["errors"]
    assert 1 / 3 < errors["indicator_of_variation"] / errors["reduced_vs_full_of_variation"] < 3
