"""`lumped` for systems, boundaries, and laws that depend on x or t."""
