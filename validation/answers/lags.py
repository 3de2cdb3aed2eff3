"""The answers about a lagged exposure, against simulated surfaces that no spline of ours holds.

python -m validation.answers.lags
"""

import sys
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.answers.features import feature_study, score_rows
from validation.answers.scoring import coverage
from validation.answers.truths import SAMPLING
from validation.harness import conclude

N_DATA_SETS, N_DAYS, LONGEST, REFERENCE = 20, 1461, 14, 18
LAGS = np.arange(LONGEST + 1)
# The true f(x, l) at all the `LAGS`, which are its last axis. It is 0 at the `REFERENCE`.
type Surface = Callable[[np.ndarray], np.ndarray]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


def heat_and_cold(x: np.ndarray) -> np.ndarray:
    """Heat acts within days, and cold most after three and for two weeks."""
    heat, cold = (np.maximum(sign * (x - REFERENCE), 0) ** 2 for sign in (1, -1))
    quickly, slowly = _shares(np.exp(-LAGS / 1.5)), _shares(LAGS * np.exp(-LAGS / 3))
    return 0.005 * heat * quickly + 0.001 * cold * slowly


def delayed(x: np.ndarray) -> np.ndarray:
    """A straight effect that is greatest after a week."""
    return 0.02 * (x - REFERENCE) * _shares(np.exp(-((LAGS - 7) ** 2) / 18))


CURVED, STRAIGHT = (mm.Lagged("temperature", LONGEST, linear=x) for x in (False, True))
# Each truth, and the term that is fitted to it.
TRUTHS: dict[str, tuple[Surface, mm.Lagged]] = {
    "Quick heat and slow cold": (heat_and_cold, CURVED),
    "A straight effect after a week": (delayed, STRAIGHT),
    "No effect": (lambda x: 0 * x * LAGS, CURVED),
    "A straight effect at lag 2 of 6": (
        lambda x: 0.01 * (x - REFERENCE) * (LAGS == 2),
        replace(STRAIGHT, lags=6),
    ),
}


def simulated_days(
    surface: Surface, rng: np.random.Generator, n_days: int = N_DAYS, size: float = 100
) -> pd.DataFrame:
    """Daily temperatures and counts, after `LONGEST` days without counts.

    `mean` has the true means, and `at_reference` those with the temperature at the `REFERENCE`.
    The baseline is a random walk with weekdays.
    """
    day = np.arange(LONGEST + n_days)
    weather = np.convolve(rng.normal(0, 1.8, len(day) + 39), 0.8 ** np.arange(40), "valid")
    x = 12 - 7 * np.cos(2 * np.pi * day / 365.25) + weather
    history = pd.DataFrame({lag: pd.Series(x).shift(lag) for lag in LAGS}).to_numpy()
    baseline = size * np.exp(rng.normal(0, 0.002, len(day)).cumsum() + 0.03 * (day % 7 > 4))
    mean = baseline * np.exp(surface(history).sum(axis=1))
    dates = pd.date_range(end="2023-12-31", periods=len(day))
    table = pd.DataFrame({"time": dates, "year": dates.year, "expected": size, "temperature": x})
    counts = np.where(day < LONGEST, np.nan, rng.poisson(np.nan_to_num(mean)))
    return table.assign(observed=counts, mean=mean, at_reference=baseline)


def lag_answers(name: str, number: int) -> pd.DataFrame:
    """A row for each answer about one data set of a truth, with its score."""
    surface, term = TRUTHS[name]
    days = simulated_days(surface, np.random.default_rng([zlib.crc32(name.encode()), number]))
    days = days.iloc[LONGEST - term.lags :]  # Earlier days would be predicted, as a fifth year.
    model = mm.Model(terms=[mm.Seasonal(7), term])
    scores, counted = {}, days.dropna().assign(all="all")
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(
            mm.read_data(days.drop(columns=["mean", "at_reference"])), number, **SAMPLING
        )
        for group, by in (("Attributable fraction", []), ("By year", ["year"])):
            sums = counted.groupby(["all", *by])[["mean", "at_reference"]].sum()
            table = fit.estimate(
                "attributable-fraction", by, given={"temperature": REFERENCE}
            ).table()
            scores[group] = coverage(table, 1 - sums["at_reference"] / sums["mean"])
        for group, effect in (("Curve", "temperature"), ("Surface", "temperature:lag")):
            table = fit.effect(effect, reference=REFERENCE).query("temperature != @REFERENCE")
            x = table["temperature"].unique()
            truth = pd.DataFrame(surface(x[:, None]), pd.Index(x, name="temperature")).loc[
                :, : term.lags
            ]
            truth = (
                truth.rename_axis(columns="lag").stack() if "lag" in table else truth.sum(axis=1)
            )
            scores[group] = coverage(table, np.exp(truth))
    return score_rows(scores, name, number)


def lag_study() -> list[str]:
    """Run the study, publish its table, and return what missed."""
    return feature_study("lags", lag_answers, TRUTHS, N_DATA_SETS)


if __name__ == "__main__":
    from validation.answers import lags  # Workers find the functions under the module's own name.

    sys.exit(conclude(lags.lag_study()))
