"""Time stepping: PETSc TS, the table of integrators, and the loop that watches a run."""
