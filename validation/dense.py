"""A model with any list of terms, in dense NumPy: its predictor, its density and draws from it.

Values are a dict under the names of a posterior. A few that no posterior keeps are added:
`U_reporting` (area, outcome), `noise`, and the `strength_`, `loading_` and `unscaled_` (τ, u and S)
of each shrunk term. BYM, mixing parameters by column and the spatial lag are in `literal` alone.
"""

from typing import Any

import numpy as np
from scipy import stats

import mmodels_pymc as mm
from validation import dense_lags, literal
from validation.dense_families import DenseFamily, Regression, Values, scale_density, scale_draw
from validation.dense_terms import DenseTerm, Layout, named


def as_cells(values: np.ndarray, dims: tuple[str, ...], data: Any) -> np.ndarray:
    """Repeat an array along the axes of the data that it lacks."""
    axes = ("area", "time", *["age"] * bool(data.ages), "outcome")
    index = tuple(slice(None) if axis in dims else None for axis in axes)
    return np.broadcast_to(values[index], data.shape)


def correlations(covariance: np.ndarray) -> np.ndarray:
    """Those of each pair of outcomes."""
    sd = np.sqrt(np.diag(covariance))
    return (covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]


class Outcomes:
    """The prior of a term's covariance between the outcomes."""

    def __init__(self, term: DenseTerm, default: Any, size: int, unit: float) -> None:
        choice, self.name, self.size = term.choice, term.name, size
        self.sds, self.pairs = f"sigma_{term.name}", named("{}_correlation", term.name)
        self.sigma_m, self.rank = f"sigma_m_{term.name}", getattr(choice, "rank", None) or size
        self.effects = getattr(choice, "effects", None) or default
        self.kind, self.sigma = self.effects.kind, getattr(self.effects, "sigma", None)
        if not (hasattr(choice, "rank") or getattr(choice, "correlated", False)):
            self.kind, self.sigma = "shared" if choice.shared_sigma else "apart", choice.sigma
        elif self.kind == "independent":
            self.kind, self.sigma = "apart", choice.sigma or self.sigma
        elif choice.sigma:
            self.kind, self.sigma = "scales", choice.sigma
        elif self.kind == "random":
            self.sigma = self.sigma or mm.PC(unit, 0.01)
        if getattr(self.sigma, "_by_default", False):
            self.sigma = mm.PC(unit, 0.01)
        self.factor = [f"{part}_{term.name}" for part in ("strength", "loading", "unscaled")]

    def covariance(self, v: Values) -> np.ndarray:
        """From the standard deviations and the correlations."""
        sd, upper = v[self.sds] * np.ones(self.size), np.zeros((self.size, self.size))
        upper[np.triu_indices(self.size, 1)] = v.get(self.pairs, 0)
        return np.outer(sd, sd) * (np.eye(self.size) + upper + upper.T)

    def parameters(self, v: Values) -> list[np.ndarray]:
        """The values that `log_density` is a density on."""
        found = [v[self.sds], *([v[self.sigma_m]] if self.kind in ("random", "shrunk") else [])]
        if self.kind == "shrunk" and self.size > 1:
            tau, u, unscaled = (v[name] for name in self.factor)
            return [*found, tau, u, unscaled[np.triu_indices(self.size)]]
        return found + [v.get(self.pairs, [])] * (self.rank > 1)

    def _about(self, loadings: np.ndarray) -> Any:
        return stats.invwishart(2 * self.size + 2, np.eye(self.size) + np.outer(loadings, loadings))

    def log_density(self, v: Values) -> float:
        """Up to a constant. M is of full rank, or of rank 1."""
        sds = v[self.sds]
        if self.kind in ("shared", "apart", "scales"):
            return scale_density(self.sigma, sds)
        total = scale_density(self.sigma, v[self.sigma_m]) if self.sigma else 0.0
        if self.kind == "shrunk":
            total += stats.halfnorm.logpdf(sds, scale=v[self.sigma_m]).sum()
            if self.size == 1:
                return total
            tau, u, unscaled = (v[name] for name in self.factor)
            np.testing.assert_allclose(v[self.pairs], correlations(unscaled), atol=1e-10)
            total += stats.expon.logpdf(tau) + stats.norm.logpdf(u).sum()
            return total + self._about(tau * u).logpdf(unscaled)
        sd = v[self.sigma_m] if self.kind == "random" else self.effects.sd
        if self.rank == 1:
            return total + stats.norm.logpdf(sds, scale=sd).sum()
        total += stats.wishart.logpdf(self.covariance(v), self.size, sd**2 * np.eye(self.size))
        return total + self.size * np.log(sds).sum()

    def draw(self, rng: np.random.Generator) -> Values:
        """The standard deviations, and any correlations and σ of M."""
        size = self.size
        if self.kind in ("shared", "apart"):
            return {self.sds: scale_draw(self.sigma, rng, size if self.kind == "apart" else None)}
        v = {self.sigma_m: scale_draw(self.sigma, rng)} if self.kind in ("random", "shrunk") else {}
        if self.kind == "scales":  # The correlations of this Wishart are uniform.
            shape = stats.wishart.rvs(size + 1, np.eye(size), random_state=rng)
            v[self.sds] = scale_draw(self.sigma, rng, size)
        elif self.kind == "shrunk":
            shape = self._about(rng.exponential() * rng.normal(size=size)).rvs(random_state=rng)
            v[self.sds] = abs(rng.normal(0, v[self.sigma_m], size))
        else:
            m = rng.normal(0, v.get(self.sigma_m) or self.effects.sd, (self.rank, size))
            shape, v[self.sds] = m.T @ m, np.linalg.norm(m, axis=0)
        return v | ({self.pairs: correlations(shape)} if size > 1 else {})


class DenseModel:
    """A resolved model on some data."""

    def __init__(self, model: Any, data: Any) -> None:
        data = dense_lags.with_listed_lags(model, data)
        self.model, self.data, self.layout = model, data, Layout(model, data)
        self.terms, self.family = self.layout.terms(), DenseFamily(model.family, data)
        self.regression = Regression(model.covariates, data)
        self.unit = getattr(model.family, "unit", None) or 1  # That of the default priors.
        # The columns in which each outcome has a slope of its own, about `beta`.
        self.sloped: dict[str, np.ndarray] = {}
        is_shared = not model.covariates.by_outcome and not model.covariates._outcomes
        for term in model.terms if is_shared and data.shape[-1] > 1 else ():
            own = [term.column] if term.kind in ("smooth", "varying") else []
            self.sloped |= {x: data.covariates[x] for x in (*own, *dense_lags.listed_columns(term))}
        self.outcomes = {
            term.name: Outcomes(term, model.effects, data.shape[-1], self.unit)
            for term in self.terms
            if term.covariance
        }

    def predictor(self, v: Values) -> np.ndarray:
        """η, without any noise of the family."""
        eta = v["intercept"] + self.regression.cells(v.get("beta", []))
        for name, x in self.sloped.items():
            standardised = (x - x[self.layout.used].mean()) / x[self.layout.used].std()
            eta = eta + standardised * self.departures(name, v)
        return eta + sum(term.cells(v[term.variable]) for term in self.terms)

    def departures(self, name: str, v: Values) -> np.ndarray:
        """The outcomes' slopes in a column less their mean, per standard deviation of it."""
        slopes = v[f"slope[{name}]"]
        np.testing.assert_allclose(slopes.mean(), self._coefficient(name, v), atol=1e-9)
        return (slopes - slopes.mean()) * self.sloped[name][self.layout.used].std()

    def _coefficient(self, name: str, v: Values) -> float:
        return np.ravel(v["beta"])[self.regression.names.index(name)]

    def covariance(self, term: DenseTerm, v: Values) -> np.ndarray:
        """That of a term's flattened values, without its trend and its flat directions."""
        return np.kron(term.covariance(v), self.outcomes[term.name].covariance(v))

    def gaussian_part(self, term: DenseTerm, v: Values) -> np.ndarray:
        """A term's values (n, outcome), less its trend."""
        values = v[term.variable].reshape(-1, self.data.shape[-1])
        return values - (np.outer(term.slope[2], v[term.slope[0]]) if term.slope else 0)

    def scales(self, v: Values) -> list[np.ndarray]:
        """The parameters of the covariances between outcomes."""
        return [x for each in self.outcomes.values() for x in each.parameters(v)]

    def quantities(self, v: Values) -> np.ndarray:
        """What `log_density` is a density on: the `scales`, then the rest in their constraints."""
        names = ["intercept", "beta", "noise", *self.family.parameters]
        names += [f"slope[{name}]" for name in self.sloped]
        for term in self.terms:
            names += [term.variable, *term.thetas, *(term.slope or [])[:1]]
        return np.concatenate([*self.scales(v), *(v[x] for x in names if x in v)], axis=None)

    def dimension(self, v: Values) -> int:
        """How many of the `quantities` are free."""
        lost = len(self.sloped)
        for term in self.terms:
            rank = 0 if term.flat is None else term.flat.shape[1] * self.data.shape[-1]
            if term.covariance:
                rank += self.outcomes[term.name].rank * np.linalg.matrix_rank(
                    term.covariance(v), hermitian=True, rtol=1e-11
                )
            lost += v[term.variable].size - rank
        return len(self.quantities(v)) - lost

    def _theta_prior(self, side: Any) -> Any:
        if side.kind == "ar1":
            return literal.distribution(side.rho)
        return literal.MixingPrior(side, self.layout.neighbours)

    def log_density(self, v: Values) -> float:
        """The joint density of the `quantities` and the counts, up to a constant."""
        total = self.family.log_density(v) + self.regression.log_density(v.get("beta", []))
        for name in self.sloped:  # Standard normals, given that they sum to zero.
            total += stats.norm.logpdf(self.departures(name, v) / self.unit).sum()
        slopes = (term.slope[:2] for term in self.terms if term.slope)
        for name, prior in [("intercept", self.model.intercept.prior), *slopes]:
            total += literal.distribution(prior).logpdf(v[name]).sum() if prior.proper else 0
        for term in self.terms:
            values = self.gaussian_part(term, v)
            if not term.covariance:
                np.testing.assert_allclose(values, 0, atol=1e-10)
                continue
            for name, side in term.thetas.items():
                prior = self._theta_prior(side)
                total += (prior.logpdf if side.kind == "ar1" else prior.log_density)(v[name])
            covariance = self.covariance(term, v)
            if term.flat is not None:
                rest = np.eye(len(values)) - term.flat @ term.flat.T
                rest = np.kron(rest, np.eye(values.shape[1]))
                values, covariance = rest @ values.ravel(), rest @ covariance @ rest
            total += literal.normal_log_density(values, covariance)
            total += self.outcomes[term.name].log_density(v)
        if "noise" in v:
            total += stats.norm.logpdf(v["noise"], scale=np.sqrt(self.family.dispersion(v))).sum()
        v = v | self.family.logits(v)
        log_risk = self.family.log_risk(self.predictor(v) + v.get("noise", 0), v)
        return total + self.family.log_likelihood(log_risk, v).sum()

    def draw(self, rng: np.random.Generator) -> tuple[Values, np.ndarray]:
        """Draw true values and counts. Every prior must be proper."""
        size, intercept = self.data.shape[-1], self.model.intercept

        def coefficients(prior: Any, size: int) -> np.ndarray:
            return literal.distribution(prior).rvs(size, random_state=rng)

        v = {"intercept": coefficients(intercept.prior, 1 if intercept.shared else size)}
        v |= self.family.draw(rng) | {"beta": self.regression.draw(rng)}
        for name, x in self.sloped.items():
            own = rng.normal(0, self.unit, size) / x[self.layout.used].std()
            v[f"slope[{name}]"] = self._coefficient(name, v) + own - own.mean()
        for term in self.terms:
            assert term.flat is None
            values = np.zeros((term.design_matrix.shape[-1], size))
            for name, side in term.thetas.items():
                prior = self._theta_prior(side)
                v[name] = prior.rvs(random_state=rng) if side.kind == "ar1" else prior.draw(rng)
            if term.covariance:
                v |= self.outcomes[term.name].draw(rng)
                values += literal.normal_draw(self.covariance(term, v), rng).reshape(-1, size)
            if term.slope:
                name, prior, line = term.slope
                v[name] = coefficients(prior, size)
                values += np.outer(line, v[name])
            v[term.variable] = values
        eta = self.predictor(v)
        if self.family.base.kind == "normal-poisson":
            eta += rng.normal(0, np.sqrt(self.family.dispersion(v)))
        v["log_risk"] = self.family.log_risk(eta, v)
        counts = self.family.observe(v | {"log_risk": np.nan_to_num(v["log_risk"])}, rng)
        return v, np.where(np.isnan(eta), np.nan, counts)  # A cell may lack its lags.
