import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relaxpetsc as rp
from relaxpetsc.parallel.options import options_set
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.reduction import pod
from relaxpetsc.reduction.svd import decompose, modes_of


def check_svd(snapshots, partition):
    mixtures, values = decompose(snapshots[:, partition.owned], partition)
    modes = modes_of(snapshots[:, partition.owned], mixtures, values, partition)
    modes, expected = partition.gather(modes), np.linalg.svd(snapshots, compute_uv=False)
    np.testing.assert_allclose(modes @ modes.T, np.eye(len(modes)), atol=1e-12)
    np.testing.assert_allclose(
        np.r_[values, 0 * expected][: len(expected)], expected, atol=1e-12 * expected[0]
    )
    np.testing.assert_allclose(snapshots @ modes.T @ modes, snapshots, atol=1e-11 * expected[0])
    return len(modes)


@given(st.integers(1, 40), st.integers(4, 30), st.integers(0, 12), st.integers(0, 99))
def test_svd_of_any_shape_and_rank(count, cells, rank, seed):
    random = np.random.default_rng(seed)
    snapshots = random.normal(size=(count, rank)) @ random.normal(size=(rank, cells))
    assert check_svd(snapshots, Partition(MPI.COMM_SELF, cells)) == min(count, cells, rank)


@given(st.integers(2, 60), st.integers(4, 90), st.integers(0, 99))
def test_values_that_fall_to_round_off_are_all_found(count, cells, seed):
    random, rank = np.random.default_rng(seed), min(count, cells)
    left, right = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in (count, cells))
    values = np.logspace(0, -16, rank)
    assert check_svd(left * values @ right.T, Partition(MPI.COMM_SELF, cells)) >= (values > 1e-12).sum()


def test_slepc_decomposes_with_the_users_options(capfd):
    rp.train(rp.Problem(t_end=0.02), windows=1, options={"svd_type": "cross", "svd_view": True})
    assert "type: cross" in capfd.readouterr().out


@pytest.mark.parametrize("solver", ["trlanczos", "lapack", "lanczos", "cross", "randomized"])
@pytest.mark.filterwarnings("ignore:.*took over")
def test_every_solver_on_constant_repeated_and_decaying_values(solver):
    x, partition = np.arange(48) / 48, Partition(MPI.COMM_SELF, 48)
    with options_set({"svd_type": solver}):
        assert check_svd(np.ones((70, 48)), partition) == 1
        assert check_svd(np.eye(20, 48), partition) == 20
        assert check_svd(np.exp(-30 * (x - np.linspace(0, 1, 70)[:, None]) ** 2), partition) > 20


@settings(max_examples=25)
@given(st.sampled_from([1e-1, 1e-3, 1e-6]), st.integers(1, 25), st.booleans())
def test_hierarchical_pod_honours_the_tolerance_in_bounded_memory(tol, batches, keeps_constant):
    random, partition, reduction = (
        np.random.default_rng(batches),
        Partition(MPI.COMM_SELF, 60),
        pod.Reduction(tol=tol, keeps_constant=keeps_constant),
    )
    snapshots, held = (
        (random.normal(size=(batches, 9, 60)) * 0.6 ** np.arange(60)) @ random.normal(size=(60, 60))
        + 300 * (batches % 2),
        [],
    )
    for batch in snapshots:
        held = [
            pod.compress(
                [*held, *pod.of_snapshots(batch[:, None], partition, reduction)], partition, reduction, 0.03
            )
        ]
        assert len(held[0].rows) < 8 - 5 * np.log10(tol)
    modes, _, bound = pod.basis(held, partition, reduction)
    whole = snapshots.reshape(-1, 60)
    variation = np.linalg.norm(whole - whole.mean(axis=1, keepdims=True))
    missed = np.linalg.norm(whole - whole @ modes.T @ modes)
    assert missed / variation <= bound.of_variation + 1e-10 <= tol + 1e-10
    assert missed / np.linalg.norm(whole) <= bound.of_size + 1e-12
    tails = np.sqrt(np.cumsum(np.linalg.svd(whole, compute_uv=False)[::-1] ** 2)) / variation
    assert len(modes) <= (tails > tol).sum() + 2


def test_a_models_pod_is_that_of_its_snapshots_in_l2():
    problem, method = rp.Problem(t_end=0.5), {"cells": 48, "epsilon": 5e-3, "options": {"ts_dt": 5e-3}}
    (window,) = rp.train(problem, rom="projected", modes=20, windows=1, **method).windows
    solution, mass = rp.solve(problem, frames=101, **method), dense.mass(48)
    for family in (0, 1):
        snapshots = np.array([solution.coefficients(time)[family] for time in solution.times])
        expected = np.linalg.svd(snapshots @ np.linalg.cholesky(mass), compute_uv=False)
        values, basis = window.singular_values[family], window.bases[family]
        np.testing.assert_allclose(
            np.r_[values, 0 * expected][:48], expected, rtol=0, atol=1e-12 * expected[0]
        )
        np.testing.assert_allclose(basis @ mass @ basis.T, np.eye(20), atol=1e-12)


def test_modes_past_the_rank_are_dropped_with_a_word():
    problem = rp.Problem(flux="u", initial="sin(pi*x)", t_end=0.2)
    with pytest.warns(rp.RelaxWarning, match="numerical rank"):
        model = rp.train(problem, rom="projected", modes=2, windows=1, cells=40, speed=1)
    assert model.windows[0].modes == (1, 0)
    assert rp.compare(model.predict()).max == pytest.approx(2e-3, rel=0.05)


@pytest.mark.parametrize("rom", ["sampled", "projected"])
@pytest.mark.parametrize("value", [0, 2])
def test_constant_snapshots(rom, value):
    model = rp.train(rp.Problem(initial=str(value), t_end=0.02), rom=rom, windows=2, cells=16)
    np.testing.assert_allclose(model.predict()([-0.3, 0.4]), value, atol=1e-12)
