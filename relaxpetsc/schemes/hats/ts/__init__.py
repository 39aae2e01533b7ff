"""Connects the hats' DAE to PETSc's TS."""
