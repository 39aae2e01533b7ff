"""The statement of a problem: its equation, data, parameters, settings and cases. No PETSc."""
