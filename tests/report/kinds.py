"""A cheap fit of each kind that a report treats in its own way. All data are simulated."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from tests.conftest import ROOT
from tests.support.new_fits import grid, suppressed

N_AREAS, YEARS, AGES = 30, range(2016, 2022), ["0-24", "25-49", "50-69", "70-84", "85+"]
# The first area is high and rising. The last few have names that must stay text.
HIGH, NAME = "D01", "Ávila Norte"
AWKWARD = ["</script><i>", '=1+1,"x"', "<img src=x onerror=alert(1)>", "@home"]
TITLE, DESCRIPTION = "Theft & arson in <i>Utopia</i>", "Reports to the police, </p><i>simulated."


@cache
def polygons():
    shapes = mm.datasets.simulated().geometry
    middles = shapes.to_crs(3857).centroid
    nearest = middles.distance(middles.iloc[0]).argsort().to_numpy()[:N_AREAS]
    frame = shapes.iloc[nearest].to_frame("geometry").reset_index(drop=True)
    towns = [
        f"{a}{b}"
        for a in ("Ash", "Bel", "Cor", "Dun", "Elm")
        for b in ["ford", "ton", "by", "wick", "field"]
    ]
    codes = [f"D{n + 1:02}" for n in range(N_AREAS)]
    return frame.assign(code=codes, town=[NAME, *towns, *AWKWARD])


def _cells(**axes):
    """A table of all cells with its true `log_risk`, and the positions on each further axis."""
    table, i, t, *others = grid(area=polygons()["code"], time=YEARS, **axes)
    rng = np.random.default_rng(0)
    level, slope = rng.normal(0, 0.25, N_AREAS), rng.normal(0.01, 0.05, N_AREAS)
    level[0], slope[0] = 0.6, 0.15
    return table.assign(log_risk=level[i] + slope[i] * (t - 2.5)), *others


def _counts(size=60.0):
    table, j = _cells(outcome=["bicycle_theft", "arson <i>"])
    table["expected"] = size / (1 + j) * np.resize([1, 0.5, 2], N_AREAS).repeat(2 * len(YEARS))
    means = table["expected"] * np.exp(table.pop("log_risk"))
    return table.assign(observed=np.random.default_rng(1).poisson(means))


def _read(table, **options):
    return mm.read_data(table, polygons(), names="town", **options)


def _fit(data, interaction="II", **options):
    with warnings.catch_warnings(action="ignore"):
        model = mm.Model("iid", "rw1", interaction, effects="independent", **options)
        return model.fit(data, method="laplace", seed=1, chains=2, draws=500, progress=False)


@cache
def plain():
    return _fit(_read(_counts()))


@cache
def with_ages():
    table, a, j = _cells(age=AGES, outcome=["Women", "Men"])
    table["population"] = np.array([9000, 9000, 7000, 3000, 600])[a]
    rates = np.array([0.0005, 0.0015, 0.008, 0.04, 0.15])[a] * (1 + 0.3 * j)
    means = table["population"] * rates * np.exp(0.3 * table.pop("log_risk"))
    table["observed"] = np.random.default_rng(2).poisson(means)
    return _fit(_read(table, age="age"), terms=[mm.Cohort("rw2")])


@cache
def with_suppressed():
    table = _counts(12.0)
    table["observed"] = suppressed(table["observed"], 6)
    table.loc[(table["area"] == "D03") & (table["time"] == YEARS[-1]), "observed"] = None
    return _fit(_read(table))


@cache
def of_values():
    (table,) = _cells()
    table["se"] = np.resize([0.3, 0.5, 0.8], len(table))
    table["y"] = np.random.default_rng(3).normal(5 * table.pop("log_risk") - 1, table["se"])
    return _fit(_read(table, value="y", standard_error="se"))


@cache
def held_out():
    table = _counts().query("outcome == 'bicycle_theft'")
    table.loc[(table["time"] >= 2020) & (table["area"] <= "D08"), "observed"] *= 2
    return _fit(_read(table).hold_out({"time": slice(2020, None)}))


@cache
def without_polygons():
    """It also has a period to forecast."""
    table = _counts().astype({"observed": float})
    table.loc[table["time"] == YEARS[-1], "observed"] = np.nan
    codes = polygons()["code"]
    data = mm.read_data(table, pd.DataFrame({"a": codes[:-1].values, "b": codes[1:].values}))
    fit = _fit(data)
    return replace(fit, data=replace(fit.data, names=tuple(polygons()["town"])))


@cache
def not_converged():
    """Its chains are far too short. It also has no interaction."""
    with warnings.catch_warnings(action="ignore"):
        model = mm.Model("iid", "rw1", "none")
        return model.fit(_read(_counts()), seed=1, chains=2, draws=50, tune=100, progress=False)


KINDS = {
    "plain": plain,
    "ages": with_ages,
    "suppressed": with_suppressed,
    "values": of_values,
    "held-out": held_out,
    "no-polygons": without_polygons,
    "not-converged": not_converged,
}


def _saved(name):
    return cache(lambda: mm.load(ROOT / "tests" / "saved" / f"{name}.nc"))


# Fits that earlier versions saved, each with something that those above lack.
SAVED = {
    "a cell with no estimate": _saved("format_1"),
    "one area": _saved("format_2_ages"),
    "one period of a binomial": _saved("format_2_one_period"),
    "under-reported": _saved("format_2_terms"),
}


def added_to(fit):
    """The further estimates of the report with ages."""
    rate = fit.estimate("risk", standard="esp2013")
    return {
        "Life expectancy": fit.estimate("life-expectancy"),
        "Men against women": rate.contrast("outcome", "Men", "Women", scale="difference"),
        "Change per year": rate.trend(),
        "Deaths": fit.estimate("cases", by="area"),
    }


def write_report(kind, path):
    fit = (KINDS | SAVED)[kind]()
    if kind == "ages":
        fit.report(path, title="Deaths in Utopia", estimates=added_to(fit))
    elif kind == "plain":
        fit.report(path, title=TITLE, description=DESCRIPTION)
    else:
        fit.report(path)
