"""The experiments of Grundel and Herty's paper, and their figures."""
