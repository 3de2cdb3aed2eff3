"""Sicily's smoking ban (Lopez Bernal, Cummins and Gasparrini 2017), from a third party's rerun.

The reference is a Poisson regression on a linear trend and the ban, by maximum likelihood.
"""

import mmodels_pymc as mm
from validation.harness import Row, fit
from validation.other_packages import folder

RATIO, LOWER, UPPER, AVERTED = 0.894, 0.865, 0.925, 2329
STANDARD_ERROR = (UPPER - LOWER) / (2 * 1.96)


def sicily() -> dict[str, list[Row]]:
    """The rate ratio of the ban, and the admissions that it averted."""
    data = mm.read_data(folder("sicily") / "counts.csv", rates=True)
    result = fit(mm.Model("none", "linear", "none", covariates=["ban"]), data)
    row = Row("A linear trend and the ban")
    (ratio,) = result.rate_ratios().to_dict("records")
    row.beside("Rate ratio", ratio["mean"], RATIO, STANDARD_ERROR / 2, ".3f")
    row.beside("Lower limit", ratio["lower"], LOWER, form=".3f")
    row.beside("Upper limit", ratio["upper"], UPPER, form=".3f")
    attributable = result.estimate("attributable", [], given={"ban": 0}).table()
    row.beside("Admissions averted", -attributable["mean"].item(), AVERTED, AVERTED / 10, ",.0f")
    row.diagnose(result)
    return {"sicily": [row]}
