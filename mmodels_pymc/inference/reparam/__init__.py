"""The reparameterisation that makes NUTS quick. It never changes the posterior.

NUTS samples free variables z, whose posterior is nearly a standard normal. A function named
`draw_…` adds some of them to the PyMC model, makes variables x(z) of the equations from them, and
adds log |∂x/∂z| to the log-density. `tuned.py` is the entry, and docs/coordinates.md has the
mathematics.

The *pilot* is a rough posterior mode, with its working weights W. An interaction is expanded in
basis vectors in time, its *patterns*, and the map of one pattern's coefficients is its *field*. A
*gain* is the Fisher information at the sampled hyperparameters, over that at the pilot's. A *mode*
of a basis is one of its vectors, as in "eigenmode". The *shift* is η less the pilot's, from the
blocks that have been drawn so far, and acts on a later block as an offset does.

Arrays have T periods, J outcomes and I areas. A layer with n values in each outcome is drawn in
the layout (K, G, n): K columns that its prior couples, in each of G independent groups.
"""
