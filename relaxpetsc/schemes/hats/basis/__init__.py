"""The hat functions: their grid, mass matrices and quadrature, and the fields that they span."""
