import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

import relaxpetsc as rp
from relaxpetsc.expressions.algebra import derivative
from relaxpetsc.expressions.callables import trace
from relaxpetsc.expressions.parser import parse
from relaxpetsc.expressions.tree import as_text

X = np.linspace(-0.93, 0.89, 41)
MEANINGS = {
    "x^2/2": X**2 / 2,
    "x**2": X**2,
    "x.^2.*x./4": X**3 / 4,
    "2.^x": 2**X,
    "-x^2": -(X**2),
    "2^-x": 2**-X,
    "2^3^2*x": 512 * X,
    "1-2-x": -1 - X,
    "8/4/2*x": X,
    "np.sin(np.pi*x)": np.sin(np.pi * X),
    "sin(π*x) − 1.5D-1": np.sin(np.pi * X) - 0.15,
    "x²": X**2,
    "box(x, 0, 0.5)": (X >= 0) & (X < 0.5),
    "0 < x < 0.5": (X > 0) & (X < 0.5),
    "x > 0 & x < 0.5": (X > 0) & (X < 0.5),
    "x < -0.5 or x >= 0.5": (X < -0.5) | (X >= 0.5),
    "(x > 0) + (x > 0.5) - (x < 0)": 1.0 * (X > 0) + (X > 0.5) - (X < 0),
    "where(x > 0, sqrt(x), 0)": np.sqrt(X.clip(0)),
    "max(x, 0) + min(x, 0.2) + abs(x)": np.maximum(X, 0) + np.minimum(X, 0.2) + abs(X),
    "mod(x, 0.3)": X % 0.3,
    "sech(x) + erf(x) + log10(2 + x)": 1 / np.cosh(X) + erf(X) + np.log10(2 + X),
    "tan(x) + asin(x) + acos(x/2) + atan(x)": np.tan(X) + np.arcsin(X) + np.arccos(X / 2) + np.arctan(X),
    "sinh(x)*tanh(x) + exp(cos(x)) + (2 + x)^x": np.sinh(X) * np.tanh(X) + np.exp(np.cos(X)) + (2 + X) ** X,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_value_and_derivative(text):
    tree = parse(text)
    np.testing.assert_allclose(tree.evaluate({"x": X}), MEANINGS[text], atol=1e-14)
    difference = (tree.evaluate({"x": X + 1e-7}) - tree.evaluate({"x": X - 1e-7})) / 2e-7
    np.testing.assert_allclose(
        derivative(tree, "x").evaluate({"x": X}) + 0 * X, difference, rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", r"2\*x"),
        ("0,5*x", "0.5"),
        ("sin(0,5*x)", "0.5"),
        ("sinn(x)", "Did you mean 'sin"),
        ("x(1-x)", r"x\*"),
        ("sin(x", "closing bracket"),
        ("x +", "ends"),
        ("", "ends"),
        ("9**9**9**9", "too large"),
        ("(" * 200 + "x" + ")" * 200, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 10_001 + "x", "limit"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected"),
        ("u + x", "uses u"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(rp.InputError, match=words):
        rp.Problem(initial=text)


def test_a_long_series_is_not_too_deep():
    tree = parse("+".join(f"sin({k}*x)" for k in range(1, 1500)))
    assert derivative(tree, "x").evaluate({"x": 0.0}) == 1499 * 1500 / 2


PIECES = [*"xa0.19+-*/^(),<>=&|% eπ−$\\\0", "sin(", "where(", "box(", "**", "1e308", "np.", "٣", "²"]


@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_parses_and_prints_back_or_is_refused(text):
    try:
        tree = parse(text)
    except rp.InputError as error:
        assert "\n" not in str(error)
        return
    values = dict.fromkeys(tree.names, X)
    np.testing.assert_array_equal(parse(as_text(tree)).evaluate(values), tree.evaluate(values))


FORMULAS = st.recursive(
    st.sampled_from([("x", X), ("2", 2 + 0 * X), ("0.25", 0.25 + 0 * X)]),
    lambda inner: (
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]}-{p[1][0]})", p[0][1] - p[1][1]))
        | st.tuples(inner, inner).map(lambda p: (f"{p[0][0]}*{p[1][0]}", p[0][1] * p[1][1]))
        | inner.map(lambda p: (f"-sin({p[0]})^2", -(np.sin(p[1]) ** 2)))
    ),
    max_leaves=12,
)


@given(FORMULAS)
def test_random_formulas_mean_what_numpy_computes(formula):
    np.testing.assert_allclose(parse(formula[0]).evaluate({"x": X}) + 0 * X, formula[1], atol=1e-11)


def test_numpy_callables_are_traced_and_others_are_not():
    tree = trace(lambda u, k: np.where((u > 0) & (u < 1), k * u**2, -np.abs(u)), "u")
    np.testing.assert_allclose(tree.evaluate({"u": X, "k": 3}), np.where(X > 0, 3 * X**2, X))
    assert trace(lambda u: math.sin(u), "u") is None
    assert trace(lambda u: u if u > 0 else 0.0, "u") is None


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"flux": "log(u)"}, "not finite"),
        ({"flux": "1/(u - 0.3)"}, "not finite"),
        ({"flux": "u > 0"}, "jumps"),
        ({"flux": "sqrt(u)", "initial": "box(x, 0, 1)"}, "slope is not finite"),
        ({"initial": "sqrt(x)"}, "not finite at x"),
        ({"initial": "1/(x - 0.3)"}, "unbounded|not finite"),
        ({"initial": "a*x"}, "--param a="),
        ({"initial": lambda x: x[:3]}, "one real number"),
    ],
)
def test_unusable_functions_are_refused(problem, words):
    with pytest.raises(rp.InputError, match=words):
        rp.solve(rp.Problem(**problem))
