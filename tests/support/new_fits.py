"""Four short fits that between them have every newer term and family. Each is saved and loaded."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.special import expit

import mmodels_pymc as mm
from tests.conftest import quick

AREAS, AGES = [f"A{n}" for n in range(9)], ["0-19", "20-39", "40-59", "60+"]
SQUARES = geopandas.GeoDataFrame(
    {"code": AREAS, "region": list("nnnmmmsss")},
    geometry=[shapely.box(n % 3, n // 3, n % 3 + 1, n // 3 + 1) for n in range(9)],
    crs=3857,
)
MONTHS = pd.period_range("2019-04", "2021-05", freq="M")


def grid(**axes):
    """A table of all the cells, and the positions of each one's labels."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return index.to_frame(index=False), *np.indices(index.levshape).reshape(len(axes), -1)


def loaded(model, data):
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        quick(model, data, draws=100, tune=100, cores=1).save(Path(folder, "fit.nc"))
        return mm.load(Path(folder, "fit.nc"))


def draws(fit, name):
    """A variable as (sample, ...)."""
    values = fit.tree["posterior"][name].to_numpy().astype(float)
    return values.reshape(-1, *values.shape[2:])


def suppressed(counts, below):
    return pd.Series(counts).astype(str).mask(counts < below, f"<{below}")


def step(data):
    import pymc as pm

    return pm.Normal("jump", 0, 0.1) * (np.arange(len(data.periods)) >= 12)[:, None]


@cache
def with_terms():
    """A July peak, a U in km/h, a slope in z, a factor of 2 for town in b, and two empty months."""
    table, i, t, j = grid(area=AREAS, time=MONTHS.astype(str), outcome=["b", "a"])
    rng = np.random.default_rng(0)
    speed, z, town = (
        rng.integers(10, 31, len(t)),
        rng.normal(5, 2, len(t)),
        rng.random(len(t)) < 0.5,
    )
    eta = 0.4 * np.cos(2 * np.pi * (MONTHS.month[t] - 7) / 12) + 0.005 * (speed - 20) ** 2
    eta += (0.1 + 0.02 * (i - 4)) * (z - 5) + np.log(2) * town * (j == 0) + 0.2 * (i < 3)
    table["observed"] = np.where(t < 24, rng.poisson(50 * np.exp(eta)), np.nan)
    table = table.assign(**{"km/h": speed}, z=z, town=town.astype(int), expected=50.0)
    terms = [mm.Seasonal(12), mm.Smooth("km/h", segments=5), mm.Group("region"), mm.Varying("z")]
    terms += [mm.Varying("z", "time", structure="iid"), mm.Custom("step", step)]
    model = mm.Model("none", "linear", "none", covariates={"b": ["town"]}, terms=terms)
    return loaded(model, mm.read_data(table, SQUARES))


@cache
def with_ages():
    """Proportions that rise with age. A0 is old and ordinary, and A8 is young and high."""
    table, i, t, a, j = grid(area=AREAS, time=[2001, 2002, 2003], age=AGES, outcome=["b", "a"])
    rng = np.random.default_rng(1)
    table["n"] = np.where(((i == 0) & (a == 3)) | ((i == 8) & (a == 0)), 3000, 300)
    table["x"] = rng.normal(size=len(t))
    chance = expit(-3.5 + 0.8 * a + 0.5 * (i == 8) + 0.2 * table["x"] - 0.3 * j)
    table["observed"] = suppressed(rng.binomial(table["n"], chance), 5)
    table.loc[(i == 4) & (t == 2) & (a == 1), "observed"] = None
    terms = [mm.Interaction("I", between=("area", "age"), correlated=True)]
    model = mm.Model("iid", family="beta-binomial", covariates="x", terms=terms)
    return loaded(model, mm.read_data(table, SQUARES, age="age", trials="n"))


@cache
def with_missed_cases():
    """Half are recorded, a fifth of the counts are extra zeros, and the last year is empty."""
    table, i, t, _ = grid(area=AREAS, time=range(2001, 2008), outcome=["b", "a"])
    rng = np.random.default_rng(2)
    table = table.assign(x=rng.normal(size=len(t)), w=rng.normal(size=9)[i], expected=20.0)
    counts = rng.poisson(40 * np.exp(0.2 * table["x"]) * expit(0.5 * table["w"]))
    counts *= rng.random(len(t)) > 0.2
    table["observed"] = pd.Series(counts).astype(str).mask((counts > 0) & (counts < 14), "1-13")
    table.loc[t == 6, "observed"] = None
    prior = mm.Prior("Normal", mu=0, sigma=0.2)
    family = mm.UnderReported(mm.ZeroInflated(covariates=["x"]), covariates=["w"], intercept=prior)
    return loaded(mm.Model("iid", covariates="x", family=family), mm.read_data(table, SQUARES))


@cache
def of_one_area():
    """Four outcomes with one trend, in six years."""
    table, t, a, _ = grid(time=range(2001, 2007), age=AGES, outcome=list("abcd"))
    cases = np.random.default_rng(3).poisson(200 * np.exp(0.5 * a + 0.3 * np.sin(t)))
    data = mm.read_data(table.assign(observed=cases, population=1e5), age="age")
    interaction = mm.Interaction("I", between=("age", "time"))
    return loaded(mm.Model(interaction=interaction, effects="shrunk"), data)
