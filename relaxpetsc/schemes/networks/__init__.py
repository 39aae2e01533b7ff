"""`fv` on a network, as a DAE for PETSc's TS.

    a cell:   U′ = the difference of its faces' fluxes, and its source
    an end:   the level is its node's, and what leaves the edge is kept
    a node:   the flows sum to its demand, or its level is given
    a link:   one flow, and the condition that its equation declares

Explicit steps solve the last two exactly at every stage. `program.py` lists the loops.
"""
