"""From a design to diagnosed draws, by NUTS or by the Laplace fit."""
