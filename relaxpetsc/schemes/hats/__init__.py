"""Grundel and Herty's method, for a periodic scalar law.

The law is relaxed to two families that move at the speeds +-lambda, and each is a sum of hat functions that
move with it. Read in this order:

    basis/           the hats, their mass matrices and their quadrature
    moving_mass.py   the time-dependent mass matrix, its singular times and its regularisation
    dae.py           the paper's block DAE
    ts/              that DAE on PETSc's TS, and the paper's two one-step schemes
    galerkin.py, lumped.py, transport.py    the variants

The paper's POD models are in reduction/hats. discretisation.py is what the rest of the package sees.
"""
