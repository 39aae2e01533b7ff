"""Residuals, Jacobians and direct solves of the three implicit schemes, against dense algebra."""

import dense
import numpy as np
import pytest

import relaxpetsc as rp
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.problem.method import Method
from relaxpetsc.schemes.planning import prepare

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")
SPEED, EPSILON, SIGMA = 2.0, 0.01, 300.0
SHIFTS = [0, 0.3, 0.5, 1.5, 2.5 + 1e-6, 3.77, 100_000.5]
CASES = {
    "signed": ({}, {}),
    "constant": ({}, {"regularisation": "constant"}),
    "source": ({"source": "-k*u", "parameters": {"k": 0.5}}, {}),
    "galerkin": ({"source": "-k*u", "parameters": {"k": 0.5}}, {"scheme": "galerkin"}),
    "transport": ({"source": "2*u^2 + u", "t_end": 0.1}, {"scheme": "transport"}),
}


def build(name, cells, **problem):
    method = Method(cells=cells, epsilon=EPSILON, speed=SPEED, **CASES[name][1])
    (setup,) = prepare([rp.Problem(**CASES[name][0], **problem)], method)
    system, random = setup.kind(setup, Partition(MPI.COMM_SELF, cells)), np.random.default_rng(cells)
    state = system.initial()
    return system, state + 0.05 * random.normal(size=state.shape), random.normal(size=state.shape)


def residual(system, time, state, rate):
    out = np.empty_like(state)
    system.apply_mass(time, rate, out)
    system.subtract_forcing(time, state, out)
    return out


def dense_residual(name, cells, time, state, rate, flux=lambda u: u * u / 2):
    plus, minus, weights = dense.families(cells, SPEED, time)
    rest, moving = dense.mass(cells), dense.mass(cells, SPEED, time)
    if name == "transport":
        w = state[0] @ plus
        return [rest @ rate[0] - plus @ (weights * (2 * w * w + w))]
    u = (state[0] @ plus - state[1] @ minus) / (2 * SPEED)
    relaxing = weights * ((state[0] @ plus + state[1] @ minus) / 2 - flux(u)) / EPSILON
    forcing = weights * SPEED * -0.5 * u * ("source" in CASES[name][0])
    if name == "galerkin":
        return [rest @ rate[0] + plus @ (relaxing - forcing), rest @ rate[1] + minus @ (relaxing + forcing)]
    e = (-1.0) ** np.arange(cells) / cells**0.5 * (cells % 2 == 0)
    sign = 1 if e @ moving @ e > -1e-11 else -1
    rho = EPSILON * cells**2 / 4 if name == "constant" else 0.1 * 2 / cells * sign
    return [
        rest @ rate[0] - moving @ rate[1] - 2 * plus @ forcing,
        rest @ rate[0] + moving @ rate[1] + rho * e * (e @ rate[1]) + 2 * plus @ relaxing,
    ]


@pytest.mark.parametrize("cells", [4, 13, 24])
@pytest.mark.parametrize("name", CASES)
def test_residual_jacobian_and_solves(name, cells):
    system, state, rate = build(name, cells)
    for time in np.array(SHIFTS) / (cells * SPEED):
        expected = np.array(dense_residual(name, cells, time, state, rate)) * cells / 2
        np.testing.assert_allclose(residual(system, time, state, rate), expected, rtol=1e-9, atol=1e-8)

        units = np.eye(state.size).reshape(-1, *state.shape)
        sides = [
            [residual(system, time, state + h * unit, rate + h * SIGMA * unit).ravel() for unit in units]
            for h in (1e-3, -1e-3)
        ]
        jacobian = (np.array(sides[0]) - sides[1]).T / 2e-3
        system.linearise(time, state, SIGMA)
        np.testing.assert_allclose(
            system.stencils().multiply(rate).ravel(), jacobian @ rate.ravel(), atol=1e-7
        )

        solution = np.empty_like(state)
        if system.solves_exactly(system.setup):
            system.factor()
            system.solve(rate, solution)
            np.testing.assert_allclose(solution.ravel(), np.linalg.solve(jacobian, rate.ravel()), atol=1e-9)
        system.rate(time, state, solution)
        np.testing.assert_allclose(residual(system, time, state, solution), 0, atol=1e-9)


@pytest.mark.parametrize("cells", [40_000, 40_003])
def test_long_solves_stay_accurate_at_and_near_singular_times(cells):
    system, state, right = build("signed", cells, initial="box(x, 0, 0.5) - 1")
    solution = np.empty_like(state)
    for shift in (0.5, 0.5 - 1e-8, 0.5 + 1e-4, 0.49, 10 * cells + 7.5, 17_001.3):
        time = shift / (cells * SPEED)
        system.linearise(time, state, SIGMA)
        system.factor()
        system.solve(right, solution)
        np.testing.assert_allclose(system.stencils().multiply(solution), right, atol=1e-8)
        # The residual is quadratic, so its central difference is exactly the Jacobian's product.
        ahead, behind = (residual(system, time, state + h * right, h * SIGMA * right) for h in (1, -1))
        np.testing.assert_allclose((ahead - behind) / 2, system.stencils().multiply(right), atol=1e-8)


def test_every_operation_compiles_to_what_numpy_computes():
    text = (
        "(sin(u) + cos(u) + tan(u/2) + exp(u) + log(3+u) + sqrt(3+u) + asin(u/4) + acos(u/4) + "
        "atan(u) + sinh(u)"
        " + cosh(u) + tanh(u) + erf(u) + (3+u)^1.5 + (3+u)^-2 + abs(u+3) + floor(u/9+2.5) + max(u, "
        "-5) + (u==9))/20"
    )
    system, state, rate = build("signed", 24, flux=text)
    expected = dense_residual("signed", 24, 0.123, state, rate, lambda u: system.setup.law("flux", u))
    np.testing.assert_allclose(residual(system, 0.123, state, rate), np.array(expected) * 12, atol=1e-8)
