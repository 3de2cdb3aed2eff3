"""Draw a study from a model: its parameters, its terms and its counts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.data.dataset import CELL
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.model.families import NegativeBinomial, NormalPoisson, Overdispersed
from mmodels_pymc.model.priors import VAGUE_SCALE
from mmodels_pymc.structure import random_priors
from mmodels_pymc.structure.design import Design
from mmodels_pymc.structure.matrices import polynomials
from mmodels_pymc.structure.regressors import Regression

_MOST_MEAN = 1e12  # Vague priors give means that no generator can draw from.


def draw_counts(mean: np.ndarray, tau: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, or with `tau` negative binomial ones. NaN where either is."""
    if tau is not None:
        mean = (
            mean
            * rng.standard_gamma(np.broadcast_to(np.nan_to_num(tau, nan=1.0), mean.shape))
            / tau
        )
    return np.where(np.isnan(mean), np.nan, rng.poisson(np.nan_to_num(mean).clip(0, _MOST_MEAN)))


class Simulator:
    """Calling it draws one study.

    A parameter in `given` is fixed, and the others come from their priors.
    """

    def __init__(self, design: Design, given: Mapping[str, Any], rng: np.random.Generator) -> None:
        if design.model._has_lag:
            raise InputError(
                "The spatial lag is made from the counts, so a model with it cannot generate "
                "them. Leave it out."
            )
        self.design, self.given, self.rng = design, given, rng
        self.back = np.argsort(design.order)

    def __call__(self) -> xr.Dataset:
        """Return the true values, named as in a posterior, and the counts as `observed`."""
        design, family = self.design, self.design.model.family
        self.truth: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
        self.asked: list[str] = []
        log_risk = np.zeros(design.shape) + self._fixed_effects()
        if design.spatial:
            log_risk += self._keep("spatial", self._main_effect("spatial").T, "area", "outcome").T
        if design.temporal or len(design.slopes):
            log_risk += self._keep("temporal", self._trend(), "time", "outcome")[..., None]
        if design.crossing:
            log_risk += self._keep(
                "interaction", self._interaction().transpose(2, 0, 1), *CELL
            ).transpose(1, 2, 0)
        tau = self._dispersion(family) if isinstance(family, Overdispersed) else None
        if isinstance(family, NormalPoisson):
            log_risk += self.rng.normal(size=design.shape) * np.sqrt(tau)  # type: ignore[arg-type]
        log_risk[~design.regression.defined] = np.nan
        mean = design.arrange(design.data.offset) * np.exp(np.minimum(log_risk, 100))
        counts = draw_counts(mean, tau if isinstance(family, NegativeBinomial) else None, self.rng)
        self._keep("log_risk", log_risk.transpose(2, 0, 1), *CELL)
        self._keep("observed", counts.transpose(2, 0, 1), *CELL)
        for name in self.given.keys() - set(self.asked):
            raise unknown("parameter to fix in this model:", name, dict.fromkeys(self.asked))
        labels = (
            {"covariate": [column.label for column in design.regression.columns]}
            if "beta" in self.truth
            else {}
        )
        return xr.Dataset(self.truth, {**design.data._coords, **labels})

    def _keep(self, name: str, values: np.ndarray, *dims: str) -> np.ndarray:
        self.truth[name] = (
            dims,
            values.take(self.back, dims.index("outcome")) if "outcome" in dims else values,
        )
        return values

    def _value(
        self,
        name: str,
        shape: tuple[int, ...],
        otherwise: Callable[[], Any],
        by_outcome: bool = True,
        least: float = -np.inf,
    ) -> np.ndarray:
        """A parameter's given value, with outcomes on its last axis, or else a draw."""
        self.asked.append(name)
        if name not in self.given:
            return np.broadcast_to(otherwise(), shape)
        try:
            values = np.broadcast_to(np.asarray(self.given[name], dtype=float), shape)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{name} must be a number, or numbers of shape {shape}, not {self.given[name]!r}."
            ) from error
        if not (np.isfinite(values) & (values >= least)).all():
            raise InputError(
                f"{name} must be finite{' and not negative' * (least == 0)}, not "
                f"{self.given[name]!r}."
            )
        return values[..., self.design.order] if by_outcome and shape[-1] > 1 else values

    def _coefficients(self, name: str, regression: Regression) -> np.ndarray:
        """Coefficients on the standardised scale."""
        shape = len(regression.columns), regression.sets
        scales = regression.scales.reshape(shape)

        def drawn() -> list[np.ndarray]:
            pairs = zip(regression.columns, scales, strict=True)
            return [
                random_priors.draw(c.prior, name, shape[1], self.rng) / (s if c.prior.on else 1)
                for c, s in pairs
            ]

        values = (
            self._value(name, shape, drawn)
            if shape[1] > 1
            else self._value(name, shape[:1], lambda: np.ravel(drawn()), False)
        )
        return (values.reshape(shape) * scales).ravel()

    def _fixed_effects(self) -> np.ndarray:
        design, regression, prior = (
            self.design,
            self.design.regression,
            self.design.model.intercept.prior,
        )
        size, beta = len(design.intercepts), np.zeros(0)
        if regression.columns:
            beta = self._coefficients("beta", regression)
            table = (beta / regression.scales).reshape(-1, regression.sets)
            self._keep(
                "beta",
                *(
                    (table, "covariate", "outcome")
                    if regression.sets > 1
                    else (table[:, 0], "covariate")
                ),
            )
        centring = (beta @ regression.means)[:size]
        intercept = self._value(
            "intercept",
            (size,),
            lambda: (
                random_priors.draw(prior, "intercept", size, self.rng) - centring * bool(prior.on)
            ),
        )
        self._keep(
            "intercept", *((intercept[0],) if design.shared_intercept else (intercept, "outcome"))
        )
        return (intercept + centring)[:, None] + np.tensordot(beta, regression.matrix, 1)

    def _trend(self) -> np.ndarray:
        n_periods, n_outcomes, _ = self.design.shape
        trend = (
            self._main_effect("temporal").T
            if self.design.temporal
            else np.zeros((n_periods, n_outcomes))
        )
        if len(self.design.slopes):
            prior = self.design.model.temporal.slope  # type: ignore[union-attr]
            slope = self._value(
                "slope",
                (n_outcomes,),
                lambda: random_priors.draw(prior, "slope", n_outcomes, self.rng),
            )
            trend = trend + polynomials(n_periods, 2)[:, 1:] * self._keep("slope", slope, "outcome")
        return trend

    def _m(self, name: str, effects: Any, rank: int) -> np.ndarray:
        """M from its prior, or from given standard deviations and correlation."""
        sigma, correlation, size = f"sigma_{name}", f"{name}_correlation", len(self.back)
        self.asked += [sigma, correlation]
        if not self.given.keys() & {sigma, correlation}:
            return random_priors.draw_m(effects, sigma, rank, self.design.order, self.rng)
        if sigma not in self.given:
            raise InputError(f"With {correlation}, give {sigma} too.")
        sd = self._value(sigma, (size,), list, least=0)
        matrix = self._value(correlation, (size, size), lambda: 0.0)[self.design.order]
        values, vectors = np.linalg.eigh(np.where(np.eye(size), 1, matrix))
        if values[0] < -1e-9 or (values[:-rank] > 1e-9).any() or not np.allclose(matrix, matrix.T):
            raise InputError(
                f"{correlation} must make a correlation matrix of rank {rank} at most."
            )
        return (vectors * np.sqrt(values.clip(0)))[:, -rank:].T * sd

    def _main_effect(self, name: str) -> np.ndarray:
        """Φ M, as (J, n)."""
        term, field = getattr(self.design.model, name), getattr(self.design, name)
        rank = term.rank or len(self.back)
        theta = np.full(rank, 0.5)
        if field.mixing:
            theta = self._value(
                "mixing",
                (rank,),
                lambda: random_priors.draw_mixing(field.mixing, rank, self.rng),
                False,
            )
            if "mixing" in self.given and not ((theta > field.mixing.lower) & (theta < 1)).all():
                raise InputError(
                    f"mixing must lie between {field.mixing.lower:.3g} and 1, not "
                    f"{self.given['mixing']!r}."
                )
            self._keep("mixing", theta.mean())
        priors = zip(
            (name, "unstructured"), term._priors_on_m(self.design.model.effects), strict=False
        )
        ms = [self._m(key, effects, rank) for key, effects in priors]
        values: Any = sum(
            m.T @ [random_priors.draw_column(layer, t, self.rng) for t in theta]
            for layer, m in zip((field.layer, field.noise), ms * 2, strict=False)
            if layer
        )
        covariance = ms[0].T @ ms[0] if len(ms) == 1 else np.atleast_2d(np.cov(values))
        self._keep(f"sigma_{name}", np.sqrt(np.diag(covariance)), "outcome")
        return values - values.mean(axis=1, keepdims=True) * getattr(term, "centre", True)

    def _interaction(self) -> np.ndarray:
        design, term, crossing = self.design, self.design.model.interaction, self.design.crossing
        assert term is not None and crossing is not None
        n_periods, n_outcomes, n_areas = design.shape
        size = 1 if term.shared_sigma else n_outcomes
        sigma = self._value(
            "sigma_interaction",
            (size,),
            lambda: random_priors.draw_scale(
                term.sigma or VAGUE_SCALE, "sigma_interaction", size, self.rng
            ),
            least=0,
        )
        self._keep("sigma_interaction", *((sigma[0],) if term.shared_sigma else (sigma, "outcome")))
        patterns = time = polynomials(n_periods, 2)[:, 1:]
        if crossing.time is not None:
            values, vectors = np.linalg.eigh(crossing.time.dense())
            patterns = vectors[:, crossing.time.order :] / np.sqrt(values[crossing.time.order :])
        fields = [
            random_priors.draw_column(crossing.space, 0.5, self.rng)
            for _ in range(patterns.shape[1] * n_outcomes)
        ]
        cells = (
            np.tensordot(patterns, np.reshape(fields, (-1, n_outcomes, n_areas)), 1)
            * sigma[:, None]
        )
        if crossing.free_slopes:
            if "sigma_area_slopes" not in self.given:
                raise InputError(
                    "Under RW2 the areas' slopes have a flat prior. Give simulate() their spread "
                    "as sigma_area_slopes, or use RW1."
                )
            slopes = self._value("sigma_area_slopes", (n_outcomes,), list, least=0)[
                :, None
            ] * self.rng.normal(size=design.shape[1:])
            cells += time[..., None] * (slopes - slopes.mean(axis=1, keepdims=True))
        return cells - cells.mean(axis=2 if crossing.centred else (0, 2), keepdims=True)

    def _dispersion(self, family: Overdispersed) -> np.ndarray:
        """τ in each cell.

        Under a regression, `dispersion` is its value at the covariates' means.
        """
        tau = self._value(
            "dispersion",
            (1,),
            lambda: (
                random_priors.draw_scale(family.sigma, "dispersion", 1, self.rng) ** family.power
            ),
            least=0,
        )
        self._keep("dispersion", tau[0])
        if (regression := self.design.dispersion) is None:
            return tau
        return tau * np.exp(
            np.tensordot(self._coefficients("dispersion_beta", regression), regression.matrix, 1)
        )
