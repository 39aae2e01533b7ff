"""Whole calls, and whole processes, against PyClaw at equal error."""

import importlib.util
import itertools
import sys
import tempfile
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from common import HERE, child, seconds, table, timed
from contests import CONTESTS, best_settings

import relaxpetsc as rp
from relaxpetsc.results.style import drawing, line

TARGETS, SMOOTH_TARGETS = (1e-3, 1e-4), (1e-4, 1e-6, 1e-7)
_RUNG, _NEAREST = 1.47, 4
_QUICK, _SCOUTING = 0.01, 0.03  # seconds; only the most hopeful settings go beyond the second
_SLOW = 0.15
_NUDGES = itertools.count(1)
HAS_PYCLAW = importlib.util.find_spec("clawpack") is not None


class Ours:
    """Its values at a scalar's nodes are scored as the averages over cells centred there."""

    def __init__(self, contest, name="lumped", method=None):
        best = best_settings(contest.problem)
        self.contest, self.name, self._method = contest, name, method or (lambda _cells: best)

    def call(self, cells):
        problem, word = self.contest.problem, self.contest.problem.variable_names[0]
        return lambda: rp.solve(problem.at(a=1 + 1e-13 * next(_NUDGES)), cells=cells, **self._method(cells))[
            word
        ].u[-1]

    def error(self, values):
        return self.contest.error(values, -0.5 * self.contest.problem.is_periodic_scalar)


class Claw:
    """It is given its exact initial averages for nothing."""

    def __init__(self, contest, setting):
        self.contest, self.setting, self.error = contest, setting, contest.error
        self.name = ", ".join(setting[contest.problem.is_periodic_scalar :])

    def call(self, cells):
        import claw

        contest, problem, data = self.contest, self.contest.problem, self.contest.initial(cells)
        return lambda: claw.solve(
            contest.law, self.setting, problem.domain, problem.is_periodic_scalar, data, problem.t_end
        )[0][0]


class Ladder:
    """One solver on ever finer grids, as rows of cells, error and seconds.

    The error varies severalfold with a shock's place in its cell, so each rung is the mean of a few grids.
    """

    def __init__(self, solver):
        self.solver, self.rows = solver, []
        solver.call(16)()

    def climb(self, target, longest=np.inf):
        while len(self.rows) < _NEAREST or (self.rows[-1][1] > target and self.rows[-1][2] < longest):
            first, runs = round(12 * _RUNG ** len(self.rows)), []
            for cells in range(
                first,
                first
                + (
                    12 if not self.rows or self.rows[-1][2] < _QUICK else 4 if self.rows[-1][2] < _SLOW else 2
                ),
            ):
                call, found = self.solver.call(cells), []
                taken = timed(lambda call=call, found=found: found.append(call()))
                runs.append((cells, self.solver.error(found[0]), taken))
            self.rows.append((*np.mean(runs, axis=0)[:2], np.median(runs, axis=0)[2]))
        return self

    def promise(self, target):
        """The seconds for that error, taken to go as its inverse square beyond the scouting."""
        if self.climb(target, _SCOUTING).rows[-1][1] <= target:
            return self.at(target)[1]
        return np.mean([taken * (error / target) ** 2 for _, error, taken in self.rows[-2:]])

    def at(self, target):
        """The cells and the seconds for that error, by power laws through the nearest rungs."""
        logs = np.log(self.rows)
        near = logs[np.argsort(np.abs(logs[:, 1] - np.log(target)))[:_NEAREST]]
        errors, times = (np.polyfit(near[:, 0], near[:, column], 1) for column in (1, 2))
        cells = (np.log(target) - errors[1]) / errors[0]
        return round(np.exp(cells)), np.exp(np.polyval(times, cells))


class Race(NamedTuple):
    """Each side's cells and seconds, and PyClaw's best setting."""

    cells: int
    ours: float
    peer: Claw
    peer_cells: int
    theirs: float


def in_turns(calls):
    """Median seconds. Each is repeated a few times in a row, as it would be in a loop over parameters."""
    counts = [int(np.clip(0.01 / timed(call), 1, 7)) for call in calls]
    turns = 7 if timed(calls[-1]) < 0.1 else 2
    rounds = [
        [[timed(call) for _ in range(n)] for call, n in zip(calls, counts, strict=True)] for _ in range(turns)
    ]
    return [float(np.median(each)) for each in zip(*rounds, strict=True)]


def race(ours, peers, target):
    cells = ours.climb(target).at(target)[0]
    hopeful = sorted(peers, key=lambda ladder: ladder.promise(target))
    rivals = [each for each in hopeful[:2] if each.promise(target) < 1.3 * hopeful[0].promise(target)]
    grids = [each.climb(target).at(target)[0] for each in rivals]
    taken, *theirs = in_turns(
        [each.solver.call(n) for each, n in zip([ours, *rivals], [cells, *grids], strict=True)]
    )
    best = int(np.argmin(theirs))
    return Race(cells, taken, rivals[best].solver, grids[best], theirs[best])


def run(folder):
    if not HAS_PYCLAW:
        return "PyClaw is not installed. Run `make peers`.\n"
    import claw

    warnings.simplefilter("ignore", rp.RelaxWarning)
    rows, details, curves, firsts = [], [], {}, {}
    for kind, contests in CONTESTS.items():
        ladders = [
            (Ladder(Ours(c)), [Ladder(Claw(c, each)) for each in claw.settings(c.law)]) for c in contests
        ]
        for target in SMOOTH_TARGETS if kind.startswith("smooth") else TARGETS:
            races = [race(*each, target) for each in ladders]
            ratios, firsts[kind, target] = [each.theirs / each.ours for each in races], races[0]
            means = [
                np.exp(np.mean(np.log(values)))
                for values in zip(*((r.ours, r.theirs) for r in races), strict=True)
            ]
            settings = "; ".join(dict.fromkeys(each.peer.name for each in races))
            spread = f"{min(ratios):.3g} to {max(ratios):.3g}"
            rows.append(
                [kind, f"{target:.0e}", *map(seconds, means), settings, f"{means[1] / means[0]:.3g}×", spread]
            )
            details += [
                [
                    kind,
                    f"{target:.0e}",
                    r.cells,
                    seconds(r.ours),
                    r.peer.name,
                    r.peer_cells,
                    seconds(r.theirs),
                ]
                for r in races
            ]
            print(rows[-1], file=sys.stderr, flush=True)
        dae = Ours(
            contests[0], "dae", lambda cells: {"scheme": "dae", "epsilon": 0.2 / cells, "no_estimate": True}
        )
        slow = [Ladder(dae).climb(0, 0.2)] if contests[0].problem.is_periodic_scalar else []
        curves[kind] = [
            ladders[0][0],
            *(each for each in ladders[0][1] if each.solver.setting[0] == "Roe"),
            *slow,
        ]
    _draw(folder / "work_precision.png", curves)
    header = ["problems", "L¹", "lumped", "PyClaw", "its best setting", "ratio", "least and greatest"]
    each = ["problems", "L¹", "our cells", "lumped", "PyClaw's best", "its cells", "PyClaw"]
    parts = [table("Whole calls at equal error", header, rows), table("Each problem", each, details)]
    return "\n".join(
        [*parts, _whole_processes({target: firsts["scalar shocks", target] for target in TARGETS})]
    )


def _whole_processes(races):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for target, found in races.items():
            ours = f"-m relaxpetsc solve --scheme lumped --epsilon 0 --drift middle --cells {found.cells}"
            commands = (
                [*ours.split(), "--frames", 2, "--no-plot", "--no-estimate", "--out", scratch, "--force"],
                [HERE / "claw.py", found.peer_cells, found.peer.setting[1]],
            )
            times = np.median([[timed(partial(child, *each)) for each in commands] for _ in range(5)], axis=0)
            rows.append([f"{target:.0e}", *map(seconds, times)])
    return table("Whole processes, 0.5 + sin πx at T = 1", ["L¹", "lumped", "PyClaw"], rows)


def _draw(path, curves):
    with drawing(path, size=(8.4, 6.6)) as figure:
        panels = figure.subplots(2, 2, sharex=True).ravel()
        for axes, (kind, ladders) in zip(panels, curves.items(), strict=True):
            for index, ladder in enumerate(ladders):
                _, errors, times = np.transpose(ladder.rows)
                name = (
                    f"PyClaw, {ladder.solver.setting[1]}"
                    if isinstance(ladder.solver, Claw)
                    else ladder.solver.name
                )
                axes.loglog(times, errors, label=name, **line(index))
            axes.set_title(kind)
        figure.supxlabel("seconds for a whole call")
        figure.supylabel("$L^1$ error of the cell averages")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
