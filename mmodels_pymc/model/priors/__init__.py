"""Priors on single parameters, on coefficients and on M, as frozen values."""
