"""Expressions: parsed from text or traced from functions, differentiated, and lowered to compiled kernels."""
