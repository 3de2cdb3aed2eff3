"""Estimates with known sampling variances: the model of Fay and Herriot (1979)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmodels_pymc.arguments import one_of
from mmodels_pymc.arrays import Tensor, log
from mmodels_pymc.data.axes import cell_name
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, remedy
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.likelihood import Given, Likelihood, Linearisation
from mmodels_pymc.model.families.predictors import IDENTITY, LOG, LOGIT, Link
from mmodels_pymc.values import read_by

_LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
_USUAL_SD = 0.01, 10.0  # The values' spreads that the default priors of the terms suit.


class GaussianLikelihood(Likelihood):
    """g(y) ~ N(η, v·g′(y)²), for a value y with the known variance v: the delta method.

    A fit keeps η itself. The constant "variance" is that of g(y), and 0 where y has none.
    """

    variable, dtype, most_stored = "eta", "float64", np.inf
    formula = "Normal(μ, v), with a known variance v, on the scale of the link g"
    predictor_name, mean_formula = "η", "g⁻¹(η[i,t,j])"

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.link, self.ratio_name, self.is_additive = link, link.ratio_name, link == IDENTITY
        self.linear_in = "odds" if link == LOGIT else "value"

    def in_words(self) -> list[str]:
        """Return the methods paragraph's sentence on normal values with known variances."""
        if self.link == IDENTITY:
            return ["Each value was normal, with its sampling variance taken as known."]
        subject = f"The {self.link.name} of each value"
        return [f"{subject} was normal, with a known variance by the delta method."]

    def check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse data that are not values with positive variances, in the link's domain.

        Under the identity link, also refuse values whose sd is too small or large for the priors.
        """
        if not data.has_values or data.variance is None:
            text = "The gaussian family needs values with known variances. Name their columns with"
            raise InputError(remedy(text, value="estimate", standard_error="se"))
        (least, most), used = self.link.domain, data.in_likelihood
        faults = {
            "has no positive variance": ~(data.variance > 0),
            f"has no {self.link.name}": ~((least < data.lower) & (data.lower < most)),
        }
        for fault, cells in faults.items():
            if (used & cells).any():
                cell = cell_name(data, np.argwhere(used & cells)[0])
                raise InputError(f"The value of {cell} {fault}. Leave it empty, to predict it.")
        sd = np.std(data.lower[used])
        if self.link == IDENTITY and not _USUAL_SD[0] <= sd <= _USUAL_SD[1]:
            raise InputError(
                f"The values have a standard deviation of {sd:.3g}, and the priors suit one from "
                f"{_USUAL_SD[0]:g} to {_USUAL_SD[1]:g}. Change the unit of the values."
            )

    def constants(self, y: np.ndarray, offset: np.ndarray, variance: np.ndarray | None) -> Given:
        """Return the offset, and each value's variance on the link's scale, v·g′(y)²."""
        with np.errstate(divide="ignore", invalid="ignore"):
            linked = np.nan_to_num(variance / self.link.slope(y) ** 2, posinf=0)
        return Given(offset=offset, variance=linked)

    def residual_scale(self, y: np.ndarray) -> np.ndarray:
        """Return g(y): residuals of values are taken on the scale of the link g."""
        return self.link.function(y)

    def residual_variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return the known variance of g(y), for the link g, in the shape of `mean`."""
        return given["variance"] + 0 * mean

    def with_observed[G: Grid](self, data: G, y: np.ndarray) -> G:
        """Return the data with the values y, and variances that keep each Var g(y) as it was."""
        y = np.where(data.in_likelihood, y, np.nan)  # The other cells have no variance.
        variance = self.variance(y, self.constants(data.lower, data.offset, data.variance))
        return replace(super().with_observed(data, y), variance=variance)

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log N(g(y) | η, Var g(y)) + log g′(y): the log-density of the value y."""
        squares = (self.link.function(y) - eta) ** 2 / given["variance"]
        return -(squares + log(2 * np.pi * given["variance"])) / 2 - log(self.link.slope(y))

    def mean(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """g⁻¹(η), which is the value's mean under the identity link, and otherwise its median."""
        return self.link.inverse(stored)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var(y) = Var g(y)·(dμ/dη)² at the mean μ, by the delta method."""
        return given["variance"] * self.link.slope(mean) ** 2

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a value g⁻¹(z) for each mean μ, with z ~ N(g(μ), Var g(y)) for the link g."""
        with np.errstate(divide="ignore"):  # The mean is 0 where it is not known.
            return self.link.inverse(
                rng.normal(self.link.function(mean), np.sqrt(given["variance"]))
            )

    def rough_eta(self, cases: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return η = 0 to start from. The log-likelihood is quadratic, so any start serves."""
        return np.zeros(np.shape(cases))

    def rough_information(self, y: np.ndarray, given: Given) -> np.ndarray:
        """Return the Fisher information about η in a value, 1/Var g(y), which is exact."""
        return 1 / given["variance"]

    def linearised(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> Linearisation:
        """The likelihood itself, which is normal: W = 1/Var g(y) and z = g(y)."""
        with np.errstate(divide="ignore"):  # In the cells with no value.
            return Linearisation(
                1 / given["variance"], self.link.function(lower), self.link.inverse(eta)
            )


class Gaussian(Family):
    """Values with known sampling variances, such as the direct estimates of a survey.

    It is the default for data that were read with `value`.

    Parameters
    ----------
    link : {"identity", "log", "logit"}, default "identity"
        The scale on which a value is normal about the predictor. Under the last two, its variance
        there is found by the delta method.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(spatial="bym2", family=mm.Gaussian(link="logit")).family
    Gaussian(link='logit')
    """

    kind = "gaussian"
    link: str = read_by(one_of, default="identity", choices=_LINKS)

    def _likelihood(self) -> Likelihood:
        """Return the normal likelihood with known variances, under this family's link."""
        return GaussianLikelihood(_LINKS[self.link])
