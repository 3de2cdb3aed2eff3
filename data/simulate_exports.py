"""Make the simulated files in data/exports. Run it as: python data/simulate_exports.py"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from simulate import SEED, made_up_map

import mmodels_pymc as mm

FOLDER = Path(__file__).parent / "exports"
STEMS = ["Arn", "Bel", "Cor", "Dun", "Els", "Fen", "Gar", "Hol"]
ENDINGS = ["wick", "moor", "vale", "mere", "stow"]
FOOTER = [
    "---",
    "Dataset: SIMULATED deaths. The state, its counties and every number are made up.",
    "Query Parameters:",
    "Ten-Year Age Groups: 25-34 years; 35-44 years; 45-54 years",
    "Drug/Alcohol Induced Causes: Drug poisonings (overdose)",
    "Group By: County; Year",
    "Show Totals: Disabled",
    "Show Zero Values: True",
    "Show Suppressed: True",
    "Calculate Rates Per: 100,000",
    "---",
    "Caveats:",
    "1. Counts from 1 to 9 are Suppressed.",
    "2. A rate from fewer than 20 deaths is Unreliable.",
]


def names(count: int, rng: np.random.Generator) -> list[str]:
    """Made-up names of places, in no order."""
    every = [stem + ending for stem, ending in itertools.product(STEMS, ENDINGS)]
    return rng.permutation(every)[:count].tolist()


def wonder_row(county: str, code: str, year: int, deaths: int, people: int) -> str:
    """A line of a CDC WONDER export, whose first column is for notes."""
    count, rate = str(deaths), "Unreliable" if deaths < 20 else f"{1e5 * deaths / people:.1f}"
    if 1 <= deaths <= 9:
        count = rate = "Suppressed"
    return f'\t"{county} County, ZZ"\t"{code}"\t"{year}"\t"{year}"\t{count}\t{people}\t{rate}'


def health(rng: np.random.Generator) -> None:
    """Write deaths by county and year, at a rate that rises by 6% a year, and the counties."""
    shapes = made_up_map(40, rng).assign(area=[str(99001 + 2 * n) for n in range(40)])
    counties = shapes[["area"]].assign(name=names(40, rng), people=rng.lognormal(10.7, 0.8, 40))
    table = counties.merge(pd.DataFrame({"time": range(2016, 2024)}), how="cross")
    table["population"] = (table["people"] * 1.005 ** (table["time"] - 2016)).round().astype(int)
    table["expected"] = table["population"] * 30e-5 * 1.06 ** (table["time"] - 2016)
    template = mm.read_data(table.assign(observed=table["expected"].round()), shapes)
    study = mm.Model("bym2", "none", "II").simulate(
        template, SEED, intercept=0, sigma_spatial=0.35, mixing=0.8, sigma_interaction=0.12
    )
    table = table.merge(study.data.to_frame()[["area", "time", "observed"]])

    rows = table[["name", "area", "time", "observed", "population"]].itertuples(index=False)
    lines = [
        '"Notes"\t"County"\t"County Code"\t"Year"\t"Year Code"\tDeaths\tPopulation\tCrude Rate',
        *itertools.starmap(wonder_row, rows),
        *(f'"{line}"' for line in FOOTER),
    ]
    (FOLDER / "simulated_deaths.txt").write_text("\n".join(lines) + "\n", newline="\n")
    shapes.assign(NAME=counties["name"]).rename(columns={"area": "GEOID"}).to_file(
        FOLDER / "simulated_counties.geojson", COORDINATE_PRECISION=4
    )
    print(f"{table['observed'].sum()} deaths, those in suppressed rows included")


def crime(rng: np.random.Generator) -> None:
    """Write offences with a column for each month, the wards, and a table about them."""
    shapes = made_up_map(24, rng).assign(area=[f"Z050000{n:02}" for n in range(1, 25)])
    wards = shapes[["area"]].assign(
        name=names(24, rng),
        population=rng.lognormal(9.4, 0.3, 24).round().astype(int),
        bars=rng.gamma(2, 6, 24).round().astype(int),
    )
    quarters = pd.period_range("2021Q1", "2024Q4", freq="Q")
    cells = pd.MultiIndex.from_product(
        [quarters.astype(str), ["Burglary", "Assault"]], names=["time", "outcome"]
    )
    table = wards.merge(cells.to_frame(index=False), how="cross")
    periods = pd.PeriodIndex(table["time"], freq="Q")
    years, position = periods.year.to_numpy() - 2021, periods.quarter.to_numpy() - 1
    burglary = 1.5e-3 * 0.92 ** (years + position / 4) * np.array([1.1, 0.85, 0.85, 1.25])[position]
    assault = 1e-3 * 1.04 ** table["bars"] * np.array([0.85, 1.0, 1.25, 0.95])[position]
    rate = np.where(table["outcome"] == "Burglary", burglary, assault)
    table["expected"] = table["population"] * rate
    template = mm.read_data(table.assign(observed=table["expected"].round()), shapes)
    truth = {"sigma_spatial": 0.45, "spatial_correlation": 0.6, "sigma_interaction": 0.08}
    study = mm.Model("icar", "none", "II").simulate(template, SEED, intercept=0, **truth)

    counts = study.data.to_frame().set_index(["area", "outcome", "time"])["observed"].unstack()
    months = pd.period_range("2021-01", "2024-12", freq="M").strftime("%Y-%m")
    by_month = rng.multinomial(counts.to_numpy(int), [1 / 3] * 3).reshape(len(counts), -1)
    wide = pd.DataFrame(by_month, counts.index, months)
    for offence in ("Assault", "Burglary"):
        wide.loc[("Unknown", offence), :] = rng.poisson(1.5, len(months))
    wide = wide.astype(int).rename_axis(["WardCode", "Offence"]).reset_index()
    ward_names = wide["WardCode"].map(wards.set_index("area")["name"])
    wide.insert(0, "WardName", ward_names.fillna("Unknown"))

    wide.to_csv(FOLDER / "simulated_offences.csv", index=False, lineterminator="\n")
    wards.drop(columns="name").set_axis(["WardCode", "Population", "Bars"], axis=1).to_csv(
        FOLDER / "simulated_wards.csv", index=False, lineterminator="\n"
    )
    shapes.rename(columns={"area": "WardCode"}).to_file(
        FOLDER / "simulated_wards.geojson", COORDINATE_PRECISION=4
    )


def months(rng: np.random.Generator) -> None:
    """Write deaths by district and month, with a policy in three districts and an epidemic.

    The policy lowers the rate by 6% from 2018. The epidemic adds 20%, 70% and 30% in March, April
    and May of 2020. All districts share a season, a fall of 1% a year, and 3% of noise each month.
    """
    periods = pd.period_range("2013-01", "2020-12", freq="M")
    area, time = np.indices((15, len(periods))).reshape(2, -1)
    table = pd.DataFrame({"district": np.array(names(15, rng))[area], "month": periods[time]})
    table["population"] = rng.lognormal(12.2, 0.3, 15).round().astype(int)[area]
    table["policy"] = ((area < 3) & (periods.year[time] >= 2018)).astype(int)
    epidemic = pd.Series({"2020-03": 1.2, "2020-04": 1.7, "2020-05": 1.3})
    by_month = 0.12 * np.cos(2 * np.pi * (periods.month - 1) / 12) + rng.normal(0, 0.03, 96)
    rate = 8e-4 * np.exp(rng.normal(0, 0.1, 15)[area] + by_month.to_numpy()[time] - time / 1200)
    rate *= 0.94 ** table["policy"] * table["month"].astype(str).map(epidemic).fillna(1)
    table["deaths"] = rng.poisson(table["population"] * rate)
    table.to_csv(FOLDER / "simulated_months.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    health(np.random.default_rng([SEED, 1]))
    crime(np.random.default_rng([SEED, 2]))
    months(np.random.default_rng([SEED, 3]))
