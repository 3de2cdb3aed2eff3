"""Do the summaries hold what they state, on simulated truths? python -m validation.summaries

Each truth comes from the dense model's priors, over some periods more than the fit is given.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.data.axes import long_table
from mmodels_pymc.data.subsets import in_periods
from validation.calibration import BRIEF, SCALE, model
from validation.dense import DenseModel
from validation.harness import Row, conclude, in_parallel, publish
from validation.small_maps import wider_study, with_counts

REPLICATES, PERIODS, AHEAD, FDR, INTERVAL = 100, 5, 2, 0.05, 0.95
LEVEL = 0.001  # A share misses if the one stated would give so bad a mean less often than this.
CASES = {
    "iCAR, RW1, II": model("icar", "rw1", mm.Interaction("II", SCALE), mm.Fixed(0.25)),
    "LCAR, AR(1), IV by AR(1); negative binomial": model(
        "lcar",
        BRIEF,
        mm.Interaction("IV", SCALE, time=BRIEF),
        mm.Fixed(0.2),
        family=mm.NegativeBinomial(sigma=SCALE),
    ),
}
HOT_SPOTS, FORECASTS = "False hot spots", ("Forecasts, 1 ahead", "Forecasts, 2 ahead")


def _covered(table: pd.DataFrame, truth: np.ndarray) -> float:
    return float(np.mean((table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"])))


def shares(name: str, replicate: int) -> dict[str, float]:
    """In one study, the share of the hot spots that are false, and of the intervals that cover."""
    whole = wider_study(PERIODS, size=20, grid=(3, 4), empty=(0, AHEAD))
    rng = np.random.default_rng([list(CASES).index(name), replicate])
    truth, counts = DenseModel(CASES[name].resolve(whole), whole).draw(rng)
    data = in_periods(with_counts(whole, counts), slice(PERIODS))
    risk = np.exp(truth["log_risk"]).reshape(whole.shape)[:, :PERIODS]
    cases, future = data.offset * risk, in_periods(whole, slice(PERIODS, None)).to_frame()
    by_period = cases.sum(axis=0) / data.offset.sum(axis=0)
    first, last = data.periods[0], data.periods[-1]
    with warnings.catch_warnings(action="ignore"):
        fit = CASES[name].fit(data, replicate, chains=1, draws=1000, cores=1, progress=False)
        listed = fit.hotspots(FDR).merge(long_table(data, {"truth": risk}))
        forecast = fit.forecast(AHEAD, future)
        return {
            HOT_SPOTS: float((listed["truth"] <= 1).sum() / max(len(listed), 1)),
            "Risks by period": _covered(fit.aggregate("time"), by_period),
            "Cases by area": _covered(fit.aggregate("area", "cases"), cases.sum(axis=1)),
            "Changes by area": _covered(fit.change(first, last), risk[:, -1] / risk[:, 0]),
            "Changes overall": _covered(fit.change(first, last, []), by_period[-1] / by_period[0]),
        } | {
            label: _covered(forecast[forecast["time"] == last + 1 + n], counts[:, PERIODS + n])
            for n, label in enumerate(FORECASTS)
        }


def row_of(name: str, found: pd.DataFrame) -> Row:
    """Judge each mean over the studies. Whole counts make a forecast's interval cover more."""
    row = Row(name)
    for label, own in found.items():
        side = "greater" if label == HOT_SPOTS else "less" if label in FORECASTS else "two-sided"
        test = stats.ttest_1samp(own, FDR if label == HOT_SPOTS else INTERVAL, alternative=side)
        row.require(str(label), f"{own.mean():.1%} ± {100 * own.sem():.1f}", test.pvalue > LEVEL)
    return row


def main() -> int:
    """Run every case, put the table in docs/validation.md, and return the exit status."""
    rows = [
        row_of(name, pd.DataFrame(in_parallel(shares, ((name, n) for n in range(REPLICATES)))))
        for name in CASES
    ]
    return conclude(publish("validation.md", "summaries", rows))


if __name__ == "__main__":
    from validation import summaries  # Workers find the functions under the module's own name.

    sys.exit(summaries.main())
