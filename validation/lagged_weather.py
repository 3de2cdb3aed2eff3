"""Deaths and temperature in London, from bdlnm's vignettes, and dengue, from GHRmodel's saved fit.

Both were fitted with INLA. In each table the first row follows the published analysis, and is held
to it. The second is the fit that we would make. The last rows are the published model by maximum
likelihood, in NumPy and SciPy alone.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.interpolate import CubicSpline

import mmodels_pymc as mm
from validation.harness import Row, fit, in_parallel
from validation.other_packages import folder

LONDON = mm.Model(temporal="rw2", terms=[mm.Seasonal(7), mm.Lagged("tmean", lags=21)])
LEAST_RISK, COLD, COLD_RATIO, FRACTION = 18.9, -3.0, 1.81, 0.176
DENGUE = mm.Model(
    "bym2",
    "none",
    "none",
    family="negative-binomial",
    terms=[mm.Group("year"), mm.Seasonal(12), mm.Lagged("tmin", [1]), mm.Lagged("pdsi", [1])],
)
DENGUE_COEFFICIENTS = {"tmin": 0.102, "pdsi": 0.069}


def london_table(data: Path) -> pd.DataFrame:
    """The study's table. It has no population, so every day expects the mean count."""
    table = pd.read_csv(data / "london_temperature" / "counts.csv")
    return table.assign(expected=table["observed"].mean())


def dengue_table(data: Path) -> pd.DataFrame:
    """The study's table, with a column of years."""
    table = pd.read_csv(data / "dengue_ms" / "counts.csv")
    return table.assign(year=table["time"].str[:4].astype(int))


def _regression(
    x: np.ndarray, y: np.ndarray, offset: np.ndarray | float = 0, is_poisson: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a Poisson or negative binomial regression, and their covariance."""

    def loss(log_size: float, mean: np.ndarray) -> float:
        size = np.exp(log_size)
        return -stats.nbinom.logpmf(y, size, size / (size + mean)).sum()

    eta, size = np.log(y + 1), np.inf if is_poisson else 1.0
    for _ in range(500):
        mean = np.exp(eta)
        weighted = x.T * (mean / (1 + mean / size))
        beta = np.linalg.solve(weighted @ x, weighted @ (eta - offset + y / mean - 1))
        step = x @ beta + offset - eta
        if abs(step).max() < 1e-5:
            return beta, np.linalg.inv(weighted @ x)
        eta = eta + step / max(abs(step).max(), 2)  # Whole steps can cycle.
        if not is_poisson:
            size = np.exp(optimize.minimize_scalar(loss, bounds=(-3, 3), args=(np.exp(eta),)).x)
    raise RuntimeError("Fisher scoring did not converge.")


def _natural_splines(knots: np.ndarray) -> CubicSpline:
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def _trend(n_days: int, df: int) -> np.ndarray:
    """A natural spline in time with `df` a year, as columns that sum to 1."""
    knots = np.linspace(0, n_days, round(df * n_days / 365.25) + 1)
    return _natural_splines(knots)(np.arange(n_days))


def _london_by_likelihood(table: pd.DataFrame, df: int) -> Row:
    """Natural splines with three inner knots in each of temperature and lag, and `df` a year."""
    x, day, lags = table["tmean"].to_numpy(), np.arange(21, len(table)), np.arange(22)
    in_value = _natural_splines(np.percentile(x, [0, 10, 75, 90, 100]))
    in_lag = _natural_splines(np.r_[0, np.exp(np.arange(1, 4) * (1 + np.log(21)) / 4 - 1), 21])

    def cross_basis(history: np.ndarray) -> np.ndarray:
        products = np.einsum("tlj,lk->tjk", in_value(history)[..., 1:], in_lag(lags))
        return products.reshape(len(history), -1)

    weather, grid = cross_basis(x[day[:, None] - lags]), np.arange(COLD, x.max(), 0.1)
    others = np.c_[_trend(len(x), df)[day], np.eye(7)[day % 7, 1:]]
    beta, covariance = _regression(np.c_[weather, others], table["observed"].to_numpy()[day])
    lasting, n = cross_basis(np.tile(grid[:, None], len(lags))), weather.shape[1]
    curve, baseline = lasting @ beta[:n], np.exp(others @ beta[n:])
    cold, row = lasting[0] - lasting[curve.argmin()], Row(f"Their model, {df} df a year")
    row.beside("Least risk, °C", grid[curve.argmin()], LEAST_RISK, form=".1f")
    row.beside("Risk at −3 °C", ratio := np.exp(cold @ beta[:n]), COLD_RATIO, form=".2f")
    row.cells["Its sd"] = f"{ratio * np.sqrt(cold @ covariance[:n, :n] @ cold):.2f}"
    fraction = 1 - np.exp(curve.min()) * baseline.sum() / (baseline @ np.exp(weather @ beta[:n]))
    row.beside("Attributable fraction", fraction, FRACTION, form=".3f")
    return row


def _london_fit(name: str, model: mm.Model, table: pd.DataFrame, is_held: bool) -> Row:
    """The temperature of least risk, the risk in the cold, and the attributable fraction."""
    result = fit(model, mm.read_data(table))
    row, curve = Row(name), result.effect("tmean")
    least = curve["reference"].iloc[0]
    row.beside("Least risk, °C", least, LEAST_RISK, 1.5 if is_held else None, ".1f")
    ratio, sd = (np.interp(COLD, curve["tmean"], curve[x]) for x in ("mean", "sd"))
    row.beside("Risk at −3 °C", ratio, COLD_RATIO, 2 * sd if is_held else None, ".2f")
    row.cells["Its sd"] = f"{sd:.2f}"
    fraction = result.estimate("attributable-fraction", [], given={"tmean": least}).table()
    mean, sd = fraction["mean"].item(), fraction["sd"].item()
    row.beside("Attributable fraction", mean, FRACTION, 2 * sd if is_held else None, ".3f")
    row.beside("The fraction's sd", sd, 0.017, form=".3f")
    row.diagnose(result)
    return row


def london() -> dict[str, list[Row]]:
    """Our lagged term beside the published spline of time, and beside an RW2."""
    table = london_table(folder("london_temperature").parent)
    trend = pd.DataFrame(_trend(len(table), 8)[:, 1:]).add_prefix("trend_")
    as_published = replace(LONDON, temporal="none", covariates=list(trend))
    cases = [
        ("Their spline of time, weekdays and `Lagged`", as_published, table.join(trend), True),
        ("RW2, weekdays and `Lagged`", LONDON, table, False),
    ]
    independent = (_london_by_likelihood(table, df) for df in (8, 12, 16))
    return {"london": [*in_parallel(_london_fit, cases), *independent]}


def _dengue_by_likelihood(name: str, table: pd.DataFrame) -> Row:
    """Fixed effects of the areas, the years, and the months in each mesoregion."""
    names = [*DENGUE_COEFFICIENTS]
    table = table.assign(**table.groupby("area")[names].shift()).dropna()
    months = table["time"].str[5:] + table["mesoregion"].astype(str)
    first = table["area"] == table.groupby("mesoregion")["area"].transform("min")
    areas = pd.get_dummies(table["area"].mask(first))
    years = pd.get_dummies(table["year"], drop_first=True)
    x = np.c_[table[names], pd.get_dummies(months), areas, years].astype(float)
    counts, offset = table["observed"].to_numpy(), np.log(table["population"].to_numpy())
    (beta, covariance), row = _regression(x, counts, offset, is_poisson=False), Row(name)
    for n, (column, published) in enumerate(DENGUE_COEFFICIENTS.items()):
        row.beside(column, beta[n], published, form=".3f")
        row.cells[f"sd of {column}"] = f"{covariance[n, n] ** 0.5:.3f}"
    return row


def _dengue_fit(name: str, table: pd.DataFrame, is_held: bool) -> Row:
    """The coefficients of last month's least temperature and drought index."""
    result = fit(DENGUE, mm.read_data(table, folder("dengue_ms") / "neighbours.csv"))
    row, summary = Row(name), result.summary()
    for column, published in DENGUE_COEFFICIENTS.items():
        mean, sd = summary.set_index("parameter").loc[f"beta[{column}:lag 1]", ["mean", "sd"]]
        row.beside(column, mean, published, 2 * sd if is_held else None, ".3f")
        row.cells[f"sd of {column}"] = f"{sd:.3f}"
    row.diagnose(result)
    return row


def dengue() -> dict[str, list[Row]]:
    """The study with the first month's lags at 0, as the published fit had them, and as they were.

    Its script drops the year 2000 before it makes the lags, and INLA reads a missing one as 0.
    """
    table = dengue_table(folder("dengue_ms").parent)
    as_published = table.copy()
    as_published.loc[table["time"] == "2000-12", [*DENGUE_COEFFICIENTS]] = 0
    cases = [("First lags of 0", as_published, True), ("The true first lags", table, False)]
    independent = (_dengue_by_likelihood(f"{x}; their model", own) for x, own, _ in cases)
    return {"dengue": [*in_parallel(_dengue_fit, cases), *independent]}
