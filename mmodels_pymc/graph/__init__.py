"""The model as the papers write it, and that one statement as a PyMC graph or a simulation."""
