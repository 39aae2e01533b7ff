"""Direct and assembled linear algebra for the periodic bands that the hats give."""
