from functools import cache

import numpy as np
import pytest
import truth
from schemes.hats.test_hat_algebra import EPSILON, SPEED, dense_residual
from scipy.integrate import solve_ivp

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import PETSc
from relaxpetsc.stepping.integrators import INTEGRATORS

AVAILABLE = [each for each in INTEGRATORS if each.type != "dirk" or PETSc.Sys.getVersion() >= (3, 20)]
CELLS = 8
SHORT = rp.Problem(t_end=0.018)  # before the first singular time, 1/32, all is smooth
pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")


def each(integrators):
    return pytest.mark.parametrize("integrator", integrators, ids=lambda integrator: integrator.name)


def options(integrator, **more):
    variant = {f"ts_{integrator.type}_type": integrator.variant} if integrator.variant else {}
    return {"ts_type": integrator.type, **variant, **more}


def short_run(settings):
    return rp.solve(SHORT, cells=CELLS, speed=SPEED, epsilon=EPSILON, options=settings).coefficients()


@cache
def independent(name):
    """SciPy's solution of the densely assembled system."""
    start = rp.solve(rp.Problem(t_end=0), cells=CELLS, speed=SPEED).coefficients()

    def rate(time, state):
        rates = np.r_[np.zeros((1, 2 * CELLS)), np.eye(2 * CELLS)].reshape(-1, 2, CELLS)
        values = np.array(
            [np.ravel(dense_residual(name, CELLS, time, state.reshape(2, -1), r)) for r in rates]
        )
        return np.linalg.solve((values[1:] - values[0]).T, -values[0])

    return (
        solve_ivp(rate, (0, SHORT.t_end), start.ravel(), "DOP853", rtol=3e-14, atol=1e-15)
        .y[:, -1]
        .reshape(2, -1)
    )


@each(AVAILABLE)
def test_order_in_time(integrator):
    counts = np.array([[32, 64], [8, 16], [2, 3, 4]][(integrator.order > 3) + (integrator.order > 6)])
    tight = {"snes_rtol": 1e-13, "snes_stol": 1e-14} if integrator.form in ("implicit", "solved") else {}
    expected = independent("constant" if integrator.form == "paper" else "signed")
    errors = [
        np.abs(short_run(options(integrator, ts_dt=SHORT.t_end / n, **tight)) - expected).max()
        for n in counts
    ]
    # High orders meet round-off before their asymptotic range, so they may also seem higher.
    assert (
        integrator.order - 0.35
        < -truth.slope(counts, errors)
        < integrator.order + (0.35 if integrator.order < 5 else 2)
    )
    assert errors[-1] < 10.0 ** -min(integrator.order + 1, 7)


def test_theta_with_endpoints_is_second_order():
    settings = {"ts_type": "theta", "ts_theta_endpoint": True}
    errors = [
        np.abs(short_run(settings | {"ts_dt": SHORT.t_end / n}) - independent("signed")).max()
        for n in (16, 32)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@each([integrator for integrator in AVAILABLE if integrator.adapts])
def test_adaptive_steps_follow_the_tolerance(integrator):
    runs = [short_run(options(integrator, ts_rtol=tol, ts_atol=tol)) for tol in (1e-4, 1e-8)]
    loose, tight = (np.abs(run - independent("signed")).max() for run in runs)
    # Local errors of the tolerance add up over the steps, of which low orders take many.
    assert tight < loose and tight < 2 * 1e-8 ** (min(integrator.order, 2) / (min(integrator.order, 2) + 1))


@pytest.mark.parametrize("kind", ["theta", "cn", "alpha", "beuler", "bdf", "arkimex", "rk"])
def test_a_long_first_step_is_not_accepted_unchecked(kind):
    settings = {"ts_type": kind, "ts_rtol": 1e-6, "ts_atol": 1e-6, "ts_dt": 0.1}
    solution = rp.solve(rp.Problem(t_end=0.25), scheme="galerkin", epsilon=0.02, speed=2, options=settings)
    expected = truth.relaxation(0.25, 0.02, modes=512, steps=800)
    assert truth.l1(solution(truth.X), expected) < (2e-3 if kind == "beuler" else 1e-4)


@each(AVAILABLE)
def test_default_step_is_stable_through_a_shock(integrator):
    solution = rp.solve(rp.Problem(t_end=0.45), cells=320, speed=2, options=options(integrator))
    assert truth.l1(solution(truth.X), truth.relaxation(0.45, 1e-3, steps=2000)) < 3e-3
    assert solution.mass_drift < 1e-12 or integrator.form == "paper"


@pytest.mark.parametrize("name", ["semi-implicit", "paper-explicit"])
def test_the_papers_schemes_shrink_their_step_on_fine_grids(name):
    solution = rp.solve(rp.Problem(t_end=0.1), cells=1000, speed=2, options={"ts_type": name})
    # First order in time: the error is a small multiple of the step.
    assert solution.step < 2e-5
    assert truth.l1(solution(truth.X), truth.relaxation(0.1, 1e-3, steps=500)) < 5 * solution.step


@pytest.mark.parametrize("scheme", ["dae", "galerkin", "transport"])
@pytest.mark.parametrize(
    "settings",
    [
        {"pc_type": "lu"},
        {"pc_type": "lu", "ksp_type": "preonly", "ts_type": "cn"},
        {"pc_type": "asm"},
        {"pc_type": "bjacobi"},
        {"ksp_type": "gmres", "ts_type": "cn"},
        {"snes_linesearch_type": "bt"},
    ],
    ids=str,
)
def test_other_solvers_agree_with_the_band_solve(scheme, settings):
    problem = rp.Problem(source="-k*u", t_end=0.05).at(k=0.5)
    # With this step the stages of cn land exactly on singular times.
    common = {"ts_dt": 1 / 256, "ts_type": settings.get("ts_type", "arkimex")}
    runs = [
        rp.solve(problem, cells=32, speed=2, epsilon=0.02, scheme=scheme, options=common | o)
        for o in ({}, settings)
    ]
    np.testing.assert_allclose(runs[0].coefficients(), runs[1].coefficients(), atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ts_type": "rosw"}, "first order.*arkimex"),
        ({"ts_type": "irk"}, "refused"),
        ({"ts_type": "glle"}, "not known to be right"),
        ({"ts_type": "bfd"}, "Did you mean 'bdf'"),
        ({"ts_type": "rk", "ts_rk_type": "new"}, "Choose from"),
        ({"ts_type": "euler", "ts_adapt_type": "basic"}, "cannot adapt"),
        ({"ts_dt": -1}, "positive"),
        ({"ts_dt": 1e-300}, "limit"),
        ({"ksp_type": "nonesuch"}, "PETSc rejected"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(rp.InputError, match=words):
        rp.solve(SHORT, options=settings)


@pytest.mark.parametrize("name", ["ts_dt", "ts_time_step"])
def test_both_names_of_the_step(name):
    assert rp.solve(SHORT, options={name: SHORT.t_end / 6.5}).steps == 7


def test_options_are_reported_if_unused_and_never_linger():
    with pytest.warns(rp.RelaxWarning, match="-ts_tipe"):
        rp.solve(SHORT, options={"ts_tipe": "bdf", "ts_dt": 1e-3})
    assert not [name for name in PETSc.Options().getAll() if name.startswith(("ts_", "snes_"))]
