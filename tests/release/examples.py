"""Small simulated studies, with models of every kind that release 9af8c8a had."""

import geopandas
import numpy as np
import pandas as pd
import shapely

import mmodels_pymc as mm

AREAS = [f"A{n:02}" for n in range(12)]
SHORT = {"chains": 2, "draws": 40, "tune": 100}
COMMANDS = []


def squares():
    boxes = [shapely.box(n % 4, n // 4, n % 4 + 1, n // 4 + 1) for n in range(12)]
    return geopandas.GeoDataFrame({"name": AREAS}, geometry=boxes, crs=3857)


def counts(periods=4, outcomes=("a", "b")):
    rng = np.random.default_rng(1)
    axes = {"area": AREAS, "time": range(2001, 2001 + periods), "outcome": outcomes}
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    area = table["area"].map(AREAS.index)
    table["population"] = 5000 + 700 * area
    table["expected"] = table["population"] / 400
    table["x"] = np.sin(3 * area + table["time"]).round(3)
    table["kind"] = np.array(["city", "town", "village"])[area % 3]
    noise = rng.normal(0, 0.2, len(table))
    risk = np.exp(0.3 * np.cos(area / 2) + 0.2 * table["x"] + noise)
    return table.assign(observed=rng.poisson(table["expected"] * risk))


def with_gaps(table):
    observed = table["observed"].astype(str).mask(table["observed"] < 10, "1-9")
    return table.assign(observed=observed.mask(table.index.isin([5, 40]), ""))


def in_strata(table):
    young = table.assign(age="young", observed=table["observed"] // 3)
    old = table.assign(age="old", population=9000 - table["population"] // 2)
    return pd.concat([young, old]).drop(columns="expected")


def with_future(table):
    return table.assign(observed=table["observed"].where(table["time"] <= 2005))


def studies():
    """Each study's model, table and options for reading."""
    by_outcome = mm.Covariates(["x", "kind"], by_outcome=True)
    dispersed = mm.NegativeBinomial(covariates=["x"])
    single = counts(1, ["a"]).drop(columns=["time", "outcome"])
    return {
        "default": (mm.Model(), counts(), {}),
        "covariates": (mm.Model("lcar", "rw1", "IV", covariates=by_outcome), counts(), {}),
        "bym": (mm.Model("bym", "iid", "I", mm.Fixed(1)), counts(), {}),
        "gaps": (mm.Model("bym2", "linear", "none", family=dispersed), with_gaps(counts()), {}),
        "lag": (mm.Model("iid", family="normal-poisson", spatial_lag=True), single, {}),
        "rates": (
            mm.Model("pcar", "none", "linear", covariates=["x"], family="negative-binomial"),
            in_strata(counts(3, ["a"])),
            {"rates": True, "strata": ["age"]},
        ),
        "future": (mm.Model("icar", "rw2", "II"), with_future(counts(7, ["a"])), {}),
        "shared": (mm.Model(mm.ICAR(rank=1), "rw1", "III", intercept="shared"), counts(), {}),
    }


def questions(name):
    """This release had no tables beyond those that `surface.tables` asks of every fit."""
    return []


def specifications():
    """Models that between them set every option, by the study whose data they meet."""
    half, pc, normal = mm.Prior("HalfNormal", sigma=2), mm.PC(1, 0.01), mm.Prior("Normal", sigma=3)
    mixed = {"centre": False, "mixing": mm.Prior("Beta", alpha=2, beta=2), "shared_mixing": True}
    covariates = mm.Covariates(
        ["x", "kind"],
        by_outcome=True,
        prior=mm.Prior("Normal", sigma=2, on="standardised"),
        priors={"kind": normal},
        categorical=["kind"],
        spatial_plus={"x": 2},
    )
    precision = mm.Prior("Gamma", alpha=1, beta=0.01, on="precision")
    models = [
        *(model for model, _, _ in studies().values()),
        mm.Model("none", "none", "none"),
        mm.Model("icar", "rw1", "II"),
        mm.Model(temporal="none", interaction="none", effects="fixed"),
        mm.Model(mm.ICAR(scale=True, sigma=pc), mm.RW1(scale=True, rank=1), effects=mm.Fixed(2)),
        mm.Model(mm.IID(centre=True, effects="fixed"), mm.IID(sigma=half), effects=mm.Random(pc)),
        mm.Model(mm.PCAR(**mixed), mm.RW2(slope=normal, scale=True), effects=mm.Wishart(4, 2)),
        mm.Model(mm.LCAR(**mixed), mm.Linear(slope=normal)),
        mm.Model(mm.BYM2(mixing=mm.PC(0.5, 0.5)), effects=mm.Wishart(3, [[2, 1], [1, 2]], True)),
        mm.Model(mm.BYM(sigma=precision, sigma_unstructured=half, scale=True, centre=False)),
        mm.Model(interaction=mm.Interaction("IV", sigma=pc, shared_sigma=True, scale=True)),
        mm.Model(covariates=covariates, intercept=mm.Intercept(shared=True, prior=normal)),
        mm.Model(covariates=mm.Covariates(["x"], spatial_plus=["x"])),
        mm.Model(family=mm.NegativeBinomial(sigma=pc, covariates=["x"], spatial_lag=True)),
        mm.Model(family=mm.NormalPoisson(sigma=half, covariates=["kind"])),
    ]
    return {"default": models}


def write_study(folder):
    """Write a table, its map and a study of two models. Return the study's file."""
    counts().to_csv(folder / "counts.csv", index=False)
    squares().to_file(folder / "map.geojson")
    (folder / "study.toml").write_text(
        '[data]\ncounts = "counts.csv"\nmap = "map.geojson"\n'
        '[model]\ntemporal = "none"\ninteraction = "none"\n'
        "[sampling]\nseed = 3\nchains = 2\ndraws = 40\ntune = 100\ntarget_accept = 0.85\n"
        '[grid]\nspatial = ["iid", {kind = "icar", scale = true}]\ncovariates = [["x"]]\n'
    )
    return folder / "study.toml"
