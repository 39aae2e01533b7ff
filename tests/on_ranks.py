"""Checks of the distributed pieces. test_parallel.py runs this under mpiexec."""

import warnings

import numpy as np
from reduction.test_pod import check_svd

import relaxpetsc as rp
from relaxpetsc.parallel import messages
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.parallel.spread import ranks_a_run
from relaxpetsc.reduction.aligned.reading import Reader
from relaxpetsc.schemes.hats.algebra.band import BandSolver
from relaxpetsc.schemes.hats.basis.shift import Shift

WORLD, X = MPI.COMM_WORLD, np.linspace(-1, 1, 301)


def fetching():
    random = np.random.default_rng(0)
    for cells in (WORLD.size, 29, 64):
        partition, whole = Partition(WORLD, cells), random.normal(size=(2, cells))
        for shift, left, right in random.integers([-200, 0, 0], [200, 40, 40], (25, 3)).tolist():
            wanted = np.arange(partition.start + shift - left, partition.stop + shift + right) % cells
            np.testing.assert_array_equal(
                partition.fetch(whole[:, partition.owned], shift, left, right), whole[:, wanted]
            )
    partition = Partition(WORLD, 100_000)
    partition.fetch(np.zeros(partition.size), 31_415, 4, 4)
    assert partition.messages <= 3


def large_messages():
    """Takes the path of those over 2 GiB, without their size."""
    usual, messages.SMALL_BYTES = messages.SMALL_BYTES, 0
    found = messages.allgather(WORLD, {WORLD.rank: np.full(5000, WORLD.rank)})
    messages.SMALL_BYTES = usual
    assert [each[rank].mean() for rank, each in enumerate(found)] == list(range(WORLD.size))
    found = messages.alltoall(WORLD, [np.full(5000, 10 * WORLD.rank + to) for to in range(WORLD.size)])
    assert [each.mean() for each in found] == [10 * origin + WORLD.rank for origin in range(WORLD.size)]


def band_solves():
    for cells in (3 * WORLD.size + 1, 46, 101, 600):
        for part, noise in ((0.1, 0.01), (0.45, 0.01), (0.5, 0.0)):
            random, partition, rows = np.random.default_rng(cells), Partition(WORLD, cells), np.arange(cells)
            band = np.r_[0, np.convolve(Shift(0, part).mass, [1 / 6, 2 / 3, 1 / 6])][:, None]
            band, weight = band + noise * random.normal(size=(7, cells)), 0.1 / cells * (cells % 2 == 0)
            matrix, right = weight * (-1.0) ** np.add.outer(rows, rows), random.normal(size=cells)
            for diagonal, values in enumerate(band):
                matrix[rows, (rows + diagonal - 3) % cells] += values
            solver, solution = BandSolver(partition, partition.size), np.empty(partition.size)
            solver.band[:] = band[:, np.arange(partition.start - 3, partition.stop)]
            solver.factor(weight)
            solver.solve(right[partition.owned].copy(), solution)
            np.testing.assert_allclose(solution, np.linalg.solve(matrix, right)[partition.owned], atol=1e-8)


def singular_values():
    random = np.random.default_rng(1)
    assert check_svd(random.normal(size=(40, 29)), Partition(WORLD, 29)) == 29
    assert check_svd(random.normal(size=(9, 3)) @ random.normal(size=(3, 29)), Partition(WORLD, 29)) == 3


def alone_and_together(action, tolerance=1e-8):
    found = WORLD.gather(action(WORLD))
    if WORLD.rank == 0:
        np.testing.assert_allclose(found, [action(MPI.COMM_SELF)] * WORLD.size, rtol=0, atol=tolerance)


def solves():
    problem = rp.Problem(initial="sin(pi*x) + box(x, 0, 0.5)", t_end=0.06)
    kinds = [
        "beuler",
        "theta",
        "cn",
        "alpha",
        "bdf",
        "arkimex",
        "rk",
        "ssp",
        "euler",
        "semi-implicit",
        "paper-explicit",
    ]
    runs = [{"options": {"ts_type": kind}} for kind in kinds[: None if WORLD.size == 3 else 0]]
    runs += [{"options": {"ts_type": kind, "ts_rtol": 1e-3}} for kind in ("rk", "bdf")]
    runs += [{"options": {"pc_type": kind}} for kind in ("lu", "asm", "bjacobi")]
    runs += [{"scheme": scheme} for scheme in ("dae", "galerkin", "lumped", "transport")]
    runs += [{"scheme": "lumped", "epsilon": 0, "cells": 7001}, {"cells": 53}, {"regularisation": "constant"}]
    for settings in ({"cells": 40, "epsilon": 0.02, "no_estimate": True} | run for run in runs):
        alone_and_together(lambda comm, settings=settings: rp.solve(problem, comm=comm, **settings)(X))
    # Long enough for a rank's stretches to be used in place, and shifted by most of a share.
    alone_and_together(
        lambda comm: rp.solve(problem, cells=70_001, comm=comm, no_estimate=True, options={"ts_dt": 0.02})(X)
    )
    alone_and_together(lambda comm: rp.solve(problem, cells=53, epsilon=0.02, comm=comm).estimated_error)
    for reference in ("exact", "finite-volume"):
        alone_and_together(
            lambda comm, kind=reference: (
                rp.compare(rp.solve(problem, cells=53, epsilon=0.02, comm=comm), kind).l1
            )
        )


def sweeps_and_files():
    family, members = rp.Problem(initial="0.5 + a*sin(pi*x)", t_end=0.1), {"a": [0.8, 1, 1.2]}
    for size in (1, 2):

        def sweep(comm, size=size):
            method = {"scheme": "lumped", "cells": 53, "ranks_per_run": min(size, comm.size)}
            return [u(X) for u in rp.solve_many(family, members, comm=comm, **method)]

        alone_and_together(sweep)
    solution = rp.solve(family.at(a=1), scheme="lumped", cells=53, frames=2)
    solution.save("saved.h5")
    whole = rp.Solution.load("saved.h5", comm=MPI.COMM_SELF)
    np.testing.assert_allclose(solution.u, [whole(solution.x, t) for t in whole.times], atol=1e-13)
    np.testing.assert_array_equal(rp.Solution.load("saved.h5").u, solution.u)


def reduced_models():
    problem, members = rp.Problem(initial="0.5 + a*sin(pi*x)", t_end=0.1), {"a": [0.85, 0.9, 1.1]}
    for rom, grid in (("sampled", [0.8, 1, 1.2]), ("projected", [1])):

        def predictions(comm, rom=rom, grid=grid):
            method = {"cells": 53, "epsilon": 0.02, "ranks_per_run": max(comm.size // len(grid), 1)}
            model = rp.train(problem, {"a": grid}, rom=rom, windows=2, comm=comm, **method)
            return [each(X) for each in model.predict_many(members, comm=comm)]

        alone_and_together(predictions)


def aligned_models():
    """Members of its own choice, a flagged one answered in full, and a run longer than one piece."""
    dam = rp.Problem(
        equation="shallow-water", initial="h=where(x<0.1,a,1); q=0", left="outflow", right="wall", t_end=0.1
    )

    def predictions(comm):
        model = rp.train(dam, {"a": "2:3"}, cells=101, windows=2, max_runs=7, tol=1e-6, comm=comm)
        found = model.predict_many({"a": [2.4, 3.5]}, fallback=True, comm=comm)
        assert found[1].fallback
        return [*model.reduced.runs.ravel(), *found[0]["q"](X), *found[1]["h"](X)]

    def long_curve(comm):
        run = rp.solve(rp.Problem(t_end=1e-3), scheme="lumped", cells=70_001, comm=comm, no_estimate=True)
        return np.interp((X + 1) / 2, *Reader(run.problem).curve(run.frames.field()).T) - run(X)

    alone_and_together(predictions)
    assert np.abs(long_curve(WORLD)).max() < 1e-4


def fits_and_samples():
    """Each run is spread over all the ranks, and a member that cannot be is passed over."""
    road = rp.Problem(flux="c*u", initial="sqrt(c - 0.6)*sin(pi*x)", left="u=0", right="outflow", t_end=0.2)
    method = {"scheme": "lumped", "cells": 3 * WORLD.size + 9, "no_estimate": True}
    data = {"t": np.linspace(0, 0.2, 20), "u@0.5": 0.6 + 0.02 * np.sin(np.arange(20) ** 2)}
    alone_and_together(
        lambda comm: rp.fit(road, data, {"c": (0.5, 1.5)}, comm=comm, **method).values["c"], 1e-5
    )
    alone_and_together(lambda comm: rp.sample(road, {"c": "1:2"}, 16, comm=comm, **method)["u_std"])


def systems():
    """On grids with three cells a rank, and with several tiles."""
    road = rp.Problem(flux="where(x<0,1,0.5)*u*(1-u)", initial=0.4, left="u=0.3+t/9", right="outflow")
    partition = rp.Problem(
        equation="euler", initial="rho=1+(x>0); v=1; p=2+sin(pi*x)", source="0; sin(pi*(x-t)); 0", t_end=0.3
    )
    for problem in (rp.load_case("cadam").problem, rp.load_case("sod").problem, road, partition):
        x = np.linspace(*problem.domain, 301)
        for cells in (3 * WORLD.size + 1, 201 if problem.t_end > 1 else 1201):
            method = {"cells": cells, "probe": x[[0, 111, -1]], "scheme": "lumped", "no_estimate": True}
            alone, together = (rp.solve(problem, comm=comm, **method) for comm in (MPI.COMM_SELF, WORLD))
            for word in alone.quantities:
                np.testing.assert_allclose(together[word](x), alone[word](x), rtol=0, atol=1e-10)
            np.testing.assert_allclose(
                [*together.probes.values()], [*alone.probes.values()], rtol=0, atol=1e-10
            )
            assert together.steps == alone.steps and together.mass_drift < 1e-13


def systems_on_hats():
    """Each kind of ring, with three cells a rank; then an assembled solve, and a reduced model."""
    water = {
        "equation": "shallow-water",
        "initial": "surface=1 + a*(x < 0); q=0",
        "define": "bed=x^2/5",
        "t_end": 0.03,
    }
    ends = [
        {},
        {"left": "wall", "right": "wall"},
        {"left": "wall", "right": "q=t"},
        {"left": "h=1", "right": "outflow"},
    ]
    runs = [(each, "dae", {}) for each in ends] + [
        (ends[2], "galerkin", {}),
        (ends[3], "dae", {"pc_type": "lu"}),
    ]
    method = {"cells": max(3 * WORLD.size, 4), "epsilon": 0.01, "no_estimate": True}
    for each, scheme, options in runs:

        def results(comm, each=each, scheme=scheme, options=options):
            problem = rp.Problem(**water, **each).at(a=0.2)
            run = rp.solve(problem, scheme=scheme, probe=[0.3], options=options, comm=comm, **method)
            return [*run["q"](X), *run.probes["h@0.3"], *run.balance["q"].values()]

        alone_and_together(results)

    def predicted(comm):
        problem = rp.Problem(**water, **ends[2]).at(a=0.2)
        prediction = rp.train(problem, rom="projected", windows=1, comm=comm, **method).predict(comm=comm)
        full = rp.solve(problem, scheme="galerkin", comm=comm, **method)
        return [*prediction["h"](X), rp.compare(full, "finite-volume", cells=method["cells"]).l1]

    alone_and_together(predicted)


def an_error_on_one_rank_reaches_all():
    def initial(x):
        if WORLD.rank == WORLD.size - 1 and x.size < 1000 and x.size > 200:
            raise OSError("only here")
        return np.asarray(x, dtype=float) ** 2

    try:
        rp.solve(rp.Problem(initial=initial), cells=40 * WORLD.size)
    except rp.InputError as error:
        assert "only here" in str(error)
    else:
        raise AssertionError("the error was lost")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RelaxWarning)
    for check in (
        fetching,
        large_messages,
        band_solves,
        singular_values,
        *[solves, sweeps_and_files, reduced_models, systems] * (WORLD.size > 1),  # each against one rank
        *[aligned_models] * (WORLD.size == 3),
        *[fits_and_samples] * (WORLD.size == 2),
        *[systems_on_hats] * (WORLD.size in (2, 3)),
        an_error_on_one_rank_reaches_all,
    ):
        with ranks_a_run(WORLD.size, WORLD):
            check()
    alone_and_together(lambda comm: rp.solve(rp.Problem(t_end=0.05), comm=comm)(X))  # with ranks asleep
    if WORLD.rank == 0:
        print("all checks passed")
