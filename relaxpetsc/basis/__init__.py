"""Moving hat functions, the ring of ranks that holds them, and compiled quadrature."""
