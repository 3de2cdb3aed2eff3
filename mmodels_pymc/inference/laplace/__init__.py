"""The Laplace fit. docs/laplace.md gives the method."""
