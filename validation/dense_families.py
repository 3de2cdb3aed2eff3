"""Any family as SciPy's distributions, with the priors and the regressions of its parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from validation import dense_sums, literal

type Values = dict[str, Any]
PROBABILITIES = {"zero-inflated": "zero", "under-reported": "reporting"}


def scale_density(prior: Any, sd: Any) -> float:
    """The log-density of standard deviations, up to a constant."""
    power = literal.power_of(prior)
    return np.sum(literal.distribution(prior).logpdf(sd**power) + (power - 1) * np.log(sd))


def scale_draw(prior: Any, rng: np.random.Generator, size: int | None = None) -> Any:
    """Draw standard deviations."""
    return literal.distribution(prior).rvs(size, random_state=rng) ** (1 / literal.power_of(prior))


class Regression:
    """Covariates as `columns` (coefficient, *cells), in the order of a posterior's coefficients.

    A coefficient times its entry in `units` has its entry in `priors`. `names` has its covariate.
    """

    def __init__(self, covariates: Any, data: Any, is_second: bool = False) -> None:
        self.used, lists = data.in_likelihood, dict(covariates._outcomes)
        outcomes, columns, self.priors, units = np.array(data.outcomes), [], [], []
        self.names: list[str] = []
        for name in covariates.names:
            x, prior = data.covariates[name], dict(covariates.priors).get(name, covariates.prior)
            is_default = type(prior).__name__ == "_Default"
            density = literal.distribution(prior) if prior.proper else None
            scopes = [outcomes == key for key, own in lists.items() if name in own]
            for scope in scopes or [np.ones(len(outcomes), dtype=bool)]:
                levels = np.unique(x[..., scope])[1:]
                for column in [x] if x.dtype.kind == "f" else [1.0 * (x == k) for k in levels]:
                    for own in np.eye(len(outcomes)) if covariates.by_outcome else [scope]:
                        columns.append(column * own)
                        self.names.append(name)
                        self.priors.append(stats.norm() if is_second and is_default else density)
                        units.append(column[self.used & scope].std() if prior.on else 1)
        self.columns, self.units = np.reshape(columns, (-1, *data.shape)), np.array(units)

    def cells(self, beta: Any) -> np.ndarray:
        """xᵀβ."""
        return np.tensordot(np.ravel(beta), self.columns, 1)

    def centred(self, beta: Any) -> np.ndarray:
        """xᵀβ, less its mean over each outcome's counts."""
        cells = self.cells(beta)
        return cells - cells.mean(axis=tuple(range(cells.ndim - 1)), where=self.used)

    def log_density(self, beta: Any) -> float:
        """That of the prior."""
        pairs = zip(self.priors, np.ravel(beta) * self.units, strict=True)
        return sum(prior.logpdf(x) for prior, x in pairs if prior)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """From the prior."""
        return np.array([prior.rvs(random_state=rng) for prior in self.priors]) / self.units


@dataclass
class WithZeros:
    """A distribution of counts that is replaced by zero with some chance."""

    counts: Any
    chance: np.ndarray

    def logpmf(self, count: np.ndarray) -> np.ndarray:
        """As SciPy's."""
        own = np.log1p(-self.chance) + self.counts.logpmf(count)
        return np.where(count == 0, np.logaddexp(np.log(self.chance), own), own)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        """As SciPy's."""
        kept = random_state.uniform(size=size) > self.chance
        return self.counts.rvs(size, random_state=random_state) * kept


class DenseFamily:
    """A family on some data. Values hold `logit_zero` and their like as arrays of cells."""

    def __init__(self, family: Any, data: Any) -> None:
        self.data, self.chances = data, {}
        while family.kind in PROBABILITIES:
            self.chances[PROBABILITIES[family.kind]], family = family, family.family
        self.base, self.is_normal = family, family.kind == "gaussian"
        self.has_dispersion = hasattr(family, "sigma") and not self.is_normal
        self.has_residual = self.is_normal and data.variance is None
        self.power = 2 if family.kind == "normal-poisson" else -2
        self.is_logit = family.kind in ("binomial", "beta-binomial")
        owners = self.chances | ({"dispersion": family} if self.has_dispersion else {})
        self.regressions = {
            name: Regression(owner.covariates, data, is_second=True)
            for name, owner in owners.items()
            if owner.covariates.names
        }

    @property
    def parameters(self) -> list[str]:
        """The names of the values that `log_density` is a density on."""
        names = [f"{name}_beta" for name in self.regressions]
        names += ["dispersion"] * (self.has_dispersion and "dispersion" not in self.regressions)
        names += [f"{name}_probability" for name in self.chances]
        names += ["sigma_residual"] * self.has_residual
        return names + ["sigma_reporting", "U_reporting"] * bool(self._sigma_of_areas)

    @property
    def _sigma_of_areas(self) -> Any:
        return getattr(self.chances.get("reporting"), "sigma", None)

    def _intercept(self, name: str) -> Any:
        prior = self.chances[name].intercept
        return literal.distribution(prior) if prior else stats.logistic()

    def log_density(self, v: Values) -> float:
        """That of the priors."""
        total = scale_density(self.base.sigma, v["sigma_residual"]) if self.has_residual else 0.0
        for name in self.chances:
            chance = v[f"{name}_probability"]
            logits = self._intercept(name).logpdf(special.logit(chance))
            total += np.sum(logits - np.log(chance * (1 - chance)))
        for name, regression in self.regressions.items():
            total += regression.log_density(np.ravel(v[f"{name}_beta"])[-len(regression.units) :])
        if self._sigma_of_areas:
            total += scale_density(self._sigma_of_areas, v["sigma_reporting"])
            total += stats.norm.logpdf(v["U_reporting"], scale=v["sigma_reporting"]).sum()
        if self.has_dispersion:
            log_tau = np.log(self.dispersion(v))[self.data.in_likelihood].mean()
            spread = np.exp(log_tau / self.power)
            total += scale_density(self.base.sigma, spread) + np.log(spread)
            total -= log_tau * ("dispersion" not in self.regressions)
        return total

    def draw(self, rng: np.random.Generator) -> Values:
        """The parameters, from their priors."""
        v = {f"{name}_beta": each.draw(rng) for name, each in self.regressions.items()}
        n_areas, *_, n_outcomes = self.data.shape
        for name in self.chances:
            logits = self._intercept(name).rvs(n_outcomes, random_state=rng)
            v[f"{name}_probability"] = special.expit(logits)
        if self._sigma_of_areas:
            v["sigma_reporting"] = scale_draw(self._sigma_of_areas, rng, n_outcomes)
            v["U_reporting"] = rng.normal(0, v["sigma_reporting"], (n_areas, n_outcomes))
        if self.has_residual:
            v["sigma_residual"] = scale_draw(self.base.sigma, rng, n_outcomes)
        if self.has_dispersion:
            tau = scale_draw(self.base.sigma, rng) ** self.power
            if regression := self.regressions.get("dispersion"):
                mean = regression.cells(v["dispersion_beta"])[self.data.in_likelihood].mean()
                v["dispersion_beta"] = np.r_[np.log(tau) - mean, v["dispersion_beta"]]
            else:
                v["dispersion"] = tau
        return v | self.logits(v)

    def dispersion(self, v: Values) -> np.ndarray:
        """τ in each cell."""
        if regression := self.regressions.get("dispersion"):
            return np.exp(v["dispersion_beta"][0] + regression.cells(v["dispersion_beta"][1:]))
        return np.full(self.data.shape, v["dispersion"])

    def logits(self, v: Values) -> Values:
        """The logit of each probability in each cell, from the parameters."""
        found = {}
        for name in self.chances:
            cells = special.logit(v[f"{name}_probability"]) + np.zeros(self.data.shape)
            if name in self.regressions:
                cells += self.regressions[name].centred(v[f"{name}_beta"])
            if name == "reporting" and self._sigma_of_areas:
                cells += np.expand_dims(v["U_reporting"], tuple(range(1, cells.ndim - 1)))
            found[f"logit_{name}"] = cells
        return found

    def log_risk(self, eta: np.ndarray, v: Values) -> np.ndarray:
        """The logarithm of a proportion, or of the mean of the true counts per unit of offset."""
        if self.is_logit:
            return special.log_expit(eta)
        return eta + (special.log_expit(-v["logit_zero"]) if "zero" in self.chances else 0)

    def counts(self, log_risk: np.ndarray, v: Values, recorded: bool = True) -> Any:
        """The distribution of the recorded counts, or of the true ones."""
        offset, risk, kind = self.data.offset, np.exp(log_risk), self.base.kind
        tau = self.dispersion(v) if self.has_dispersion else None
        if kind == "binomial":
            return stats.binom(offset.astype(int), risk)
        if kind == "beta-binomial":
            return stats.betabinom(offset.astype(int), tau * risk, -tau * np.expm1(log_risk))
        mean = offset * risk
        if recorded and "reporting" in self.chances:
            mean = mean * special.expit(v["logit_reporting"])
        if "zero" in self.chances:
            mean = mean / special.expit(-v["logit_zero"])
        is_gamma = kind == "negative-binomial"
        own = stats.nbinom(tau, tau / (tau + mean)) if is_gamma else stats.poisson(mean)
        return WithZeros(own, special.expit(v["logit_zero"])) if "zero" in self.chances else own

    def log_likelihood(self, log_risk: np.ndarray, v: Values) -> np.ndarray:
        """The log-probability of each count or range, and 0 where it is missing.

        For a value, it is the normal density of its link about η.
        """
        if self.is_normal:
            y, sd = self._on_the_link(v)
            return np.where(np.isnan(y), 0, stats.norm.logpdf(y, log_risk, sd))
        own = literal.in_ranges(self.data.lower, self.data.upper, self.counts(log_risk, v))
        return own + dense_sums.log_likelihood(self.data, log_risk) if self.data._sums else own

    def _on_the_link(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """The link of each value, and its sd: the residual's, or by the delta method."""
        y, slope = self.data.lower, 1
        if self.base.link == "log":
            y, slope = np.log(y), y
        elif self.base.link == "logit":
            y, slope = special.logit(y), y * (1 - y)
        return y, v["sigma_residual"] if self.has_residual else np.sqrt(self.data.variance) / slope

    def observe(self, v: Values, rng: np.random.Generator) -> np.ndarray:
        """Draw the true counts, and then which of their cases are recorded; or draw values."""
        if self.is_normal:
            inverse = {"identity": np.array, "log": np.exp, "logit": special.expit}[self.base.link]
            return inverse(
                v["log_risk"] + self._on_the_link(v)[1] * rng.normal(size=self.data.shape)
            )
        true = self.counts(v["log_risk"], v, recorded=False).rvs(self.data.shape, random_state=rng)
        if "reporting" not in self.chances:
            return true
        return rng.binomial(true, special.expit(v["logit_reporting"]))
