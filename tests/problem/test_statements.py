"""The ways to state a system, and what is said of each way to get it wrong."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flows import OPEN, WALLS, solve, tube, water
from launch import ROOT

import relaxpetsc as rp

DAM = {"initial": "h=where(x<0,2,1); q=0", "t_end": 0.3, **WALLS}
X = np.linspace(-1, 1, 41)


def flux(h, q, g):
    return q, q * q / h + g * h**2 / 2


@pytest.mark.parametrize(
    "form",
    [
        {"flux": ["q", "q*q/h + g*h^2/2"]},
        {"flux": "q; q*w + g*h^2/2;", "define": "w = q/h"},
        {"flux": "q; q*w + g*h^2/2", "define": {"w": lambda q, h: q / h}},
        {"flux": flux},
        {"flux": lambda state, g: np.stack([state[1], state[1] ** 2 / state[0] + g * state[0] ** 2 / 2])},
        {"flux": lambda q, h, g: np.array(flux(h, q, g))},
        {"flux": ["q", lambda h, q, g: flux(h, q, g)[1]]},
        {"flux": flux, "initial": {"q": 0, "h": lambda x: np.where(x < 0, 2, 1)}},
        {"flux": flux, "initial": {"q": "0", "h": lambda x: 2.0 if x < 0 else 1.0}},
        {"flux": flux, "initial": "q = 0, h = 1 + (x < 0)"},
        {"flux": flux, "initial": pd.DataFrame({"q": 0, "x [m]": [-1, 0, 0, 1], "h [m]": [2, 2, 1, 1]})},
        {"flux": flux, "initial": {"q": 0, "h": (np.array([-1, 0, 0, 1]), np.array([2, 2, 1, 1]))}},
    ],
)
def test_every_form_of_a_system_is_the_same_system(form):
    common = {"variables": "h,q", "reflect": "q", "parameters": {"g": 9.81}, **DAM}
    expected = solve(rp.Problem(flux="q; q^2/h + g*h^2/2", **common), 100)
    solution = solve(rp.Problem(**common | form), 100)
    np.testing.assert_allclose(solution["q"](X), expected["q"](X), atol=1e-9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solution["q"]))(X), solution["q"](X))
    assert rp.compare(solution, solve(water(**DAM), 100)).l1 < 5e-3


def test_a_bundled_equation_is_a_file_like_any_other():
    text = (ROOT / "relaxpetsc/equations/shallow-water.toml").read_text()
    Path("mine.toml").write_text(
        text.replace("bed", "floor_level").replace("surface", "top").replace("9.81", "3.7")
    )
    common = {"t_end": 0.5, "left": "wall", "right": "outflow"}
    mine = solve(
        rp.Problem(equation="mine.toml", define="floor_level=x^2", initial="top=0.5; v=0", **common), 60
    )
    bundled = solve(water(define="bed=x^2", initial="surface=0.5; v=0", **common).at(g=3.7), 60)
    assert mine.quantities == ("h", "q", "v", "top") and (mine["top"].u == bundled["surface"].u).all()


def test_an_equation_made_in_python():
    waves = rp.Equation(
        variables=["a", "b"], flux=["c*b", "c*a"], parameters={"c": 2}, define={"going": "a + b"}
    )
    solution = solve(rp.Problem(equation=waves, initial="a=sin(pi*x); going=2*a", t_end=0.25), 400)
    np.testing.assert_allclose(solution["going"](X), -2 * np.cos(np.pi * X), atol=2e-3)


def test_a_periodic_scalar_by_any_name_is_the_released_problem():
    named = rp.Problem(
        variables="rho",
        flux="rho*pace",
        define="pace = 1 - rho",
        initial="rho = 0.5 + 0.2*sin(pi*x)",
        t_end=0.1,
    )
    solution, small = rp.solve(named, cells=64, epsilon=0.02), {"cells": 64, "epsilon": 0.02}
    expected = rp.solve(rp.Problem(flux="u*(1 - u)", initial="0.5 + 0.2*sin(pi*x)", t_end=0.1), **small)
    solution.save("named.h5")
    assert (
        solution.scheme == "dae" and abs(rp.Solution.load("named.h5")["rho"](X) - expected(X)).max() < 1e-12
    )
    rp.train(named, **small).save("model.h5")
    np.testing.assert_allclose(
        rp.load_model("model.h5").predict()(X), rp.train(expected.problem, **small).predict()(X), atol=1e-9
    )


def test_functions_that_cannot_be_traced():
    import math

    traced = rp.Problem(flux="exp(u)", initial=0, left="u=sin(t)", right="outflow", source="cos(x)/9")
    called = rp.Problem(
        flux=lambda u: math.exp(u),
        initial=0,
        left=lambda t: math.sin(t),
        right="outflow",
        source="rain",
        define={"rain": lambda x: math.cos(x) / 9},
    )
    solution = solve(called, 100)
    np.testing.assert_allclose(solution.u, solve(traced, 100).u, atol=1e-6)
    solution.save("called.h5")
    np.testing.assert_allclose(solve(rp.Solution.load("called.h5").problem, 100).u, solution.u, atol=1e-6)
    with pytest.raises(rp.InputError, match="cannot trace"):
        rp.solve(called, out="job")


def test_tables_give_the_bed_the_inflow_and_the_rain():
    Path("bed.csv").write_text("chainage (m);level (m)\n-50;1,1\n200;0,6\n")
    Path("inflow.txt").write_text("time [s]  gauge  q [m2/s]\n0 7 0.1\n20 7 0.5\n90 7 0.5\n")
    Path("rain.csv").write_text("t,rain\n0,0\n60,6e-4\n")
    common = {
        "initial": "h=0.4; q=0.1",
        "source": "rain; 0",
        "domain": (0, 100),
        "t_end": 60,
        "right": "outflow",
    }
    tabled = water(define=["bed=bed.csv", "rain=rain.csv"], left="inflow.txt", **common)
    typed = water(define="bed=1 - 0.002*x; rain=1e-5*t", left="q=min(0.1 + 0.02*t, 0.5)", **common)
    for name in ("bed.csv", "inflow.txt", "rain.csv"):
        Path(name).unlink()
    np.testing.assert_allclose(
        solve(tabled.at(manning=0.02), 50)["h"].u, solve(typed.at(manning=0.02), 50)["h"].u, atol=1e-10
    )


def test_given_values_may_depend_on_the_state_inside():
    weir = water(initial="h=1; q=0", domain=(0, 10), t_end=400, left="q=1", right="q=0.5*h^1.5")
    np.testing.assert_allclose(solve(weir, 20)["h"].u, 2 ** (2 / 3), rtol=1e-6)


EULER = {"equation": "euler", "initial": "rho=1; v=0; p=1"}
LAKE = {"equation": "shallow-water", "initial": "h=1; q=0"}


@pytest.mark.parametrize(
    "problem, method, message",
    [
        ({"variables": "a,b", "flux": "b; -a", "initial": "a=1; b=x"}, {}, "not hyperbolic"),
        ({"variables": "a,b,c", "flux": "b; -a; 9*c", "initial": "a=1; b=x; c=0"}, {}, "not hyperbolic"),
        (LAKE | {"initial": "h=0.5 - x; q=0"}, {}, r"at x = 0\.7\d*, the depth is negative"),
        (LAKE | {"initial": "h=1 - 2*box(x,0.1,0.10001); q=0"}, {}, "the depth is negative"),
        (LAKE | {"initial": "h=0; q=1"}, {}, "q is beyond"),
        (EULER | {"initial": "rho=1; v=0; p=x"}, {}, "the pressure is negative"),
        (EULER | {"left": "p=1 - 2*t", "right": "wall"}, {}, r"left end, at t = 0\.5, the pressure"),
        (EULER | {"initial": "rho=1; v=0"}, {}, r"lacks E\. Add E=\.\.\. or p=\.\.\."),
        (EULER | {"initial": "rho=1; v=0; m=0; p=1"}, {}, "both v and m"),
        (EULER | {"initial": "rho=1; u=0; p=1"}, {}, "'u', which is no quantity"),
        (EULER | {"initial": "1 + x"}, {}, "by name"),
        (EULER | {"initial": "rho=1/x^0.5; v=0; p=1"}, {}, "not finite"),
        (EULER | {"initial": "rho=a; v=0; p=1"}, {}, "unknown name 'a'"),
        (EULER | {"flux": "u"}, {}, "has its own flux"),
        (EULER | {"source": "0; 1"}, {}, r"2 component\(s\), but there are 3"),
        ({"variables": "h,q", "flux": "q"}, {}, "1 component"),
        ({"flux": "q; h"}, {}, "--variables"),
        ({"variables": "h,e", "flux": "e; h"}, {}, "'e' in variables already has a meaning"),
        ({"equation": "shallow"}, {}, "Did you mean 'shallow-water'"),
        ({"left": "outflow"}, {}, "only the right end is periodic"),
        (WALLS, {}, "which components a wall reverses"),
        ({"left": "outfow", "right": "outflow"}, {}, "Did you mean 'outflow'"),
        (
            {"left": {"t": [0, 0.5], "u": [1, 2]}, "right": "outflow"},
            {},
            r"t = 0 to 0\.5, but the run goes from 0 to 1",
        ),
        ({"left": {"x": [0, 5], "u": [1, 2]}, "right": "outflow"}, {}, "a table in x. Give one in t"),
        (LAKE | {"define": {"bed": {"x": [0, 1], "bed": [0, 0]}}}, {}, "does not cover the domain"),
        (LAKE | {"define": "bed=t"}, {}, "cannot move"),
        (LAKE | {"define": "h=1"}, {}, "h is a variable"),
        (LAKE | {"define": "bed=k; k=bed"}, {}, "circle"),
        (LAKE | {"define": "bde=x"}, {}, "'bde' is used nowhere. Did you mean 'bed'"),
        (LAKE | {"source": "h_x; 0"}, {}, "Move the term into the flux"),
        (LAKE | {"parameters": {"t": 1}}, {}, "t is the time"),
        ({"source": "x"}, {"scheme": "transport"}, "Use fv or dae or galerkin or lumped"),
        (LAKE, {"epsilon": 0.01}, "epsilon = 0 only"),
        (LAKE, {"speed": 2}, "too small"),
        (LAKE, {"probe": [0, 3]}, "outside the domain"),
        (LAKE, {"scheme": "lumped", "options": {"ts_type": "bdf"}}, "cannot apply"),
    ],
)
def test_bad_input_gets_its_own_message(problem, method, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.Problem(**problem), **method)


def test_what_a_systems_solution_cannot_give_is_explained():
    solution = solve(tube((1, 0, 1), (0.125, 0, 0.1), 0.5, **WALLS), 50)
    for attempt, message in (
        (lambda: rp.compare(solution), "reflects a wave"),
        (lambda: rp.compare(solve(water(initial="h=2 + x; q=0", **OPEN), 20)), "two constant states"),
        (lambda: solution(0.5), r'solution\["rho"\]'),
        (lambda: solution["T"], "no quantity 'T'"),
        (lambda: solution["p"](1.1), "beyond the domain"),
    ):
        with pytest.raises(rp.InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    "problem, method, message",
    [
        (
            EULER | {"source": "0; 0; -10*box(x,0.3,0.9)", "initial": "rho=1e6; v=0; p=1"},
            {},
            r"x = 0\.[3-8]\d* and t = 0\.2[4-6]\d*: the pressure",
        ),
        ({"source": "u^2", "initial": 2, **OPEN}, {}, r"blew up at t = 0\.[45]"),
        (
            {"variables": "a,b", "flux": "b; a^2/2", "source": "-2; 0", "initial": "a=1; b=0"},
            {},
            r"t = 0\.5\d*: the system is not hyperbolic",
        ),
        (LAKE | {"initial": "h=where(x<0,1,0); q=0"}, {"speed": 3.2}, "outrun --speed 3.2"),
    ],
)
def test_a_run_that_goes_wrong_says_where_and_when(problem, method, message):
    with pytest.raises(rp.RunError, match=message):
        rp.solve(rp.Problem(**problem), **method)


@pytest.mark.parametrize(
    "problem, message",
    [
        (LAKE | {"left": "h=2; q=-1", "right": "wall"}, "cannot all hold"),
        (EULER | {"initial": "rho=1; v=5; p=1", "left": "v=5", "right": "outflow"}, "only v is given"),
        (EULER | {"initial": "rho=1; v=5; p=1", "left": "rho=1; v=5; p=1", "right": "p=2"}, "has no effect"),
    ],
)
def test_too_many_or_too_few_values_at_an_end_are_told(problem, message):
    with pytest.warns(rp.RelaxWarning, match=message):
        solve(rp.Problem(**problem), 100)


@pytest.mark.parametrize(("count", "words"), [(40, "written out"), (3000, "chain of hundreds")])
def test_definitions_that_pile_up_are_refused_at_once(count, words):
    define = {"d0": "u"} | {f"d{i + 1}": f"sin(d{i}) + cos(d{i})" for i in range(count)}
    with pytest.raises(rp.InputError, match=words):
        rp.Problem(equation=rp.Equation(flux=f"d{count}", define=define))
