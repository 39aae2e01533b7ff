import itertools
from dataclasses import replace

import numpy as np
import pytest
import truth
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import X, l1

import relaxpetsc as rp

FLUXES = {
    "u^2/2": truth.burgers,
    "u*(1 - u)": lambda u: u * (1 - u),
    "u^3": lambda u: u**3,
    "u^2 / (u^2 + m*(1 - u)^2)": lambda u: u**2 / (u**2 + 0.5 * (1 - u) ** 2),
}
RIEMANN = [(flux, *sides) for flux, sides in zip(FLUXES, [(-1, 1), (1, 0), (1, -1), (1, 0)], strict=True)]


def entropy(problem, cells, **more):
    return rp.solve(problem, scheme="lumped", epsilon=0, cells=cells, **more)


def riemann(flux, left, right):
    problem = rp.Problem(
        flux=flux, initial=f"where(x < 0, {left}, {right})", t_end=0.15, parameters={"m": 0.5}
    )
    return problem, truth.two_riemann_problems(FLUXES[flux], left, right, X, 0.15)


@pytest.mark.parametrize(("flux", "left", "right"), RIEMANN)
def test_converges_to_the_entropy_solution(flux, left, right):
    """The first two hold a transonic rarefaction, and the others an inflection."""
    problem, expected = riemann(flux, left, right)
    sizes = [200, 800, 3200]
    errors = [l1(entropy(problem, cells)(X), expected) for cells in sizes]
    assert truth.slope(sizes, errors) < -0.8 and errors[-1] < 3e-3
    assert errors[-1] < 0.7 * l1(entropy(problem, sizes[-1], limiter="none")(X), expected)


@pytest.mark.parametrize("scheme", ["dae", "galerkin"])
@pytest.mark.parametrize(("flux", "left", "right"), RIEMANN)
def test_so_do_the_implicit_schemes_as_epsilon_and_the_cells_shrink(flux, left, right, scheme):
    problem, expected = riemann(flux, left, right)
    sizes = [200, 800, 3200]
    errors = [l1(rp.solve(problem, scheme=scheme, cells=n, epsilon=0.8 / n)(X), expected) for n in sizes]
    assert truth.slope(sizes, errors) < -0.65 and errors[-1] < 0.02 * abs(left - right)


@settings(max_examples=40)
@given(
    st.sampled_from(list(FLUXES)),
    st.lists(st.floats(0, 1).map(lambda value: round(value, 3)), min_size=3, max_size=6),
    st.integers(4, 300),
    st.floats(0.001, 1),
    st.sampled_from([0, 1e-3, 0.1]),
)
def test_bounds_and_mass_hold_at_any_time(flux, levels, cells, t_end, epsilon):
    edges = np.linspace(-1, 1, len(levels) + 1)
    initial = "+".join(
        f"{level}*box(x, {a}, {b})" for level, a, b in zip(levels, edges, edges[1:], strict=False)
    )
    problem = rp.Problem(flux=flux, initial=initial, t_end=t_end, parameters={"m": 0.5})
    solution = rp.solve(problem, scheme="lumped", cells=cells, epsilon=epsilon, frames=4, no_estimate=True)
    u = np.array([solution(X, time) for time in solution.times])
    assert min(levels) - 1e-12 <= u.min() and u.max() <= max(levels) + 1e-12
    assert solution.mass_drift < 1e-12 and solution.times[-1] == t_end


@pytest.mark.parametrize(("limiter", "order"), [("auto", 2), ("none", 1)])
def test_order_before_the_shock(limiter, order):
    sizes = [101, 303, 909, 5001]
    errors = [
        l1(entropy(rp.Problem(t_end=0.2), n, limiter=limiter)(X), truth.burgers_sine(X, 0.2)) for n in sizes
    ]
    assert truth.slope(sizes, errors) == pytest.approx(-order, abs=0.1) and errors[
        -1
    ] < 3 * 5001.0**-order * 7 ** (order - 1)


def test_the_limiter_takes_back_only_the_excess_viscosity():
    """Epsilon is half of the effective one here. Taking all of that back would give the entropy solution."""
    solution = rp.solve(rp.Problem(t_end=0.2), scheme="lumped", cells=250, speed=2, epsilon=5e-4)
    relaxed = truth.relaxation(0.2, 5e-4, modes=256, steps=1000)
    assert solution.effective_epsilon == pytest.approx(1e-3)
    assert l1(solution(X), relaxed) < 0.15 * l1(truth.burgers_sine(X, 0.2), relaxed)


def test_second_order_with_a_source_at_epsilon_zero():
    """Damping by k turns the solution at t into exp(-k t) times Burgers' at (1 - exp(-k t)) / k."""
    problem, sizes = rp.Problem(source="-k*u", t_end=0.2).at(k=2), [100, 200, 400]
    expected = np.exp(-0.4) * truth.burgers_sine(X, (1 - np.exp(-0.4)) / 2)
    errors = [l1(entropy(problem, cells)(X), expected) for cells in sizes]
    assert truth.slope(sizes, errors) == pytest.approx(-2, abs=0.15) and errors[-1] < 1e-4


def test_saving_frames_changes_nothing():
    few, many = (entropy(rp.Problem(t_end=0.7), 4001, frames=frames) for frames in (1, 37))
    np.testing.assert_allclose(few(X), many(X), rtol=0, atol=1e-12)
    assert few.effective_epsilon == pytest.approx(2 / 4001 / (4 * few.speed))


@pytest.mark.parametrize("level", [0.5, 3e5])
def test_the_middle_frame_takes_fewer_steps_to_a_smaller_error(level):
    problem = rp.Problem(
        initial=f"{level} + 1e3*sin(pi*x/4e3)" if level > 1 else "0.5 + sin(pi*x)", t_end=0.73
    )
    problem = replace(problem, domain=(-4e3, 4e3), t_end=2.9) if level > 1 else problem
    middle, resting = entropy(problem, 203, drift="middle"), entropy(problem, 203, drift=0)
    cells_a_speed = problem.t_end * 203 / np.ptp(problem.domain)
    assert abs(middle.drift - level) <= 0.5 / cells_a_speed and middle.steps < 0.7 * resting.steps
    for speed in (middle.drift, middle.speed):
        assert speed * cells_a_speed == pytest.approx(round(speed * cells_a_speed), abs=0.02)
    assert rp.compare(middle).l1 < rp.compare(resting).l1


def test_the_default_speed_ends_the_hats_on_the_nodes():
    problem, errors = rp.Problem(t_end=0.73), {None: 0.0, 1.5: 0.0}
    finest = entropy(problem, 20_000)
    for cells, speed in itertools.product(range(200, 206), errors):
        solution = entropy(problem, cells, speed=speed)
        averages = finest(solution.x[:, None] + (np.arange(400) - 199.5) / (200 * cells)).mean(axis=1)
        errors[speed] += np.abs(solution.u[-1] - averages).mean()
        crossed = solution.speed * 0.73 * cells / 2
        assert speed or (abs(crossed - round(crossed)) < 0.02 and 1.5 <= solution.speed < 1.52)
    assert errors[None] < 0.5 * errors[1.5]
    assert entropy(rp.Problem(), 320).speed == 1.5


def test_refusals():
    with pytest.raises(rp.InputError, match="use --scheme lumped"):
        rp.solve(rp.Problem(), epsilon=0)
    with pytest.raises(rp.InputError, match="-ts_type cannot apply"):
        entropy(rp.Problem(), 100, options={"ts_type": "bdf"})
    with pytest.raises(rp.InputError, match="too fast.*--cells"):
        entropy(rp.Problem(source="-k*u").at(k=1e4), 100)
