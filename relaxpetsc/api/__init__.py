"""The public names. All calls are collective over `comm`, which is every rank by default.

Keyword arguments mean what the flags of the same names mean. `options` are PETSc's and SLEPc's, as a
dictionary such as {"ts_type": "bdf"}; they hold for that call only.
"""
