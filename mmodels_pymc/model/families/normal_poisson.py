"""Poisson counts with a normal effect in each cell (Morales-Otero and Núñez-Antón 2021)."""

from mmodels_pymc.arrays import Tensor, exp
from mmodels_pymc.citations import Source
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.families.overdispersed import Overdispersed
from mmodels_pymc.model.families.poisson import Poisson, PoissonLikelihood


class NormalPoissonLikelihood(PoissonLikelihood):
    """The Poisson, whose η includes a latent effect ν ~ N(0, τ) in each cell."""

    title = "Poisson, with an independent normal effect of variance τ in its log-risk"
    formula = "Poisson(μ), with ν ~ N(0, τ) in each log-risk"
    sources, wider = (Source.MORALES_OTERO_2021,), ()

    def describe(self) -> dict[str, list[str]]:
        """Return the printed lines on the prior of the variance τ of each cell's effect ν."""
        return {"ν[i,t,j]": self.predictors[0].describe()}

    def noise_sd(self, given: Given) -> Tensor:
        """Return √τ, the sd of the independent normal effect in each cell's η."""
        return exp(given["dispersion"] / 2)


class NormalPoisson(Overdispersed, Poisson):
    """Poisson counts whose log-risks each have an independent normal effect of variance τ.

    A fit calls τ `dispersion`. Unlike that of `NegativeBinomial`, this extra noise is part of each
    cell's risk. With the defaults, write `family="normal-poisson"`.

    Parameters
    ----------
    sigma : Prior or PC, optional
        The prior of √τ, the standard deviation of that effect. The default is Exponential(1).
    {dispersion_regression}

    Examples
    --------
    Let the extra variance depend on a column:

    >>> import mmodels_pymc as mm
    >>> model = mm.Model(family=mm.NormalPoisson(covariates=["income"]))
    >>> model.family.covariates.names
    ('income',)
    """

    kind = "normal-poisson"
    _distribution = NormalPoissonLikelihood
    _sources = NormalPoissonLikelihood.sources
    power = 2
