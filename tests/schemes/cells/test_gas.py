"""Euler's equations, the gas pipe and acoustics, against exact solutions."""

import numpy as np
import pytest
from flows import OPEN, WALLS, misses, orders, points, solve, tube
from hypothesis import given, settings
from hypothesis import strategies as st

import relaxpetsc as rp
from relaxpetsc.schemes.cells import riemann

# From Toro's book: both states, the time, and the star values p, v and the two densities.
TORO = [
    ((1, 0, 1), (0.125, 0, 0.1), 0.2, (0.303130, 0.927453, 0.426319, 0.265574)),
    ((1, -2, 0.4), (1, 2, 0.4), 0.15, (0.00189387, 0, 0.0218521, 0.0218521)),
    ((1, 0, 1000), (1, 0, 0.01), 0.012, (460.894, 19.5975, 0.575062, 5.99924)),
    ((1, 0, 0.01), (1, 0, 100), 0.035, (46.0950, -6.19633, 5.99242, 0.575113)),
    ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.095), 0.035, (1691.65, 8.68977, 14.2823, 31.0426)),
]
SOD = tube(*TORO[0][:3])


def conserved(rho, v, p, gamma=1.4):
    return np.array([rho, rho * v, p / (gamma - 1) + rho * v * v / 2], dtype=float)


@pytest.mark.parametrize("left, right, _time, star", TORO)
def test_the_exact_solver_has_the_star_values(left, right, _time, star):
    found = riemann.euler(1.4, conserved(*left), conserved(*right), star[1] + np.array([-1e-3, 1e-3]))
    expected = np.c_[conserved(star[2], star[1], star[0]), conserved(star[3], star[1], star[0])]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


STATES = st.tuples(st.floats(0.01, 10), st.floats(-8, 8), st.floats(0.01, 10))


@settings(max_examples=30)
@given(STATES, STATES, st.floats(1.1, 3))
def test_the_exact_solution_conserves_even_with_a_vacuum(left, right, gamma):
    xi, sides = (np.arange(200_000) - 99_999.5) / 1000, [conserved(*side, gamma) for side in (left, right)]
    fluxes = [v * state + [0, p, v * p] for state, (_, v, p) in zip(sides, (left, right), strict=True)]
    found = riemann.euler(gamma, *sides, xi)
    gained = found.sum(axis=1) / 1000 - 100 * (sides[0] + sides[1])
    assert (abs(gained - (fluxes[0] - fluxes[1])) <= 3e-3 * abs(found).max(axis=1) + 1e-8).all()


@pytest.mark.parametrize("left, right, t_end, _star", TORO)
def test_riemann_problems_stay_positive_and_converge(left, right, t_end, _star):
    coarse, fine = (solve(tube(left, right, t_end), cells, frames=5) for cells in (200, 1600))
    assert all(each[word].u.min() > 0 for each in (coarse, fine) for word in ("rho", "p"))
    assert rp.compare(fine).l1 < rp.compare(coarse).l1 / 3 and rp.compare(fine).l1_of_variation < 0.03


def test_sods_tube_and_its_estimate():
    solution = rp.solve(SOD, cells=1600)
    worst = max(rp.compare(solution[word]).l1_of_variation for word in ("rho", "m", "E"))
    assert rp.compare(solution).l1 < 5e-4 and 0.7 < solution.estimated_error / worst < 1.5


def test_a_tube_in_pascals_is_the_same_tube():
    speed = np.sqrt(1e5 / 1.2)
    initial = "rho=1.2*where(x<2500,1,0.125); v=0; p=1e5*where(x<2500,1,0.1)"
    real = solve(
        rp.Problem(equation="euler", initial=initial, domain=(0, 5000), t_end=1000 / speed, **OPEN), 200
    )
    np.testing.assert_allclose(real["p"].u / 1e5, solve(SOD, 200)["p"].u, atol=1e-9)


@pytest.mark.parametrize("name, peak", [("shu-osher", 4.67), ("woodward-colella", 6.47)])
def test_the_classic_cases_reach_their_known_peaks(name, peak):
    case = rp.load_case(name)
    solution = rp.solve(case.problem, frames=20, no_estimate=True, **case.method)
    assert solution["rho"].u.min() > 0 and solution["p"].u.min() > 0
    assert solution["rho"].u[-1].max() == pytest.approx(peak, rel=0.02)


def test_walls_keep_mass_and_energy():
    problem = tube((1, 3, 1000), (1, -1, 0.01), 0.3, **WALLS)
    solution = solve(problem, 301, frames=2)
    for word in ("rho", "E"):
        first, last = solution[word].u.mean(axis=1)
        assert abs(last / first - 1) < 1e-12 and abs(solution.balance[word]["left"]) < 1e-12 * first


def test_a_typed_system_finds_its_own_speed_and_stays_positive():
    typed = rp.Problem(
        variables="r,m,E",
        flux="m; m^2/r + p; (E + p)*m/r",
        define="p = 0.4*(E - m^2/(2*r))",
        initial="r=1; m=where(x<0.5,-2,2); p=0.4",
        domain=(0, 1),
        t_end=0.15,
        **OPEN,
    )
    solution = solve(typed, 800)
    assert solution["p"].u.min() > 0 and rp.compare(solution).l1 < 3e-3


@pytest.mark.parametrize("right", ["outflow", "p=1"])
def test_a_smooth_stream_is_of_second_order_up_to_its_ends(right):
    problem = rp.Problem(
        equation="euler", initial="rho=exp(x); v=1; p=1", domain=(0, 1), left="rho=exp(-t); v=1", right=right
    )
    assert (orders(misses(problem, "rho", lambda x: np.exp(x - 1), (50, 100, 200), np.max)) > 1.85).all()


def test_a_system_with_a_source_in_x_and_t_is_of_second_order():
    problem = rp.Problem(
        equation="acoustics",
        source="exp(x + t) + 2*x*exp(-t); exp(x + t) - (1 + x^2)*exp(-t)",
        domain=(0, 1),
        initial="p=exp(x); v=1 + x^2",
        left="p=exp(t)",
        right="v=2*exp(-t)",
    )
    assert (orders(misses(problem, "p", lambda x: np.exp(x + 1), (50, 100, 200), np.max)) > 1.85).all()


def test_a_standing_wave_between_walls():
    problem = rp.Problem(equation="acoustics", initial="p=cos(pi*x); v=0", domain=(0, 1), t_end=0.35, **WALLS)
    errors = misses(
        problem.at(bulk=8, density=2), "p", lambda x: np.cos(np.pi * x) * np.cos(0.7 * np.pi), (100, 200, 400)
    )
    assert (orders(errors) > 1.85).all()


def test_sound_crosses_into_a_layer_by_its_impedance():
    layers = {"bulk": "where(x < 0.013, 1, 4)", "density": "where(x < 0.013, 1, 2.25)"}
    problem = rp.Problem(
        equation="acoustics", define=layers, initial="p=exp(-200*(x + 0.4)^2); v=p", t_end=0.8, **OPEN
    )
    p, x = solve(problem, 1600)["p"], points(problem)
    np.testing.assert_allclose([p(x[x < 0]).max(), p(x[x > 0.1]).max()], [0.5, 1.5], rtol=5e-3)


def test_a_whisper_on_the_atmosphere_leaves_no_echo():
    pulse = "1e-3*exp(-((x - 500)/40)^2)"
    initial = {"rho": f"1.2 + {pulse}*1.2/1.4e5", "v": 0, "p": f"1e5 + {pulse}"}
    problem = rp.Problem(equation="euler", initial=initial, domain=(0, 1000), t_end=4, **OPEN)
    solution = solve(problem, 800, frames=5)["p"]
    assert solution(500 + np.sqrt(1.4e5 / 1.2), t=1) - 1e5 == pytest.approx(5e-4, rel=0.01)
    assert abs(solution.u[-1] - 1e5).max() < 1e-6


def test_a_pipe_settles_to_the_formulas_pressure_drop():
    case = rp.load_case("yamal").problem
    problem = rp.Problem(
        equation="gas-pipe",
        initial="p=84e5; flow=463.33",
        left="p=84e5",
        right="flow=463.33",
        domain=case.domain,
        t_end=3 * 86400,
        parameters=case.parameters,
    )
    m = 463.33 / (np.pi * 1.422**2 / 4)
    drop = 84e5 - np.sqrt(84e5**2 - 0.0057 * 530 * 276.25 * m**2 * 363e3 / 1.422)
    assert 84e5 - solve(problem, 80)["p"](363e3) == pytest.approx(drop, rel=2e-3)


def test_a_pipe_that_narrows_keeps_its_flow():
    problem = rp.Problem(
        equation="gas-pipe",
        define="diameter = 0.8 - 0.2*tanh((x - 500)/100)",
        initial="p=50e5; flow=100",
        left="p=50e5",
        right="flow=100",
        domain=(0, 1000),
        t_end=3000,
        parameters={"friction": 0.02},
    )
    np.testing.assert_allclose(solve(problem, 100)["flow"].u, 100, rtol=3e-3)


@pytest.mark.parametrize("left, right", [("p=0", "p=0"), ("v=0", "p=0"), ("wall", "wall")])
@pytest.mark.parametrize("speed", [None, 3])
def test_sound_gains_no_energy_in_a_thousand_reflections(left, right, speed):
    problem = rp.Problem(
        equation="acoustics",
        initial="p=exp(-50*(x - 0.4)^2); v=0",
        domain=(0, 1),
        t_end=1000,
        left=left,
        right=right,
    )
    solution = solve(problem, 50, frames=11, speed=speed)
    energy = (solution["p"].u ** 2 + solution["v"].u ** 2).sum(axis=1)
    assert 0 < energy[1:].max() < energy[0]


@pytest.mark.parametrize(
    "ends",
    [
        {},
        {"left": "outflow", "right": "outflow"},
        {"left": "wall", "right": "outflow"},
        {"left": "outflow", "right": "p=1-t/3"},
    ],
)
@pytest.mark.parametrize("initial", ["rho=1+box(x,0.1,0.2); v=0.3; p=1+box(x,0.1,0.2)", "rho=1; v=0.3; p=1"])
def test_skipping_uniform_stretches_changes_nothing(ends, initial):
    """A source too faint to act makes every cell take every step."""
    runs = [
        rp.solve(
            rp.Problem(equation="euler", initial=initial, source=source, t_end=0.6, **ends),
            cells=1003, speed=2.5, probe=[-0.9, 0.15, 0.99], no_estimate=True,
        )
        for source in (None, "1e-200*rho; 0; 0")
    ]  # fmt: skip
    skipping, whole = runs
    assert skipping.frames.setup.form.keeps_uniform and not whole.frames.setup.form.keeps_uniform
    np.testing.assert_allclose(skipping.coefficients(), whole.coefficients(), atol=1e-10)
    np.testing.assert_allclose([*skipping.probes.values()], [*whole.probes.values()], atol=1e-10)
    for word, lines in skipping.balance.items():
        assert lines == pytest.approx(whole.balance[word], abs=1e-12)


@pytest.mark.parametrize("closing", [0.3, 0.85, 1.4, 2.2])
def test_a_gauge_at_a_closing_valve_reads_joukowskys_pressure(closing):
    pipe = rp.Problem(
        equation="gas-pipe", initial="p=50e5; v=5", left="p=50e5", right=f"m=5*50e5/340^2*(t < {closing})",
        domain=(0, 1000), t_end=4,
    )  # fmt: skip
    peak = solve(pipe, 320, probe=[1000]).probes["p@1000"].max()
    assert peak - 50e5 == pytest.approx(50e5 * np.expm1(5 / 340), rel=0.01)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_burst_pipe_chokes_at_its_end(side):
    """The fan is sonic there, and its density has fallen by a factor of e."""
    ends, x = {"left": "wall", "right": "wall", side: "p=1e5"}, 100 * (side == "right")
    pipe = rp.Problem(equation="gas-pipe", domain=(0, 100), t_end=0.2, initial="p=50e5; v=0", **ends)
    found = solve(pipe, 320, probe=[x]).probes
    assert abs(found[f"m@{x}"][-1]) == pytest.approx(50e5 / 340 / np.e, rel=1e-3)
    assert found[f"p@{x}"][-1] == pytest.approx(50e5 / np.e, rel=0.02)


def test_eulers_gas_chokes_too():
    vessel = rp.Problem(
        equation="euler", domain=(0, 1), t_end=0.5, initial="rho=1; v=0; p=1", left="wall", right="p=0.01"
    )
    assert solve(vessel, 320)["m"](1) == pytest.approx(1.4**0.5 / 1.2**6, rel=2e-3)


def test_a_brief_closure_gives_that_pressure_too_at_any_saved_time():
    """Its end imposes the flow exactly. A saved time is reached by a step that may be very short."""
    pipe = rp.Problem(
        equation="gas-pipe", initial="p=50e5; v=5", left="p=50e5", domain=(0, 1000), t_end=2,
        right="m=5*50e5/340^2*(1 - box(t, 0.3, 0.6))", parameters={"friction": 1e-4},
    )  # fmt: skip
    found = solve(pipe, 320, probe=[1000], frames=37)
    assert np.ptp(found.probes["p@1000"]) == pytest.approx(50e5 * np.expm1(5 / 340), rel=0.01)
    assert abs(found["m"].u[-20:, -1] / (5 * 50e5 / 340**2) - 1).max() < 1e-5
