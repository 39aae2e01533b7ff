"""Propagates distributions of parameters to statistics of the solution."""
