"""Snapshots, POD and reduced models."""
