"""Cohorts in Belgium, a shared component in West Yorkshire, and three cancers in Spain.

Belgium's cohorts have no curvature, and West Yorkshire's priors are not ours. So each has a
simulation on its own cells beside it, whose counts come from NumPy alone.
"""

import numpy as np
import pandas as pd
from scipy import stats

import mmodels_pymc as mm
from validation.harness import Row, fit
from validation.other_packages import folder

# σ is all but fixed at 10, so that the priors hardly smooth, as in maximum likelihood.
FIXED_SIGMA = mm.Prior("Uniform", lower=10, upper=10.01)
UNSMOOTHED = mm.Model(
    "none",
    mm.RW2(sigma=FIXED_SIGMA),
    "none",
    age=mm.RW2(sigma=FIXED_SIGMA),
    terms=[mm.Cohort(sigma=FIXED_SIGMA)],
)
COHORTS = mm.Model("none", "rw2", "none", age="rw2", terms=[mm.Cohort()])
SHARED_COMPONENT = mm.Model(mm.BYM2(effects="independent"), terms=[mm.ICAR(rank=1, name="shared")])

# The vignette of the R package apc: the periods' second differences, with standard errors.
BELGIUM_BENDS, BELGIUM_DEVIANCE = ((-0.065, 0.067), (0.064, 0.062)), 20.2
# The GeoBUGS manual: each median, with its 95% limits.
WEST_YORKSHIRE = {
    "δ²": (0.70, 0.28, 2.02),
    "Shared fraction, oral": (0.78, 0.18, 0.98),
    "Shared fraction, lung": (0.88, 0.11, 0.99),
}
# The workshop of the authors of bigDM.
SPAIN_CORRELATIONS, SPAIN_VARIANCES = (0.646, 0.347, 0.463), (0.0759, 0.0333, 0.0866)
SPAIN_DIC = 79_475
LEVEL = 0.99  # Of the intervals that must hold a simulation's few true values.


def _draws(result: mm.Fit, name: str) -> np.ndarray:
    """A variable's draws, with the chains joined on the first axis."""
    return np.concatenate(result.tree["posterior"][name].to_numpy()).astype(float)


def _holds_truth(row: Row, label: str, draws: np.ndarray, truth: float) -> None:
    """Add a median with the true value in brackets, which its interval must hold."""
    lower, median, upper = np.quantile(draws, [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2])
    row.require(label, f"{median:.2f} ({truth:.2f})", lower <= truth <= upper)


def _belgian_table() -> pd.DataFrame:
    """Women's deaths from lung cancer, in 11 age groups and 4 periods."""
    return pd.read_csv(folder("belgium_lung") / "counts.csv")


def belgium() -> Row:
    """The second differences of the periods, which no drift changes, and the deviance."""
    data = mm.read_data(_belgian_table(), age="age")
    result, row = fit(UNSMOOTHED, data), Row("Belgium, with wide priors")
    bends = np.diff(_draws(result, "temporal")[..., 0], 2).mean(axis=0)
    for label, ours, (published, error) in zip(("1965", "1970"), bends, BELGIUM_BENDS, strict=True):
        row.beside(f"Second difference, {label}", ours, published, error / 2, ".3f")
    fitted = data.offset * np.exp(_draws(result, "log_risk")).mean(axis=0)
    gaps = (stats.poisson.logpmf(data.observed, mean) for mean in (data.observed, fitted))
    row.beside("Deviance", 2 * np.subtract(*gaps).sum(), BELGIUM_DEVIANCE, form=".1f")
    row.diagnose(result)
    return row


def curved_cohorts() -> Row:
    """Belgium's cells with ten times the people, and a risk that peaks in the cohort of 1915."""
    table, rng = _belgian_table(), np.random.default_rng(0)
    age = table["age"].str[:2].astype(int) + 2.5
    born = table["time"] - age

    def curve(year: np.ndarray) -> np.ndarray:
        return 0.5 * np.exp(-(((year - 1915) / 15) ** 2))

    rate = np.exp(-9.5 + 0.08 * (age - 50) + 0.01 * (table["time"] - 1960) + curve(born))
    table["population"] *= 10
    table["observed"] = rng.poisson(table["population"] * rate)
    result = fit(COHORTS, mm.read_data(table, age="age"))
    years, row = result.effect("cohort")["cohort"].to_numpy(), Row("Simulated, with a peak")
    truth = curve(years) - np.polyval(np.polyfit(years, curve(years), 1), years)
    draws, peak = _draws(result, "cohort")[..., 0], truth.argmax()
    _holds_truth(row, "Log-ratio at the peak", draws[:, peak], truth[peak])
    correlation = np.corrcoef(draws.mean(axis=0), truth)[0, 1]
    row.require("Correlation with the true curve", f"{correlation:.3f}", correlation > 0.95)
    row.diagnose(result)
    return row


def _west_yorkshire_tables() -> list[pd.DataFrame]:
    """Oral and lung cancer in 126 wards, and the pairs of neighbours."""
    return [pd.read_csv(folder("west_yorkshire") / x) for x in ("counts.csv", "neighbours.csv")]


def _shared_quantities(result: mm.Fit) -> list[np.ndarray]:
    """The draws of δ², which is the ratio of the two loadings, and of the shared fractions."""
    loadings = _draws(result, "sigma_shared")
    fractions = result.tree["posterior"]["variability"].sel(term="shared").to_numpy()
    return [loadings[:, 0] / loadings[:, 1], *np.concatenate(fractions).T]


def west_yorkshire() -> Row:
    """The medians, which need only lie in the published intervals."""
    result = fit(SHARED_COMPONENT, mm.read_data(*_west_yorkshire_tables()))
    assert result.data.outcomes == ("oral", "lung")
    row = Row("West Yorkshire")
    for label, draws in zip(WEST_YORKSHIRE, _shared_quantities(result), strict=True):
        ours, (median, lower, upper) = np.median(draws), WEST_YORKSHIRE[label]
        text = f"{ours:.2f} ({median:.2f}; {lower:.2f} to {upper:.2f})"
        row.require(label, text, lower <= ours <= upper)
    row.diagnose(result)
    return row


def simulated_component() -> Row:
    """West Yorkshire's wards with ten times the cases: a smooth shared map, and iid own ones."""
    (table, pairs), rng = _west_yorkshire_tables(), np.random.default_rng(0)
    links = mm.read_data(table, pairs).neighbours.adjacency.toarray()
    values, vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
    smooth = vectors[:, 1:] @ (rng.normal(size=len(links) - 1) / np.sqrt(values[1:]))
    shared = np.outer(smooth / smooth.std(), [0.2, 0.4])
    own = rng.normal(size=shared.shape) * [0.2, 0.1]
    table["expected"] *= 10
    table["observed"] = rng.poisson(table["expected"] * np.exp(shared + own).ravel())
    result, row = fit(SHARED_COMPONENT, mm.read_data(table, pairs)), Row("Simulated")
    truths = 0.5, *shared.var(axis=0) / (shared.var(axis=0) + own.var(axis=0))
    for each in zip(WEST_YORKSHIRE, _shared_quantities(result), truths, strict=True):
        _holds_truth(row, *each)
    row.diagnose(result)
    return row


def cohorts() -> dict[str, list[Row]]:
    """Belgium, and its simulation."""
    return {"cohorts": [belgium(), curved_cohorts()]}


def shared_component() -> dict[str, list[Row]]:
    """West Yorkshire, and its simulation."""
    return {"shared-component": [west_yorkshire(), simulated_component()]}


def three_cancers() -> dict[str, list[Row]]:
    """The covariance between three cancers in 7,907 municipalities, under the default model."""
    files = (folder("spain") / name for name in ("three_cancers.csv", "neighbours.csv"))
    result, row = fit(mm.Model(), mm.read_data(*files)), Row("Spain, iCAR")
    correlations, sds = (_draws(result, x).T for x in ("spatial_correlation", "sigma_spatial"))
    labels = [f"Correlation {x}" for x in ("1, 2", "1, 3", "2, 3")]
    labels += [f"Variance {x}" for x in "123"]
    published = *SPAIN_CORRELATIONS, *SPAIN_VARIANCES
    for label, draws, value in zip(labels, [*correlations, *sds**2], published, strict=True):
        row.beside(label, draws.mean(), value, draws.std() / 2, "#.3g")
        row.cells[label] += f", sd {draws.std():.2g}"
    row.beside("DIC", result.criteria.dic, SPAIN_DIC, form=",.0f")
    row.diagnose(result)
    return {"three-cancers": [row]}
