"""Linear algebra for the optimality systems of star problems."""
