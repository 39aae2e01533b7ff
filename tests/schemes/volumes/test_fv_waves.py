"""The own steps of fv in a uniform medium, against exact solutions."""

import numpy as np
import pytest
import truth
from flows import OPEN, WALLS, fv, orders, points, solve, tube, water

import relaxpetsc as rp
from relaxpetsc.schemes.cells import riemann


def test_sods_tube_is_sharper_than_by_lumped_in_fewer_steps():
    sod = rp.load_case("sod").problem
    ours, theirs = fv(sod, 400), solve(sod, 400)
    assert rp.compare(ours["rho"], "exact").l1 < 0.7 * rp.compare(theirs["rho"], "exact").l1
    assert ours.steps < 0.6 * theirs.steps
    assert max(abs(line["unexplained"]) for line in ours.balance.values()) < 1e-14


@pytest.mark.parametrize(
    ("left", "right", "t_end", "allowed"),
    [
        ((1, -2, 0.4), (1, 2, 0.4), 0.15, 3e-3),
        ((1, -20, 0.4), (1, 20, 0.4), 0.01, 2e-2),
        ((1, 0, 1e4), (1, 0, 0.01), 0.003, 5e-2),
        ((1.2, 0, 1e7), (1.2, 0, 1e5), 1e-4, 4e-2),
    ],
)
def test_strong_waves_stay_positive_and_near_the_truth(left, right, t_end, allowed):
    found = fv(tube(left, right, t_end))
    assert found["p"].u.min() > 0 and rp.compare(found["rho"], "exact").l1 < allowed


def test_a_contact_at_rest_stays_sharp():
    found = fv(tube((1, 0, 1), (0.1, 0, 1), 1.0))
    assert np.abs(found["rho"].u[-1] - np.where(found.x < 0.5, 1, 0.1)).max() < 1e-12


@pytest.mark.parametrize("right", [0.1, 0])
def test_a_dam_break_converges(right):
    dam = water(initial=f"h=where(x<0.5,1,{right}); q=0", domain=(0, 1), t_end=0.07, **OPEN)
    errors = np.array([rp.compare(fv(dam, cells)["h"], "exact").l1 for cells in (200, 800)])
    assert errors[1] < 4e-4 and orders(errors) > 1.8


@pytest.mark.parametrize(("order", "grids"), [(1, (200, 400)), (2, (200, 400)), (5, (100, 200))])
def test_each_order_on_a_smooth_solution(order, grids):
    x = np.linspace(-1, 1, 501)
    runs = [rp.solve(rp.Problem(t_end=0.2), order=order, cells=cells, no_estimate=True) for cells in grids]
    errors = np.array([np.abs(each(x) - truth.burgers_sine(x, 0.2)).mean() for each in runs])
    assert runs[0].scheme == "fv" and order - 0.2 < orders(errors) < order + 0.5


def test_the_fifth_order_with_a_source_and_a_coefficient_in_x_and_t():
    """Its exact solution is u = sin(pi (x - t)), and its probes and its estimate keep up with it."""
    source = "pi*cos(pi*x)*sin(pi*(x-t))/2 + pi*sin(pi*x)*cos(pi*(x-t))/2"
    problem = rp.Problem(flux="(1 + sin(pi*x)/2)*u", source=source, initial="sin(pi*x)", t_end=0.5)
    x, runs = points(problem, 999), [rp.solve(problem, order=5, cells=cells) for cells in (40, 80)]
    errors = np.array([np.abs(each(x) - np.sin(np.pi * (x - 0.5))).mean() for each in runs])
    assert orders(errors) > 4.7 and 0.5 < runs[1].estimated_error / (errors[1] * np.pi / 2) < 2
    series = fv(problem, 80, order=5, probe=[0.3]).probes
    assert np.abs(series["u@0.3"] - np.sin(np.pi * (0.3 - series["t"]))).max() < 10 * errors[1]


def test_the_fifth_order_keeps_a_whisper_on_the_atmosphere():
    air = {"rho": "1.2 + 1e-3*cos(pi*x)/(1.4e5/1.2)", "v": 0, "p": "1e5 + 1e-3*cos(pi*x)"}
    period = 2 / np.sqrt(1.4e5 / 1.2)
    found = fv(rp.Problem(equation="euler", initial=air, domain=(0, 1), t_end=period, **WALLS), 40, order=5)
    assert np.abs(found["p"](x := np.linspace(0, 1, 81)) - 1e5 - 1e-3 * np.cos(np.pi * x)).max() < 1e-8


def test_second_order_up_to_the_ends_with_data_in_time():
    sound = rp.Problem(
        equation="acoustics", initial="p=sin(2*x); v=sin(2*x)", left="p=sin(-2*t)", right="outflow",
        domain=(0, 1), t_end=2,
    )  # fmt: skip
    x = points(sound)
    errors = np.array([np.abs(fv(sound, cells)["p"](x) - np.sin(2 * x - 4)).mean() for cells in (100, 200)])
    assert orders(errors) > 1.8


def test_a_flux_with_an_inflection_gets_the_entropy_solution():
    problem = rp.Problem(flux="u^2/(u^2+(1-u)^2/2)", initial="x<0", t_end=0.5, **OPEN)
    x = points(problem)
    exact = riemann.scalar(lambda u: u * u / (u * u + (1 - u) ** 2 / 2), 1.0, 0.0, x / 0.5)
    assert np.abs(fv(problem, 800)(x) - np.ravel(exact)).mean() < 1.5e-3


def test_a_valves_closure_gives_joukowskys_pressure():
    pipe = rp.Problem(
        equation="water-pipe", domain=(0, 1000), t_end=5, parameters={"diameter": 0.5},
        initial="head=100; flow=0.2", left="head=100", right="flow=0.2*(t<0.1)",
    )  # fmt: skip
    found, rise = rp.solve(pipe, probe=[1000], maximum="head"), 1200 * 0.2 / (np.pi / 16) / 9.81
    series = found.probes["head@1000"] - 100
    assert found.scheme == "fv" and (series.max(), -series.min()) == pytest.approx((rise, rise), rel=0.01)
    assert found.maps["max_head"][10:] - 100 == pytest.approx(rise, rel=0.01)


def test_a_pulse_far_shorter_than_a_cell_enters_whole():
    lake = water(initial="h=2; q=0", left="q=3*box(t,100,100.5)", right="wall", domain=(0, 1e4), t_end=400)
    assert fv(lake).balance["h"]["left"] == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_walls_conserve(order):
    blast = tube((1, 0, 10), (1, 0, 1), 1.0, **WALLS)
    lines = fv(blast, 100, order=order).balance
    assert [lines[name]["final"] / lines[name]["initial"] for name in ("rho", "E")] == pytest.approx(
        [1, 1], abs=1e-12
    )


def test_saving_changes_no_result():
    sod = rp.load_case("sod").problem
    assert (fv(sod, 100, frames=17).coefficients() == fv(sod, 100).coefficients()).all()


def test_tiles_change_no_result():
    """A pulse is the same wherever it lies among the tiles of a long ring."""
    runs = [
        fv(water(initial=f"h=1+box(x,{start},{start + 40}); q=0", domain=(0, 2048), t_end=30), 2048)["h"].u[
            -1
        ]
        for start in (100, 660)
    ]
    assert np.abs(np.roll(runs[0], 560) - runs[1]).max() < 1e-13


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (water(initial="surface=1; q=0", define="bed=x/10", **WALLS), "lake at rest"),
        (water(initial="h=x<0; q=0", **WALLS), "dry ground"),
        (rp.Problem(equation="acoustics", define="bulk=1+(x<0)", initial="p=x; v=0", **WALLS), "a jump"),
        (rp.Problem(flux="u^3", initial="sin(pi*x)"), "inflection"),
    ],
)
def test_the_fifth_order_refuses_what_it_would_get_wrong(problem, cause):
    with pytest.raises(rp.InputError, match=f"{cause}.*--order 2"):
        rp.solve(problem, order=5)


def test_settings_of_other_schemes_are_refused():
    sod = rp.load_case("sod").problem
    with pytest.raises(rp.InputError, match="--epsilon cannot apply to fv"):
        fv(sod, epsilon=0.1)
    with pytest.raises(rp.InputError, match="--order belongs to --scheme fv"):
        solve(sod, 100, order=2)
    with pytest.raises(rp.InputError, match="1, 2 or 5"):
        fv(sod, order=3)
