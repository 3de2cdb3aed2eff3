"""The terms that a user can write. Each describes itself, and states its prior as a `Term`."""

from mmodels_pymc.terms.ar1 import AR1
from mmodels_pymc.terms.main_effect import IID, MainEffect
from mmodels_pymc.terms.spatial import BYM, BYM2, ICAR, LCAR, PCAR
from mmodels_pymc.terms.temporal import RW1, RW2, Linear

SPATIAL_TERMS: list[type[MainEffect]] = [IID, ICAR, PCAR, LCAR, BYM, BYM2]
SERIES: list[type[MainEffect]] = [IID, RW1, RW2, AR1]
TEMPORAL_TERMS: list[type[MainEffect | Linear]] = [*SERIES, Linear]
