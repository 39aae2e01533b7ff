"""How far a result is from the entropy solution, and which settings would bring it nearer."""
