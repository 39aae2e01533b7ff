"""The equation, its data and the settings of a run. Nothing here needs PETSc."""
