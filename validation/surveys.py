"""Three published analyses of values: from the vignettes of SUMMER, tipsae and CARBayes."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.special import expit, logit, softmax

import mmodels_pymc as mm
from validation.harness import Row, fit
from validation.other_packages import UNIT, folder, variance

WIDE = mm.Prior("HalfNormal", sigma=2.5)
SPAIN = mm.Model(mm.IID(sigma=mm.PC(1, 0.01), centre=False), family="gaussian")
EMILIA = mm.Model(
    mm.ICAR(sigma=WIDE, scale=True),
    "none",
    mm.Interaction("II", WIDE, scale=True),
    covariates=["x"],
    family=mm.Gaussian(link="logit"),
)
GLASGOW = mm.Model(
    mm.LCAR(sigma=variance(1, 0.01), mixing=UNIT),
    covariates=["crime", "rooms", "sales", "type", "driveshop"],
    family=mm.Gaussian(sigma=variance(1, 0.01)),
)
ESTIMATES = {"value": "estimate", "variance": "variance"}
# Each study's folder, its model, and the columns that are read.
SURVEYS: dict[str, tuple[str, mm.Model, dict[str, Any]]] = {
    "Spain's poverty": ("spain_poverty", SPAIN, ESTIMATES),
    "Emilia's poverty": ("emilia_poverty", EMILIA, ESTIMATES),
    "Glasgow's prices": ("glasgow_prices", GLASGOW, {"value": "logprice"}),
}
EMILIA_FIGURES = {  # The published means and standard deviations.
    "Intercept": (-2.273, 0.016),
    "β, per sd": (0.123, 0.020),
    "σ in space": (0.297, 0.055),
    "σ in time": (0.104, 0.022),
}
PROVINCES = {
    "Alava": 0.230,
    "Albacete": 0.153,
    "Alicante": 0.206,
    "Almeria": 0.248,
    "Avila": 0.078,
    "Badajoz": 0.210,
}


def files(own: Path) -> tuple[Path, Path | None]:
    """A study's table, and its neighbours if it has any."""
    return own / "counts.csv", pairs if (pairs := own / "neighbours.csv").exists() else None


def _fitted(name: str) -> tuple[mm.Fit, Any, Row]:
    """A study's fit, its posterior, and an empty row."""
    place, model, columns = SURVEYS[name]
    result = fit(model, mm.read_data(*files(folder(place)), **columns))
    return result, result.tree["posterior"], Row(name)


def _spain() -> Row:
    result, posterior, row = _fitted("Spain's poverty")
    row.beside("Intercept", float(posterior["intercept"].mean()), 0.202, 0.007, ".3f")
    row.beside("Median 1/σ²", float(posterior["sigma_spatial"].median()) ** -2, 273, 27.3)
    means = result.risks().set_index("area")["mean"]
    for province, published in PROVINCES.items():
        row.beside(province, means[province], published, 0.007, ".3f")
    row.diagnose(result)
    return row


def _emilia() -> Row:
    result, posterior, row = _fitted("Emilia's poverty")
    spread = pd.read_csv(folder("emilia_poverty") / "counts.csv")["x"].std()
    found = [posterior[x] for x in ("eta_at_means", "beta", "sigma_spatial", "sigma_interaction")]
    found[1] = found[1] * spread
    for draws, (label, (published, sd)) in zip(found, EMILIA_FIGURES.items(), strict=True):
        row.beside(label, float(draws.mean()), published, 2 * sd, ".3f")
    row.cells["The intercept's sd"] = f"{float(found[0].std()):.4f}"
    row.diagnose(result)
    return row


def _normal_on_logit(y: np.ndarray, v: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return stats.norm.logpdf(logit(y), eta, np.sqrt(v) / (y * (1 - y)))


def _beta(y: np.ndarray, v: np.ndarray, eta: np.ndarray) -> np.ndarray:
    mean = expit(eta)
    size = mean * (1 - mean) / v - 1
    return stats.beta.logpdf(y, mean * size, (1 - mean) * size)


def _scaled_root(adjacency: np.ndarray) -> np.ndarray:
    """R, where RRᵀ is the covariance of a scaled intrinsic autoregression on a connected graph."""
    values, vectors = linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def _emilia_on_a_grid(name: str, log_density: Callable[..., np.ndarray]) -> Row:
    """Posterior means in dense NumPy: a grid over both σ, and Laplace's method for the rest."""
    table, pairs = map(pd.read_csv, files(folder("emilia_poverty")))
    table = table.sort_values(["area", "time"])
    areas, n_years = pd.Index(table["area"].unique()), table["time"].nunique()
    links = np.zeros((len(areas), len(areas)))
    links[*map(areas.get_indexer, pairs.to_numpy().T)] = 1
    space = _scaled_root(links + links.T).repeat(n_years, axis=0)
    time = np.kron(np.eye(len(areas)), _scaled_root(np.eye(n_years, k=1) + np.eye(n_years, k=-1)))
    y, v, x = table[["estimate", "variance", "x"]].to_numpy().T
    prior = np.r_[0, 0, np.ones(space.shape[1] + time.shape[1])]
    means, evidence = [], []
    for sigmas in product(np.arange(0.02, 0.6, 0.04), np.arange(0.01, 0.24, 0.02)):
        design = np.c_[
            np.ones(len(y)), stats.zscore(x, ddof=1), sigmas[0] * space, sigmas[1] * time
        ]
        eta = logit(y)
        for _ in range(8):  # Newton's method, with derivatives by differences.
            below, at, above = (log_density(y, v, eta + h) for h in (-1e-3, 0, 1e-3))
            weight = np.maximum((2 * at - below - above) / 1e-6, 0.1)
            precision = design.T * weight @ design + np.diag(prior)
            u = linalg.solve(precision, (weight * eta + (above - below) / 2e-3) @ design)
            eta = design @ u
        penalty = (
            prior @ u**2 + np.linalg.slogdet(precision)[1] + np.sum(np.square(sigmas)) / 2.5**2
        )
        evidence.append(log_density(y, v, eta).sum() - penalty / 2)
        means.append([*u[:2], *sigmas])
    row = Row(name)
    for mean, (label, (published, _)) in zip(
        softmax(evidence) @ means, EMILIA_FIGURES.items(), strict=True
    ):
        row.beside(label, mean, published, form=".3f")
    return row


def _glasgow() -> Row:
    result, posterior, row = _fitted("Glasgow's prices")
    beta = posterior["beta"]
    for label, draws, published, (lower, upper) in (
        ("rooms", beta.sel(covariate="rooms"), 0.234, (0.182, 0.284)),
        ("sales", beta.sel(covariate="sales"), 0.00231, (0.00169, 0.00294)),
        ("driveshop", beta.sel(covariate="driveshop"), 0.004, (-0.031, 0.038)),
        ("Residual variance", posterior["sigma_residual"] ** 2, 0.0224, (0.0114, 0.0324)),
        ("λ", posterior["mixing"], 0.911, (0.727, 0.991)),
    ):
        row.beside(label, float(draws.mean()), published, (upper - lower) / 3.92 / 2, ".3g")
    row.diagnose(result)
    return row


def surveys() -> dict[str, list[Row]]:
    """Each study's estimates, beside the published ones."""
    independent = {"Normal on the logit, on a grid": _normal_on_logit, "Beta, on a grid": _beta}
    return {
        "spain-poverty": [_spain()],
        "emilia-poverty": [_emilia(), *(_emilia_on_a_grid(*each) for each in independent.items())],
        "glasgow-prices": [_glasgow()],
    }
