"""Finding PETSc's bindings, and what loading them does to the process."""

from pathlib import Path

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
