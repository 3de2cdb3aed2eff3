"""Small simulated studies, with the data, models and tables that release 3495f5b added."""

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from tests.release.examples import AREAS, counts, in_strata, squares, with_gaps

AGES = {"0-39": (0.5, 0.2), "40-64": (0.3, 1.0), "65+": (0.2, 4.0)}  # Share, relative rate.
ABOUT_THREE_IN_FOUR = mm.Prior("Normal", mu=1.1, sigma=0.3)
# Each is run on the first study's fit.
COMMANDS = [
    *(f"table DIR {name}" for name in ("summary", "spatial", "temporal", "interaction", "checks")),
    *(f"table DIR {name}" for name in ("correlations", "variability", "predictions")),
    *(f"table DIR {name}" for name in ("rate_ratios", "marginal-effects")),
    "table DIR residual_autocorrelation",
    "table DIR risks --interval 0.8 --threshold 1.2",
    "table DIR risks --reference period",
    "table DIR effect --name spatial",
    "table DIR aggregate --by kind,time --quantity excess",
    "table DIR change --start 2001 --end 2004 --by area",
    "table DIR ranks --top 3",
    "table DIR hotspots --fdr 0.1 --joint",
    "table DIR surprises --top 5",
    "table DIR forecast --periods 1",
]


def by_age(table):
    """Three age groups, of which the oldest grows, and is larger in later areas."""
    rng, groups = np.random.default_rng(2), []
    ageing = 1 + 0.05 * (table["time"] - 2001) + 0.04 * table["area"].map(AREAS.index)
    for age, (share, rate) in AGES.items():
        people = (table["population"] * share * (ageing if age == "65+" else 1)).round()
        mean = people * rate * (table["observed"] + 1) / table["population"]
        groups.append(table.assign(age=age, population=people, observed=rng.poisson(mean)))
    return pd.concat(groups).drop(columns="expected")


def with_trials(table):
    return table.assign(n=table["observed"] + 12).drop(columns=["expected", "population"])


def with_extra_zeros(table):
    return table.assign(observed=table["observed"].mask(table.index % 7 == 3, 0))


def with_empty_area(table):
    table.loc[table["area"] == "A06", ["observed", "expected", "population"]] = 0
    return table


def by_quarter(table):
    step = table["time"] - 2001
    return table.assign(
        time=[f"{2001 + n // 4}-Q{n % 4 + 1}" for n in step],
        observed=table["observed"] + np.array([6, 2, 0, 3])[step % 4],
    ).drop(columns="x")


def with_gaps_and_future(table):
    table = with_gaps(table)
    return table.assign(observed=table["observed"].where(table["time"] <= 2004, ""))


def studies():
    """Each study's model, table and options for reading, with any `method` of fitting."""
    one, rates = counts(4, ["a"]), {"rates": True}
    reference = pd.DataFrame({"age": ["young", "old"], "rate": [5e-4, 3e-3]})
    crossed = [
        mm.Interaction("III", between=("area", "age")),
        mm.Interaction("II", between=("age", "time")),
    ]
    of_columns = [mm.Smooth("x", segments=6), mm.Group("kind"), mm.Varying("z")]
    missed = mm.UnderReported(covariates=["x"], intercept=ABOUT_THREE_IN_FOUR, sigma=mm.PC(1, 0.01))
    with_z = counts().assign(z=lambda table: np.cos(table.index // 2).round(3))
    return {
        "plain": (mm.Model(covariates=["kind"]), counts(), {}),
        "ages": (mm.Model(covariates=["x"], terms=crossed), by_age(counts()), {"age": "age"}),
        "strata": (mm.Model(), in_strata(counts()), {"strata": ["age"], **rates}),
        "reference": (
            mm.Model("bym2", interaction="none"),
            in_strata(one),
            {"strata": ["age"], "reference_rates": reference, **rates},
        ),
        "binomial": (
            mm.Model(family="binomial", covariates=["x"]),
            with_trials(one),
            {"trials": "n"},
        ),
        "poisson-trials": (
            mm.Model("iid", interaction="none", family="poisson"),
            with_trials(one),
            {"trials": "n"},
        ),
        "under-reported": (mm.Model(family=missed), one.drop(columns="expected"), rates),
        "zero-inflated": (
            mm.Model(interaction="none", family=mm.ZeroInflated(covariates=["x"])),
            with_extra_zeros(one),
            {},
        ),
        "suppressed": (mm.Model(), with_gaps_and_future(counts(6, ["a"])), {}),
        "terms": (mm.Model(interaction="none", terms=of_columns), with_empty_area(with_z), {}),
        "seasons": (
            mm.Model("icar", "ar1", "none", terms=[mm.Seasonal(4)]),
            by_quarter(counts(9, ["a"])),
            {},
        ),
        "laplace": (mm.Model(), one, {"method": "laplace"}),
    }


def questions(name):
    """The calls that give a study's further tables."""
    start, end = ("'2001-Q1'", "'2003-Q1'") if name == "seasons" else (2001, 2004)
    common = [
        *(
            f"aggregate({by}, {quantity!r})"
            for by in ([], ["area"], ["time"], ["kind"])
            for quantity in ("risk", "cases", "excess")
        ),
        *(f"change({start}, {end}{by})" for by in ("", ", []", ", ['kind'], 0.8")),
        *("risks(reference='period')", "ranks(3)", "hotspots()", "hotspots(0.2, interval=0.8)"),
        *("surprises(8)", "effect('spatial')", "effect('temporal')"),
    ]
    ahead = "forecast(1, fit.data.to_frame().query('time == 2004').assign(time=2005))"
    own = {
        "plain": ["hotspots(0.2, joint=True)", "effect('area:time')", "forecast(2)", ahead],
        "ages": [
            *(f"aggregate(['age', 'time'], {x!r})" for x in ("risk", "cases", "excess")),
            *(f"standardised({x!r}, ['time'])" for x in ("esp2013", "us2000", "who2000")),
            "standardised('esp2013')",
            "standardised(pd.Series({'0-39': 5, '40-64': 3, '65+': 2}), ['kind'], 0.8)",
            *("change(2001, 2004, ['age'])", "hotspots(0.2, joint=True)", ahead),
            *("effect('age')", "effect('area:age')", "effect('age:time')"),
        ],
        "strata": ["forecast(1)"],
        "binomial": [ahead],
        "poisson-trials": ["forecast(1)"],
        "under-reported": [
            *("aggregate([], 'unrecorded')", "aggregate(['area'], 'unrecorded')"),
            *("risks(recorded=True)", "effect('reporting')", ahead),
        ],
        "zero-inflated": ["effect('zero')", ahead],
        "suppressed": ["change(2004, 2006)", "forecast(1)"],
        "terms": ["effect('x')", "effect('kind')", "effect('z')"],
        "seasons": ["effect('seasonal')", "forecast(3)"],
        "laplace": ["forecast(2)"],
    }
    return common + own.get(name, [])


def specifications():
    """Models that between them set every new option, by the study whose data they meet."""
    pc, normal = mm.PC(0.5, 0.05), mm.Prior("Normal", sigma=2)
    ar1 = mm.AR1(rho=mm.Prior("Uniform", lower=0, upper=1), stationary=False, centre=True, sigma=pc)
    of_columns = [
        mm.Smooth("x", sigma=pc, shared_sigma=True, segments=8),
        mm.Group("kind", sigma=pc, shared_sigma=True),
        mm.Varying("x", "time", sigma=pc, shared_sigma=True, structure="iid"),
    ]
    crossed = mm.Interaction("IV", between=("area", "age"), space="lcar", age="ar1")
    further = {
        "plain": [
            mm.Model(temporal=ar1, interaction=mm.Interaction("IV", time="ar1", correlated=True)),
            mm.Model(interaction=mm.Interaction("IV", time="rw2", space="lcar")),
            mm.Model(terms=of_columns),
            mm.Model(terms=[mm.Linear(), mm.IID(over="time")]),
            mm.Model(family="zero-inflated-negative-binomial"),
            mm.Model(family=mm.ZeroInflated(mm.NegativeBinomial(sigma=pc), intercept=normal)),
            mm.Model(family=mm.UnderReported("negative-binomial", intercept=normal)),
        ],
        "ages": [
            *(mm.Model(age=age) for age in ("rw2", "ar1", "iid", "linear", "none")),
            mm.Model(terms=[crossed]),
        ],
        "binomial": [mm.Model(family="beta-binomial")],
        "seasons": [
            mm.Model(terms=[mm.Seasonal(4, effects="fixed", rank=1)]),
            mm.Model(terms=[mm.Seasonal(4, sigma=pc)]),
        ],
    }
    return {name: [model, *further.get(name, [])] for name, (model, _, _) in studies().items()}


def write_study(folder):
    """Write a screened study of two models, whose populations have a file of their own."""
    table = counts(outcomes=["a"])
    table[["area", "time", "kind", "observed"]].to_csv(folder / "counts.csv", index=False)
    table[["area", "time", "population"]].to_csv(folder / "people.csv", index=False)
    squares().to_file(folder / "map.geojson")
    (folder / "study.toml").write_text(
        '[data]\ncounts = "counts.csv"\nmap = "map.geojson"\npopulation_table = "people.csv"\n'
        "rates = true\nexclude = {time = 2004}\n"
        '[model]\ntemporal = "none"\ninteraction = "none"\n'
        '[sampling]\nseed = 3\nchains = 2\ndraws = 40\ntune = 100\nbackend = "auto"\nscreen = 2\n'
        '[grid]\nterms = [[], [{kind = "group", column = "kind"}]]\n'
    )
    return folder / "study.toml"
