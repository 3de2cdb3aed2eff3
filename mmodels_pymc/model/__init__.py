"""The whole model: what a user writes, and its design on some data. No PyMC here."""
