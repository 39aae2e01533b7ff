"""cadam.py FOLDER [FIGURE]: the case `cadam` against the depths measured at its four gauges.

FOLDER holds G4.csv, G10.csv, G13.csv and G20.csv, with columns of time and depth. The CADAM project measured
them, and Ersing, Goldberg and Winters digitised them (doi:10.5281/zenodo.12087861).
"""

import sys
from pathlib import Path

import numpy as np

import relaxpetsc as rp
from relaxpetsc.results.style import drawing, line

GAUGES = {"G4": 19.5, "G10": 25.5, "G13": 28.5, "G20": 35.5}


def main(folder, target="cadam.png"):
    paths = {gauge: Path(folder, f"{gauge}.csv") for gauge in GAUGES}
    if missing := [path for path in paths.values() if not path.is_file()]:
        sys.exit(f"there is no {missing[0]}. Name the folder that holds the four gauges' files.")
    case, misfits = rp.load_case("cadam"), []
    series = rp.solve(case.problem, **case.method).probes
    with drawing(Path(target), size=(9.6, 5.2)) as figure:
        panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
        for axes, (gauge, x) in zip(panels, GAUGES.items(), strict=True):
            t, measured = np.loadtxt(paths[gauge], delimiter=",", skiprows=1).T
            misfits.append(np.abs(np.interp(t, series["t"], series[f"h@{x}"]) - measured).mean())
            print(f"{gauge}: {100 * misfits[-1]:.1f} cm over {len(t)} measurements")
            axes.plot(t, measured, "o", color="0.35", markersize=2.5, label="measured")
            axes.plot(series["t"], series[f"h@{x}"], label=f"lumped, N = {case.method['cells']}", **line(0))
            axes.set(title=f"{gauge}, at {x} m: mean misfit {100 * misfits[-1]:.1f} cm", xlim=(0, 40))
        panels[2].legend()
        figure.supxlabel("time in seconds", fontsize=10)
        figure.supylabel("depth in metres", fontsize=10)
    print(f"mean misfit: {100 * np.mean(misfits):.2f} cm")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
