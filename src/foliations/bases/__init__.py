"""Function bases: monomials, splines and forcing bases."""
