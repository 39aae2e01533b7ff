import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relaxpetsc as rp
from relaxpetsc.mesh.interval import IntervalMesh
from relaxpetsc.schemes.hats.basis.shift import Shift

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")


def circulant(cells, shift, weights):
    matrix, rows = np.zeros((cells, cells)), np.arange(cells)
    for offset, weight in enumerate(weights, shift.whole - 1):
        matrix[rows, (rows + offset) % cells] += weight * 2 / cells
    return matrix


def moving_mass(cells, time):
    shift = Shift.of(2 * time, IntervalMesh((-1, 1), cells))
    return circulant(cells, shift, shift.mass)


@given(st.integers(4, 13), st.floats(0, 50))
def test_mass_matrix_matches_quadrature(cells, time):
    np.testing.assert_allclose(moving_mass(cells, time), dense.mass(cells, 1.0, time), atol=1e-9)


def test_its_derivative_matches_differences():
    shift = Shift.of(2 * 0.71, IntervalMesh((-1, 1), 9))
    difference = (dense.mass(9, 1, 0.71 + 1e-6) - dense.mass(9, 1, 0.71 - 1e-6)) / 2e-6
    np.testing.assert_allclose(9 * circulant(9, shift, shift.mass_slope), difference, atol=1e-8)


@pytest.mark.parametrize("cells", [8, 9, 40, 41])
def test_the_papers_theorem_on_singular_times(cells):
    """M(t) is singular just at odd multiples of 1 / (2 lambda N), for even N, with one null vector."""
    for eighths in range(24):
        _, values, right = np.linalg.svd(moving_mass(cells, eighths / (8 * cells)))
        singular = cells % 2 == 0 and eighths % 8 == 4
        assert (values < 1e-14).sum() == singular
        if singular:
            assert abs(right[-1] @ (-1.0) ** np.arange(cells)) == pytest.approx(cells**0.5)


def test_projection_of_the_shock_matches_the_papers_table():
    solution = rp.solve(rp.Problem(initial="box(x, 0, 0.5) - 1", t_end=0), cells=160, speed=2)
    # From the data of Grundel and Herty's figure of this projection.
    table = {-0.05: -0.997422611928567, -0.02: -1.03205080756889, 0.0: -0.5, 0.01: 0.00717967697244942}
    np.testing.assert_allclose(solution(list(table)), list(table.values()), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("start", "end"), [(0.013, 0.4321), (0.1234, 0.12341), (-1, 0.25 + 1e-9)])
@pytest.mark.filterwarnings("ignore:the estimated error")
def test_jumps_inside_a_cell_are_resolved(start, end):
    edges = np.unique(np.r_[start, end, np.linspace(-1, 1, 17).clip(start, end)])
    moments = dense.hats(16, (edges[1:] + edges[:-1]) / 2) @ np.diff(edges)
    expected = np.linalg.solve(dense.mass(16), moments)
    data = [f"box(x, {start}, {end})", lambda x: (x >= start) & (x < end)]
    # An untraceable function can only be searched, so its box must be wide enough to be seen.
    data += [lambda x: 1.0 if start <= x < end else 0.0] * (end - start > 0.1)
    for initial in data:
        solution = rp.solve(rp.Problem(initial=initial, t_end=0), cells=16)
        np.testing.assert_allclose(solution(np.linspace(-1, 1, 17)[:-1]), expected, rtol=0, atol=2e-12)


def test_data_with_a_removable_singularity():
    solution = rp.solve(rp.Problem(initial="sin(pi*x)/(pi*x)", t_end=0), cells=321)
    np.testing.assert_allclose(solution([0.0, 0.3]), np.sinc([0.0, 0.3]), atol=3e-5)
