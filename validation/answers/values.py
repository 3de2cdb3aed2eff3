"""The answers about values, on default priors, against simulated truths.

python -m validation.answers.values
"""

import sys
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.special import expit

import mmodels_pymc as mm
from validation.answers.features import feature_study, score_rows
from validation.answers.scoring import coverage, rank_coverage, true_discoveries
from validation.answers.truths import SAMPLING
from validation.harness import conclude

N_DATA_SETS, N_AREAS, YEARS = 20, 24, range(2018, 2024)
# Each truth's link, and whether its variances are known.
TRUTHS = {
    "Amounts of either sign, with known variances": ("identity", True),
    "Proportions, with known variances": ("logit", True),
    "Amounts of either sign, with a residual": ("identity", False),
}


def simulated_values(link: str, known: bool, rng: np.random.Generator) -> pd.DataFrame:
    """Areas' effects, a common walk and each area's own, in `true`. Some `y` are missing."""
    index = pd.MultiIndex.from_product([[f"A{n:02}" for n in range(N_AREAS)], YEARS])
    cells, shape = index.to_frame(index=False, name=["area", "time"]), (N_AREAS, len(YEARS))
    walks = (rng.normal(0, 0.1, shape) + rng.normal(0, 0.1, len(YEARS))).cumsum(axis=1)
    eta = (rng.normal(0, 0.4, (N_AREAS, 1)) + walks - walks.mean(axis=1, keepdims=True)).ravel()
    people = rng.lognormal(9, 0.8, N_AREAS).round().repeat(len(YEARS))
    sd = 20 / np.sqrt(people) if known else 0.2
    both = np.array([eta, rng.normal(eta, sd)])
    true, y = expit(both - 1) if link == "logit" else 3000 * both - 500
    errors = sd * (y * (1 - y) if link == "logit" else 3000)
    y[rng.uniform(size=len(y)) < 0.1] = np.nan
    return cells.assign(population=people, y=y, se=errors, true=true)


def _mean(cells: pd.DataFrame, *by: str) -> pd.Series:
    """The true values' mean, weighted by population."""
    sums = cells.assign(total=cells["true"] * cells["population"], all="all").groupby(list(by))
    return sums["total"].sum() / sums["population"].sum()


def value_answers(name: str, number: int) -> pd.DataFrame:
    """A row for each answer about one data set of a truth, with its score."""
    (link, known), rng = TRUTHS[name], np.random.default_rng([zlib.crc32(name.encode()), number])
    cells, is_additive = simulated_values(link, known, rng), link == "identity"
    data = mm.read_data(
        cells.drop(columns="true"), value="y", standard_error="se" if known else None
    )
    compare = np.subtract if is_additive else np.divide
    each, areas = _mean(cells, "area", "time"), _mean(cells, "area")
    series = each.unstack() if is_additive else np.log(each.unstack())
    slopes = pd.Series(np.polyfit(YEARS, series.T, 1)[0], series.index)
    usual = _mean(cells.dropna(), "all").item()
    with warnings.catch_warnings(action="ignore"):
        fit = mm.Model("iid", family=mm.Gaussian(link=link)).fit(data, number, **SAMPLING)
        by_area = fit.estimate("value", "area")
        scores = {
            "Values": coverage(fit.risks(), each),
            "By year": coverage(fit.aggregate("time"), _mean(cells, "time")),
            "Contrasts": coverage(fit.change(2018, 2023), compare(each[:, 2023], each[:, 2018])),
            "Relative": coverage(
                by_area.relative().table(), compare(areas, _mean(cells, "all").item())
            ),
            "Trends": coverage(by_area.trend().table(), slopes if is_additive else np.exp(slopes)),
            "Ranks": rank_coverage(by_area.ranks(3), pd.concat({"all": areas}, names=["all"])),
            "Hot spots": true_discoveries(fit.hotspots(), each > usual),
        }
    return score_rows(scores, name, number)


def value_study() -> list[str]:
    """Run the study, publish its table, and return what missed."""
    return feature_study("values", value_answers, TRUTHS, N_DATA_SETS)


if __name__ == "__main__":
    from validation.answers import values  # Workers find the functions under the module's own name.

    sys.exit(conclude(values.value_study()))
