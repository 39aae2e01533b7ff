"""Schemes on a small periodic mesh that one rank holds whole, where Python would take longer than the
arithmetic.

With no messages to wait for, each of `SemiDiscrete`'s operations is one compiled function here, which
PETSc calls directly. They share their arithmetic with the schemes' classes.
"""
