"""The distributions of the counts, one to a file."""

from mmodels_pymc.families.binomial import Binomial
from mmodels_pymc.families.family import Family
from mmodels_pymc.families.negative_binomial import NegativeBinomial
from mmodels_pymc.families.normal_poisson import NormalPoisson
from mmodels_pymc.families.poisson import Poisson

# The first is the default.
FAMILIES: list[type[Family]] = [Poisson, NegativeBinomial, NormalPoisson, Binomial]
