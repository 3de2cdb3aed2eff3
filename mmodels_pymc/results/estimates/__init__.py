"""Estimates: a measure of sets of cells, and comparisons of it, computed draw by draw."""
