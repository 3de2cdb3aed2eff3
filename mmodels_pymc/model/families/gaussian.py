"""Normal values, with the known variances of Fay and Herriot (1979) or with a residual σ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmodels_pymc.arguments import number, one_of
from mmodels_pymc.arrays import Tensor, exp, log
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.axes import cell_name
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, refusal
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.likelihood import Given, Likelihood, Linearisation
from mmodels_pymc.model.families.predictors import IDENTITY, LOG, LOGIT, Link, Predictor
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior
from mmodels_pymc.model.priors.units import rescaled
from mmodels_pymc.values import read_by

_LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
_RESIDUAL = "sigma_residual"
_FARTHEST = 2e5  # At so many sds from zero, single precision rounds η by about 1% of an sd.
_UNLIKE = 20  # Outcomes whose sds differ by this factor are probably in different units.


class GaussianLikelihood(Likelihood):
    """g(y) ~ N(unit·η, Var g(y)) for a value y and the link g.

    With a prior for `sigma`, Var g(y) is (unit·σ)², for a σ in each outcome. Otherwise it is the
    constant "variance": v·g′(y)² for a known variance v, and 0 where y has none. A fit keeps η.
    """

    variable, dtype, most_stored = "eta", "float64", np.inf
    predictor_name, mean_formula = "η", "g⁻¹(η[i,t,j])"

    def __init__(self, link: Link, sigma: Prior | PC | None, unit: float = 1.0) -> None:
        residual = [Predictor(_RESIDUAL, "σ", LOG, sigma, is_residual=True)] if sigma else []
        super().__init__(*residual)
        self.link, self.ratio_name, self.is_additive = link, link.ratio_name, link == IDENTITY
        self.sigma, self.unit, self.linear_in = sigma, unit, "odds" if link == LOGIT else "value"
        self.gives_medians = bool(sigma) and not self.is_additive
        variance = "σ[j]²)" if sigma else "v), with a known variance v"
        scale = "" if link == IDENTITY else f", on the {link.name} scale"
        self.formula = f"Normal(μ, {variance}{scale}"

    def in_words(self) -> list[str]:
        """Return the methods paragraph's sentences on normal values and their variances."""
        subject = "Each value" if self.is_additive else f"The {self.link.name} of each value"
        if self.sigma:
            normal = f"{subject} was normal, with a residual standard deviation σ for each outcome."
            return [normal, *self.predictors[0].in_words()]
        how = "taken as known" if self.is_additive else "found by the delta method from a known one"
        return [f"{subject} was normal, with a sampling variance {how}{cite(Source.FAY_1979)}."]

    def check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse counts, a σ beside known variances, and values that the link cannot take."""
        if not data.has_values:
            text = "The gaussian family is for values, and these are counts. Name their column with"
            raise refusal(text, value="estimate")
        (least, most), used = self.link.domain, data.in_likelihood
        inside = (least < data.lower) & (data.lower < most)
        faults = {f"has no {self.link.name}. Use the identity link, or leave": ~inside}
        if data.variance is not None:
            if self.sigma:
                raise InputError(
                    "These values have known variances, so they have no residual σ. Leave the "
                    "family's sigma out. For variation beyond them, add an iid term."
                )
            faults["has no positive variance. Leave"] = ~(data.variance > 0)
        for fault, cells in faults.items():
            if (used & cells).any():
                cell = cell_name(data, np.argwhere(used & cells)[0])
                raise InputError(f"The value of {cell} {fault} it empty, to predict it.")

    def standardised(self, data: Grid) -> Likelihood:
        """Return this likelihood with η and σ in standard deviations of the values, if they add.

        Values that leave σ nothing to measure, or that a fit's draws would round, are refused.
        """
        if self.sigma and not _spreads(data).all():
            raise InputError(
                "The values of some outcome are all the same, so they have no residual σ. Leave "
                "that outcome out, or give the standard errors."
            )
        if not self.is_additive:
            return self
        unit, largest = _typical_spread(data), abs(data.lower[data.in_likelihood]).max()
        if largest > _FARTHEST * unit:
            raise InputError(
                f"The values reach {largest:.6g} in size, and vary by only {unit:.3g}, which a "
                "fit's draws would lose in rounding. Subtract a constant from them."
            )
        return GaussianLikelihood(self.link, rescaled(self.sigma, 1 / unit), unit)

    def constants(self, y: np.ndarray, offset: np.ndarray, variance: np.ndarray | None) -> Given:
        """Return an offset of 1, and any known variance on the link's scale, v·g′(y)².

        The data's offset only weights their totals.
        """
        given = Given(offset=np.ones(offset.shape))
        if variance is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                given["variance"] = np.nan_to_num(variance / self.link.slope(y) ** 2, posinf=0)
        return given

    def _linked_variance(self, given: Given) -> Tensor:
        """Return Var g(y), for the link g."""
        return self.unit**2 * exp(2 * given[_RESIDUAL]) if self.sigma else given["variance"]

    def residual_scale(self, y: np.ndarray) -> np.ndarray:
        """Return g(y): residuals of values are taken on the scale of the link g."""
        return self.link.function(y)

    def residual_variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var g(y), for the link g, in the shape of `mean`."""
        return self._linked_variance(given) + 0 * mean

    def with_observed[G: Grid](self, data: G, y: np.ndarray) -> G:
        """Return the data with the values y. Known variances keep each Var g(y) as it was."""
        if data.variance is None:
            return super().with_observed(data, np.where(data.offset > 0, y, np.nan))
        y = np.where(data.in_likelihood, y, np.nan)  # The other cells have no variance.
        variance = self.variance(y, self.constants(data.lower, data.offset, data.variance))
        return replace(super().with_observed(data, y), variance=variance)

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log N(g(y) | unit·η, Var g(y)) + log g′(y): the log-density of the value y."""
        variance = self._linked_variance(given)
        squares = (self.link.function(y) - self.unit * eta) ** 2 / variance
        return -(squares + log(2 * np.pi * variance)) / 2 - log(self.link.slope(y))

    def mean(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """g⁻¹(unit·η): the value's mean under the identity link, and otherwise its median."""
        return self.link.inverse(self.unit * stored)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var(y) = Var g(y)·(dμ/dη)² at the mean μ, by the delta method."""
        return self._linked_variance(given) * self.link.slope(mean) ** 2

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a value g⁻¹(z) for each mean μ, with z ~ N(g(μ), Var g(y)) for the link g."""
        sd = np.sqrt(self._linked_variance(given))
        with np.errstate(divide="ignore"):  # The mean is 0 where it is not known.
            return self.link.inverse(rng.normal(self.link.function(mean), sd))

    def rough_eta(self, cases: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return g(ȳ)/unit to start from, given the sum of some values and their number."""
        return self.link.function(cases / offset) / self.unit

    def rough_information(self, y: np.ndarray, given: Given) -> np.ndarray:
        """Return the Fisher information about η in a value, unit²/Var g(y), which is exact."""
        return self.unit**2 / self._linked_variance(given)

    def linearised(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> Linearisation:
        """The likelihood itself, which is normal: W = unit²/Var g(y) and z = g(y)/unit."""
        with np.errstate(divide="ignore"):  # In the cells with no value.
            response = self.link.function(lower) / self.unit
        return Linearisation(self.rough_information(lower, given), response, self.mean(eta, given))


def _spreads(data: Grid) -> np.ndarray:
    """Return the standard deviation of each outcome's values, which is 0 if they are all equal."""
    own = (data.lower[..., j][data.in_likelihood[..., j]] for j in range(len(data.outcomes)))
    return np.array([x.std(ddof=1) if len(set(x)) > 1 else 0.0 for x in own])


def _typical_spread(data: Grid) -> float:
    """Return the root mean square of the outcomes' sds, or else of the standard errors, or 1."""
    squares = np.mean(_spreads(data) ** 2)
    if not squares and data.variance is not None:
        squares = data.variance[data.in_likelihood].mean()
    return float(np.sqrt(squares)) if squares > 0 else 1.0


class Gaussian(Family):
    """Values that are not counts, such as a survey's estimates or the prices of houses.

    It is the default for data that were read with `value`. If they have standard errors, those are
    taken as known. Otherwise each outcome has a residual standard deviation, `sigma_residual`.

    Parameters
    ----------
    link : {"identity", "log", "logit"}, default "identity"
        The scale on which a value is normal about the predictor. Under the last two, a known
        variance is carried there by the delta method.
    sigma : Prior or PC, optional
        The prior of the residual standard deviation. The default is exponential, with the mean
        `unit`.
    unit : float, optional
        What the size of every default prior is multiplied by. It is the values' standard deviation
        under the identity link, and 1 under the others. A prior that you give is not changed.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(spatial="bym2", family=mm.Gaussian(link="logit")).family
    Gaussian(link='logit')
    """

    kind = "gaussian"
    _sources = (Source.FAY_1979,)
    link: str = read_by(one_of, default="identity", choices=_LINKS)
    sigma: Prior | PC | None = read_by(scale_prior, default=None, proper=True)
    unit: float | None = read_by(number, default=None, above=0)

    @property
    def _unit(self) -> float:
        """What the sizes of the default priors are multiplied by."""
        return self.unit or 1.0

    def _likelihood(self) -> Likelihood:
        """Return the normal likelihood under this family's link, with any residual σ."""
        return GaussianLikelihood(_LINKS[self.link], self.sigma)

    def _resolved(self, data: Grid, notes: list[str]) -> Family:
        """Return the family with its `unit`, and with a residual σ if no variances are known."""
        family = self
        if self.link == IDENTITY.name and self.unit is None and data.has_values:
            family, spreads = replace(self, unit=_typical_spread(data)), _spreads(data)
            notes.append(f"Default priors are in units of {family.unit:.3g}, the values' sd.")
            if spreads.max() > _UNLIKE * spreads.min() > 0:
                notes.append(
                    f"The outcomes' sds run from {spreads.min():.3g} to {spreads.max():.3g}. They "
                    "share their priors and any coefficients, so put them in like units."
                )
        if data.variance is None and not self.sigma:
            return replace(family, sigma=Prior("Exponential", lam=1 / family._unit))
        return family
