"""Small networks that several test files share.

Those of one kind have the same columns, and so compile once.
"""

import io

import numpy as np
import pandas

import relaxpetsc as rp

SOUND, GRAVITY = 340.0, 9.81


def table(text):
    return pandas.read_csv(
        io.StringIO(text.strip()), sep=r"\s+", na_values="-", dtype={"from": str, "to": str}
    )


def _on(equation, columns):
    def problem(rows, *nodes, **more):
        return rp.Problem(equation=equation, network=table(f"{columns}\n{rows}"), node=list(nodes), **more)

    return problem


gas = _on("gas-pipe", "name from to length diameter friction kind ratio outlet opening")
main = _on("water-pipe", "name from to length diameter friction kind opening loss")
river = _on("channel", "name from to length width bed_from bed_to manning kind crest opening")
roads = _on("road", "name from to length vmax jam share priority")

LOOP = """
a in west 30000 0.6 f1
b in east 40000 0.5 f2
c west east 20000 0.4 f3
"""
RING = """
trunk in fork 50000 0.8 0.012
lift fork high - - - compressor 1.1
upper high town 41000 0.5 0.012
lower town fork 900 0.1 0.02
stub town yard 10 0.3 0.012
gate yard plant - - - valve - - 1
spur plant mill 12000 0.4 0.015
"""
FORK = """
upper source fork 3000 10 3 1.5 0.03
left fork bay 2000 6 1.5 0 0.03
right harbour fork 2500 4 0.2 1.5 0.03
"""
MERGE = """
A west merge 2 100 200 - 3
B south merge 1.5 80 120 - 1
C merge split 1 100 200
D split city 0.5 60 100 0.3
E split coast 2 100 200 0.7
"""


def run(problem, cells=None, **more):
    return rp.solve(problem, no_estimate=True, **({"cells": cells} if cells else {}), **more)


def area(diameter):
    return np.pi * diameter**2 / 4


def unexplained(solution):
    """Over the greatest line of the balance."""
    lines = solution.balance["mass"]
    return abs(lines["unexplained"]) / max(map(abs, lines.values()))
