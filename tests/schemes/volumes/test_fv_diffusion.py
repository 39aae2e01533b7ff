"""A flux with the solution's slope, against Cole and Hopf, and the heat equation."""

import numpy as np
import pytest
from flows import OPEN, orders, points, solve

import relaxpetsc as rp

NU = 0.02
BURGERS = {
    "flux": "u^2/2 - nu*u_x",
    "initial": "2*nu*pi*sin(pi*x)/(1.2+cos(pi*x))",
    "parameters": {"nu": NU},
    "t_end": 2,
}


def cole_hopf(x):
    decay = np.exp(-2 * NU * np.pi**2)
    return 2 * NU * np.pi * decay * np.sin(np.pi * x) / (1.2 + decay * np.cos(np.pi * x))


def runs_and_errors(problem, grids, **more):
    runs, x = [solve(problem, cells, None, **more) for cells in grids], points(problem)
    return runs, np.array([np.abs(each(x) - cole_hopf(x)).mean() for each in runs])


@pytest.mark.parametrize("ends", [{}, {"domain": (0, 1), "left": "u=0", "right": "u=0"}])
def test_second_order_and_imex_steps_that_only_the_waves_limit(ends):
    problem = rp.Problem(**BURGERS, **ends)
    own, errors = runs_and_errors(problem, (100, 200))
    assert orders(errors) > 1.9 and own[1].steps > 3.5 * own[0].steps
    imex, errors = runs_and_errors(problem, (200, 400, 800), options={"ts_type": "arkimex"})
    assert orders(errors).min() > 1.9 and imex[2].steps < 2.1 * imex[1].steps < 0.3 * own[1].steps


def test_the_fifth_order_and_the_estimate():
    problem = rp.Problem(**BURGERS)
    assert orders(runs_and_errors(problem, (200, 400), order=5)[1]) > 4.5
    found, x = rp.solve(problem, cells=100), points(problem)
    error = np.abs(found(x) - cole_hopf(x)).mean() / np.abs(cole_hopf(x)).mean()
    assert 0.5 < found.estimated_error / error < 2


def test_heat_goes_through_two_walls_in_series():
    wall = rp.Problem(
        variables="T", flux="-k*T_x", define="k=where(x<0.1,1e-6,5e-8)", initial="steady", left="T=293",
        right="T=263", domain=(0, 0.2), t_end=3600,
    )  # fmt: skip
    found = solve(wall, 40, None, options={"ts_type": "bdf"})
    assert found([0.05, 0.1, 0.15]) == pytest.approx([293 - 15 / 21, 293 - 30 / 21, 263 + 300 / 21], abs=1e-6)


def test_nothing_diffuses_through_an_outflow():
    rod = rp.Problem(flux="-0.1*u_x", initial="1+cos(pi*x)", domain=(0, 1), **OPEN)
    found = solve(rod, 100, None)
    assert found.balance["u"]["final"] == pytest.approx(1, abs=1e-13)
    assert found(0.25) == pytest.approx(1 + np.exp(-0.1 * np.pi**2) * 0.5**0.5, rel=2e-4)


def test_a_systems_shown_quantity_diffuses():
    """Sound in a viscous fluid decays at half the viscosity's rate."""
    sound = rp.Problem(
        variables="p,m",
        flux="v; p - 0.04*v_x",
        define="v=m/2",
        reflect="m",
        initial="p=cos(pi*x); m=0",
        left="wall",
        right="wall",
        domain=(0, 1),
        t_end=2 * np.pi / np.sqrt(np.pi**2 / 2 - (0.01 * np.pi**2) ** 2),
    )
    assert solve(sound, 200, None)["p"](0) == pytest.approx(np.exp(-0.01 * np.pi**2 * sound.t_end), rel=1e-3)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"flux": "u + 0.1*u_x"}, "diffusion is negative"),
        ({"flux": "u", "source": "u*u_x"}, "the source holds u_x"),
        ({"flux": "-w_x", "define": "w=u_x"}, "second derivative"),
        ({"flux": "-u_x", "left": "u=u_x", "right": "outflow"}, "only the flux may hold"),
    ],
)
def test_refusals(stated, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.Problem(**stated))


def test_other_schemes_refuse_it_and_a_parameter_named_u_x_keeps_its_meaning():
    with pytest.raises(rp.InputError, match="lumped has no diffusion.*Use fv"):
        solve(rp.Problem(**BURGERS), 50)
    plain = solve(rp.Problem(flux="2*u"), 50).u
    for problem in (rp.Problem(flux="u_x*u").at(u_x=2), rp.Problem(flux="u_x*u", parameters={"u_x": 2})):
        assert solve(problem, 50).u == pytest.approx(plain)
