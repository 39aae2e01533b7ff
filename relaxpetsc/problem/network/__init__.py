"""A problem on a network: its graph, what is given at its nodes and links, and its coefficients by edge."""
