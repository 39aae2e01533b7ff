"""The residuals, Jacobians and direct solves of `dae` and `galerkin` for systems, against dense algebra."""

import dense
import numpy as np
import pytest
from flows import WALLS

import relaxpetsc as rp
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.problem.method import Method
from relaxpetsc.schemes.extension import blocks
from relaxpetsc.schemes.planning import plan

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")
SPEED, EPSILON, SIGMA = 5.0, 0.01, 300.0
SHIFTS = [0, 0.3, 0.5, 1.5, 2.5 + 1e-6, 3.77, 100_000.5]
WATER = {"equation": "shallow-water", "initial": "surface=1 + 0.1*sin(pi*x); q=0.3"}
BED = {**WATER, "define": {"bed": "0.1*x^2"}, "parameters": {"manning": 0.3}}
PROBLEMS = {
    "ring": BED,
    "walls": {**BED, **WALLS},
    "river": {**BED, "left": "q=0.3 + 0.1*sin(t)", "right": "outflow"},
    "harbour": {**BED, "left": "wall", "right": "surface=1"},
    "gas": {"equation": "euler", "initial": "rho=1 + x/4; v=0.1; p=1", "left": "p=1", "right": "wall"},
    "road": {"flux": "(2 + x)*u*(1 - u)", "initial": "0.3 + x/9", "left": "u=0.2", "right": "outflow"},
}


def build(problem, scheme, cells, comm=MPI.COMM_SELF):
    method = Method(cells=cells, epsilon=EPSILON, speed=SPEED, scheme=scheme)
    (planned,) = plan([rp.Problem(**problem, t_end=0.01)], method)
    partition = Partition(comm, planned.setup.nodes)
    system = planned.setup.kind(planned.setup, partition)
    noise, rate = np.random.default_rng(cells).normal(size=(2, system.rows, partition.cells))[
        ..., partition.owned
    ]
    return system, system.initial() + 0.02 * noise, rate.copy()


def residual(system, time, state, rate):
    out = np.empty_like(state)
    system.apply_mass(time, rate, out)
    system.subtract_forcing(time, state, out)
    return out


@pytest.mark.parametrize("cells", [4, 13, 24])
@pytest.mark.parametrize("scheme", ["dae", "galerkin"])
def test_the_residual_is_the_papers_for_each_variable(scheme, cells):
    problem = {
        "variables": "a,b",
        "flux": "a*b; a + b^2/2",
        "source": "-b; a*t/1e4",
        "initial": "a=2 + sin(pi*x); b=1",
    }
    system, state, rate = build(problem, scheme, cells)
    scales = np.tile(system.setup.scales, 2)[:, None]
    for time in np.array(SHIFTS) / (cells * SPEED):
        plus, minus, weights = dense.families(cells, SPEED, time)
        rest, moving = dense.mass(cells), dense.mass(cells, SPEED, time)
        (right, left), (d_right, d_left) = np.split(state * scales, 2), np.split(rate * scales, 2)
        a, b = (right @ plus - left @ minus) / (2 * SPEED)
        relaxing = weights * ((right @ plus + left @ minus) / 2 - [a * b, a + b * b / 2]) / EPSILON
        forcing = weights * SPEED * np.array([-b, a * time / 1e4])
        e = (-1.0) ** np.arange(cells) / cells**0.5 * (cells % 2 == 0)
        regularised = moving + 0.2 / cells * (1 if e @ moving @ e > -1e-11 else -1) * np.outer(e, e)
        expected = {
            "galerkin": [
                d_right @ rest + (relaxing - forcing) @ plus.T,
                d_left @ rest + (relaxing + forcing) @ minus.T,
            ],
            "dae": [
                d_right @ rest - d_left @ moving.T - 2 * forcing @ plus.T,
                d_right @ rest + d_left @ regularised.T + 2 * relaxing @ plus.T,
            ],
        }[scheme]
        found = residual(system, time, state, rate) * scales * 2 / cells
        np.testing.assert_allclose(found, np.concatenate(expected), atol=1e-7)


@pytest.mark.parametrize("scheme", ["dae", "galerkin"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("cells, largest_dense", [(4, 64), (13, 0), (300, 64)])
def test_the_jacobian_is_exact_and_the_solve_inverts_it(name, scheme, cells, largest_dense, monkeypatch):
    monkeypatch.setattr(blocks, "_LARGEST_DENSE", largest_dense)
    system, state, rate = build(PROBLEMS[name], scheme, cells)
    for time in np.array(SHIFTS) / (cells * SPEED):
        ahead, behind = (residual(system, time, state + h * rate, h * SIGMA * rate) for h in (1e-6, -1e-6))
        system.linearise(time, state, SIGMA)
        product, solution = system.stencils().multiply(rate), np.empty_like(state)
        np.testing.assert_allclose(product, (ahead - behind) / 2e-6, atol=2e-6)
        system.factor()
        system.solve(product, solution)
        np.testing.assert_allclose(solution, rate, atol=1e-9)
        system.rate(time, state, solution)
        np.testing.assert_allclose(residual(system, time, state, solution), 0, atol=1e-8)
