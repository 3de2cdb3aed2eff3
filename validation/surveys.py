"""Three published analyses of values: from the vignettes of SUMMER, tipsae and CARBayes."""

from pathlib import Path
from typing import Any

import pandas as pd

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
    for label, draws, published, sd in (
        ("Intercept", posterior["eta_at_means"], -2.273, 0.016),
        ("β, per sd", posterior["beta"] * spread, 0.123, 0.020),
        ("σ in space", posterior["sigma_spatial"], 0.297, 0.055),
        ("σ in time", posterior["sigma_interaction"], 0.104, 0.022),
    ):
        row.beside(label, float(draws.mean()), published, 2 * sd, ".3f")
    row.diagnose(result)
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
    return {
        "spain-poverty": [_spain()],
        "emilia-poverty": [_emilia()],
        "glasgow-prices": [_glasgow()],
    }
