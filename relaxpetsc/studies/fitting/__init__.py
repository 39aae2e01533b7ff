"""Finds parameters from measurements."""
