"""The reparameterisation that makes NUTS quick. It never changes the posterior.

NUTS samples free variables z, whose posterior is nearly a standard normal. A function named
`draw_…` adds some of them to the PyMC model, makes variables x(z) of the equations from them, and
adds log |∂x/∂z| to the log-density. `tuned.py` is the entry, and docs/coordinates.md has the
mathematics.

Arrays have T periods, J outcomes and I areas. A layer with n values in each outcome is drawn in
the layout (K, G, n): K columns that its prior couples, in each of G independent groups.
"""
