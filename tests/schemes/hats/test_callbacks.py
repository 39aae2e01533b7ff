"""The compiled callbacks of one rank, against the classes that test_systems.py holds to dense algebra."""

import numpy as np
import pytest
from schemes.hats.test_hat_algebra import SHIFTS, SIGMA, SPEED, build

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import PETSc
from relaxpetsc.schemes.hats.serial.scheme import SerialScheme
from relaxpetsc.schemes.hats.ts import callbacks
from relaxpetsc.schemes.hats.ts.newton import Newton
from relaxpetsc.stepping.integrators import DEFAULT

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")


def through_petsc(newton, ts, time, state, rate):
    """The residual, and the scaled Jacobian's product and inverse, as PETSc gets them."""
    state, rate = (PETSc.Vec().createWithArray(each.ravel(), comm=PETSc.COMM_SELF) for each in (state, rate))
    residual, product, solution = state.copy(), state.copy(), state.copy()
    ts.computeIFunction(time, state, rate, residual)
    ts.computeIJacobian(time, state, rate, SIGMA, newton.matrix)
    newton.matrix.scale(0.5)
    newton.matrix.mult(rate, product)
    pc = ts.getSNES().getKSP().getPC()
    pc.setOperators(newton.matrix)
    pc.apply(rate, solution)
    return [each.getArray().copy() for each in (residual, product, solution)]


@pytest.mark.parametrize(
    ("name", "solved"),
    [("signed", False), ("constant", False), ("source", False), ("galerkin", False)]
    + [("signed", True), ("source", True), ("galerkin", True)],
)
def test_they_compute_what_the_classes_do(name, solved):
    for cells in (4, 9, 10, 13, 253, 254, 600):
        system, state, rate = build(name, cells)
        assert callbacks.can_be_compiled(system.setup, system.partition, DEFAULT)
        steppers = [PETSc.TS().create(PETSc.COMM_SELF) for _ in range(2)]
        compiled = callbacks.CompiledNewton(steppers[0], SerialScheme(system.setup, system.partition), solved)
        plain = Newton(steppers[1], system, solved)
        times = np.array(SHIFTS) / (cells * SPEED)
        for time in times:
            found = through_petsc(compiled, steppers[0], time, state, rate)
            for ours, theirs in zip(found, through_petsc(plain, steppers[1], time, state, rate), strict=True):
                np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())
        assert compiled.stage_times().tolist() == plain.stage_times().tolist() == times.tolist()


@pytest.mark.parametrize(
    "options", [{}, {"ts_type": "rk"}, {"ksp_type": "gmres", "snes_linesearch_type": "bt"}]
)
def test_python_takes_over_where_petsc_hides_its_functions(options, monkeypatch):
    problem = rp.Problem(t_end=0.05)
    compiled = rp.solve(problem, options=options)
    monkeypatch.setattr(callbacks, "is_linked", lambda: False)
    monkeypatch.delattr(callbacks, "CompiledNewton")
    np.testing.assert_allclose(rp.solve(problem, options=options).u, compiled.u, atol=1e-11)
