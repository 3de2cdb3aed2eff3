"""Bayesian mapping of disease and crime, for several outcomes in space and time.

>>> import mmodels_pymc as mm
>>> data = mm.read_data("counts.csv", map="districts.geojson")
>>> fit = mm.Model(spatial="icar", temporal="rw1", interaction="II").fit(data, seed=1)
>>> fit.risks()
"""

import lazy_loader as _lazy_loader

from mmodels_pymc.caches import provide_for_pytensor as _provide_for_pytensor

# The names are listed in __init__.pyi, and imported on first use, so that importing is instant.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.3.0"

_provide_for_pytensor()
