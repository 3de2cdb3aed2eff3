"""Changes of variables that make NUTS quick. They never change the posterior.

docs/coordinates.md has the mathematics.
"""
