"""Finding PETSc's bindings, and what loading them does to the process."""

import os
from pathlib import Path

import pytest
from launch import finish, python, start

from relaxpetsc.parallel.bindings import debians_bindings


def test_debians_petsc_and_slepc_are_taken_as_a_pair():
    def chosen_after(*folders):
        for folder in folders:
            Path(folder, "x86_64-linux-gnu-real/lib/python3/dist-packages").mkdir(parents=True)
        found = debians_bindings("{0}[0-9]*/*-real/lib/python3/dist-packages")
        return [Path(each).parts[0] for each in found.values()]

    assert chosen_after("petsc64-3.18", "slepc3.9") == []
    assert chosen_after("slepc64-3.18") == ["petsc64-3.18", "slepc64-3.18"]
    assert chosen_after("petsc3.9") == ["petsc3.9", "slepc3.9"]
    assert chosen_after("petsc3.18", "slepc3.18", "petsc3.22") == ["petsc3.18", "slepc3.18"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity") or os.cpu_count() < 2, reason="it needs two cores")
@pytest.mark.parametrize("setting", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}])
def test_openmps_binding_does_not_put_all_ranks_on_one_core(setting):
    script = """
import os, sys
os.sched_setaffinity(0, range(os.cpu_count()))
before = os.sched_getaffinity(0)
from relaxpetsc.cli.main import main
assert not main(["solve", "--t-end", "0.01", "--no-plot"]) and os.sched_getaffinity(0) == before
"""
    assert "results are in" in finish(start(python("-c", script), setting)).stdout
