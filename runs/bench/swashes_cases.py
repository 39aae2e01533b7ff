"""The one-dimensional cases of SWASHES, each from its own start, against the solutions that its program
gives.

SWASHES is by Delestre, Lucas, Ksinant, Darboux, Laguerre, Vo, James and Cordier, Int. J. Numer. Methods
Fluids 72 (2013). Left out are Exner's bedload, whose source has the slope of a variable, and the sluice
gates.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import table
from scipy.special import j0

import relaxpetsc as rp

FINE, GRIDS = 6400, (200, 800)
G = 9.81


class Case(NamedTuple):
    """`code` is the program's dimension, type, domain and choice. `stated` has the problem's keywords."""

    name: str
    code: str
    length: float
    t_end: float
    stated: dict


def darcy(factor, rain=0):
    return {"source": f"{rain}; -{factor}/8*q*abs(q)/max(h,dry)^2"}


def manning(n, rain=0):
    return {"parameters": {"manning": n}, "source": f"{rain}; 0"}


def steady(name, code, length, t_end, left, right, surface=None, **more):
    flow = "Q" if code.startswith("1.5") else "q"
    initial = f"{'h=0' if surface is None else f'surface={surface}'}; {flow}=0"
    return Case(name, code, length, t_end, {"initial": initial, "left": left, "right": right, **more})


def unsteady(name, code, length, t_end, initial, ends="outflow", **more):
    return Case(name, code, length, t_end, {"initial": initial, "left": ends, "right": ends, **more})


def viscous(turbulent, horizontal):
    slip = "(1 + 0.001*h/0.03)"
    equation = Path(rp.__file__).with_name("equations") / "shallow-water.toml"
    text = equation.read_text().replace('g*h^2/2"', f'g*h^2/2 - 4*{horizontal}*h*v_x"')
    (path := Path(tempfile.mkdtemp(), "viscous.toml")).write_text(text)
    return {"equation": path, "source": f"0; -0.001*v/{slip} - {turbulent}*v*abs(q)/{slip}^2"}


def channel(width, side):
    return {"equation": "channel", "define": {"width": width}, "parameters": {"manning": 0.03, "side": side}}


def beach(slope, level):
    """Carrier and Greenspan's waves start from rest, with a surface that is known along their variable."""
    sigma = np.linspace(6, 0, 4001)
    x, surface = 20 * (0.7 + level(sigma) - sigma**2 / 16), 20 * slope * (0.7 + level(sigma))
    return {"surface": (np.r_[x, 21], np.r_[surface, surface[-1]]), "q": 0}


def transient(sigma):
    share = 1 / np.sqrt(1 + sigma**2 / (2.25 * 1.09))
    return 0.1 * (1 - 2.5 * share**3 + 1.5 * share**5)


def solute(choice):
    decay, is_let_in = 0.003 * (choice > 2), choice % 2 == 0
    exchange = "0.002*(2*h - sorbed)"
    stated = {
        "equation": None,
        "variables": "h,sorbed",
        "flux": "h; sorbed",
        "source": f"-{exchange} - {decay}*h; {exchange} - {decay}*sorbed",
        "initial": f"h={0 if is_let_in else '0.001*exp(-(x-70)^2/800)'}; sorbed=0",
        "left": f"h={0.001 * is_let_in}; sorbed=0",
        "right": "outflow",
    }
    name = f"a solute, {'let in' if is_let_in else 'in a pulse'}{', decaying' * bool(decay)}"
    return Case(name, f"1 8 1 {choice}", 1000, 500, stated)


def moving_rain(choice, speed):
    where = f"(x - {speed}*t - 2250)"
    rain = f"5e-5*sin(pi*t/1000)*box({where},0,3600)*(1 - cos(2*pi*{where}/3600))/2"
    stated = {"initial": "h=0.25; q=2", "left": "h=0.25; q=2", "right": "outflow"}
    stated["source"] = f"{rain}; {rain}*v - g*0.01125*q"
    return Case(f"rain that moves at {speed} m/s*", f"1 9 1 {choice}", 18000, 500, stated)


def cases():
    narrowing = channel("10 - 5*exp(-10*(x/200 - 0.5)^2)", 0)
    waisted = channel("10 - 5*exp(-50*(x/400 - 1/3)^2) - 5*exp(-50*(x/400 - 2/3)^2)", 2)
    laminar = {"source": "0; -0.3*q/max(h,dry)^2"}
    sampson = np.sqrt(8 * G * 10 / 3000**2 - 1e-6) / 2
    level = f"10 + {3000**2 * 25 / (8 * G**2 * 10) * (0.25e-6 - sampson**2)} - {25 / (4 * G)}"
    long_channels = [
        ("subcritical", 1, "q=2", "h=0.748324", 0.093, 0.033),
        ("supercritical", 3, "h=0.741514; q=2.5", "outflow", 0.065, 0.04),
        ("sub- to supercritical", 5, "q=2", "outflow", 0.042, 0.0218),
        ("a jump", 7, "h=0.543791; q=2", "h=1.33475", 0.0425, 0.0218),
    ]
    rainy = [("subcritical", 1, "q=1", "h=0.748324", 0.093, 0.033), long_channels[1]]
    # fmt: off
    return [
        steady("inclined plane", "1 0 1 1", 10, 100, "h=0.02; q=0.01", "outflow"),
        unsteady("beach, transient", "1 0 2 1", 20, 15, beach(1 / 50, transient)),
        unsteady("beach, periodic", "1 0 2 2", 20, 12.28, beach(1 / 30, lambda sigma: j0(sigma) / 4)),
        steady("bump, subcritical", "1 1 1 1", 25, 1000, "q=4.42", "h=2", 2),
        steady("bump, transcritical", "1 1 1 2", 25, 1000, "q=1.53", "h=0.66", 0.66),
        steady("bump, a jump", "1 1 1 3", 25, 1000, "q=0.18", "h=0.33", 0.33),
        steady("lake over a bump", "1 1 1 4", 25, 100, "q=0", "h=0.5", 0.5),
        steady("lake round a bump", "1 1 1 5", 25, 100, "q=0", "h=0.1", 0.1),
        *(
            steady(f"long channel{rained}, {name}, {law.__name__.title()}", f"1 2 {domain} {choice + index}",
                   1000, 4000, left, right, **law(coefficients[index], rain))
            for rained, domain, rain, rows in (("", 1, 0, long_channels), (" with rain", 4, 0.001, rainy))
            for name, choice, left, right, *coefficients in rows
            for index, law in enumerate((darcy, manning))
        ),
        steady("short channel, a jump", "1 2 2 2", 100, 1000, "q=2", "h=2.87871", 2.87871, **manning(0.0328)),
        steady("short channel, supercritical", "1 2 2 4", 100, 1000, "h=0.673334; q=2", "outflow",
               **manning(0.03)),
        steady("short channel, sub- to supercritical", "1 2 2 6", 100, 1000, "q=2", "outflow", 0.617944,
               **manning(0.0328)),
        steady("undulating channel", "1 2 3 2", 5000, 15000, "q=2", "h=1.125", 1.125, **manning(0.03)),
        steady("viscous, subcritical", "1 2 5 1", 1000, 4000, "q=1.5", "h=0.748324", **viscous(0.01, 0.001)),
        steady("viscous, supercritical", "1 2 5 2", 1000, 4000, "h=0.741514; q=2.5", "outflow",
               **viscous(0.005, 0.1)),
        unsteady("Stoker's dam break", "1 3 1 1", 10, 6, "h=where(x<5,0.005,0.001); q=0"),
        unsteady("Ritter's dam break", "1 3 1 2", 10, 6, "h=0.005*(x<5); q=0"),
        unsteady("Dressler's dam break*", "1 3 1 3", 2000, 40, "h=6*(x<1000); q=0", **darcy(8 * G / 1600)),
        unsteady("laminar dam break, flat*", "1 3 2 1", 20, 30, "h=0.4*box(x,7.5,12.5); q=0", **laminar),
        unsteady("laminar dam break, inclined*", "1 3 2 2", 20, 100, "h=0.1*box(x,2,12); q=0", **laminar),
        unsteady("Thacker's bowl", "1 4 1 1", 4, 10.0303, "h=max(0.5*(1-(x-1.5)^2),0); q=0", "wall"),
        unsteady("Sampson's bowl", "1 4 2 1", 1e4, 6000, f"surface={level}-{5 * sampson / G}*(x-5000); q=0",
                 "wall", source="0; -0.001*q"),
        unsteady("dam break on a step", "1 7 1 1", 20, 1, "h=where(x<10,4,1); q=0", define={"bed": "x>10"}),
        *map(solute, range(1, 5)),
        *(moving_rain(choice + 1, speed) for choice, speed in enumerate((8, 4, 12))),
        steady("narrowing, subcritical", "1.5 1 1 1", 200, 2000, "Q=20", "h=0.902021", 0.902021, **narrowing),
        steady("narrowing, supercritical", "1.5 1 1 2", 200, 2000, "h=0.503369; Q=20", "outflow",
               **narrowing),
        steady("narrowing, transition", "1.5 1 1 3", 200, 2000, "Q=20", "outflow", **narrowing),
        steady("narrowing, a jump", "1.5 1 1 4", 200, 2000, "h=0.7; Q=20", "h=1.49924", 1.49924, **narrowing),
        steady("trapezoid, subcritical", "1.5 1 2 1", 400, 2000, "Q=20", "h=0.904094", 0.904094, **waisted),
        steady("trapezoid, a jump", "1.5 1 2 2", 400, 2000, "Q=20", "h=1.2", 1.2, **waisted),
    ]
    # fmt: on


def published(case):
    """Returns the program's rows, and any series that it wrote for the left end."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "swashes", *case.code.split(), str(FINE)]
        text = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        series = [
            np.array(re.findall(r"time<(\S+)\){ hfix = (\S+);", path.read_text()), dtype=float)
            for path in Path(folder).glob("*leftbc.txt")
        ]
    rows = [line.split() for line in text.splitlines() if line.strip()[:1].isdigit()][:FINE]
    return np.array(rows, dtype=float), series


def problem_of(case, rows, series):
    stated = {"equation": "shallow-water", **case.stated}
    if stated["equation"]:
        x, bed = rows[:, 0], rows[:, 3 if rows.shape[1] > 4 else 2]
        ends = bed[[0, -1]] + (bed[[0, -1]] - bed[[1, -2]]) / 2
        table_of_bed = (np.r_[0, x, case.length], np.r_[ends[0], bed, ends[1]])
        stated["define"] = ({"bed": table_of_bed} if np.ptp(bed) else {}) | stated.get("define", {})
    for each in series:
        stated["left"] = {"h": (np.r_[each[:, 0] - 0.01, 1e3], np.r_[each[:, -1], each[-1, -1]])}
    return rp.Problem(**stated, domain=(0, case.length), t_end=case.t_end)


def error(problem, rows, scheme, cells):
    """The mean distance of the cells' depths from the solution's means, over its mean depth."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = rp.solve(problem, scheme=scheme, cells=cells, no_estimate=True)["h"].u[-1]
    except rp.InputError:
        return "refused"
    except rp.RunError:
        return "fails"
    return f"{np.abs(found - rows[:, 1].reshape(cells, -1).mean(axis=1)).mean() / rows[:, 1].mean():.1e}"


def run(_folder, only=""):
    found = []
    for case in (each for each in cases() if only in each.name):
        rows, series = published(case)
        problem = problem_of(case, rows, series)
        runs = [("lumped", GRIDS[0]), *(("fv", cells) for cells in GRIDS)]
        found.append([case.name, *(error(problem, rows, *each) for each in runs)])
    header = ["case", f"lumped, {GRIDS[0]} cells", *(f"fv, {cells}" for cells in GRIDS)]
    title = (
        "SWASHES: the depth's mean error over its mean. With * the published solution is itself approximate"
    )
    return table(title, header, found)


if __name__ == "__main__":
    print(run(None, *sys.argv[1:]))
