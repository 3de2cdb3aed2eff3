"""What is computed before a fit, when counts are suppressed, absent or in the future.

All counts here are simulated.
"""

import ast
import re
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import mmodels_pymc as mm
from mmodels_pymc.data.axes import area_names
from mmodels_pymc.data.packing import pack, unpack
from tests.conftest import ROOT, SIMULATED


def chain(n):
    return {f"a{i:03}": [f"a{j:03}" for j in (i - 1, i + 1) if 0 <= j < n] for i in range(n)}


def by_age(seed=0, n=12):
    """Equal age-specific rates everywhere, and more old people along the chain."""
    rng = np.random.default_rng(seed)
    axes = {"area": chain(n), "time": range(2001, 2005), "outcome": "xy", "age": ["young", "old"]}
    table = pd.MultiIndex.from_product(map(list, axes.values()), names=axes).to_frame(index=False)
    old = np.linspace(0.1, 0.35, n)[pd.factorize(table["area"])[0]]
    people = rng.uniform(2000, 9000, len(table)) * np.where(table["age"] == "old", old, 1 - old)
    rate = np.where(table["age"] == "old", 0.02, 0.0005)
    return table.assign(observed=rng.poisson(people * rate), population=people)


def suppress(table, below=5):
    counts = table["observed"]
    return table.assign(observed=counts.astype(object).mask(counts < below, f"<{below}"))


def small_and_large(seed, n=80):
    """One rate everywhere. Half of the chain is of small areas."""
    people = np.where(np.arange(n) < n / 2, 2500, 20000)
    counts = np.random.default_rng(seed).poisson(people * 1e-3)
    return pd.DataFrame({"area": list(chain(n)), "observed": counts, "population": people})


def noted(data, pattern):
    return any(re.search(pattern, note) for note in data.notes)


def test_internal_rates_maximise_the_censored_likelihood_in_each_stratum():
    table = by_age().query("outcome == 'x'")
    data = mm.read_data(suppress(table), strata="age")
    expected = 0
    for _, rows in table.groupby("age"):
        counts, people = rows["observed"].to_numpy(), rows["population"].to_numpy()

        def deviance(log_rate, counts=counts, people=people):
            law = stats.poisson(people * np.exp(log_rate))
            return -np.where(counts < 5, law.logcdf(4), law.logpmf(counts)).sum()

        best = optimize.minimize_scalar(deviance, (-8, -7), tol=1e-12).x
        expected = expected + people * np.exp(best)
    np.testing.assert_allclose(data.expected.ravel(), expected, rtol=1e-6)


def test_many_tiny_suppressed_counts_do_not_inflate_the_rate():
    table = small_and_large(1).assign(population=lambda t: t["population"].replace(2500, 20))
    table.loc[:39, "observed"] = 0
    rate = table["observed"].sum() / table["population"].sum()
    assert mm.read_data(suppress(table), rates=True).reference == pytest.approx(rate, rel=0.005)


@pytest.mark.parametrize("role", ["population", "trials"])
def test_with_no_positive_count_the_rate_is_jeffreys_posterior_mean(role):
    size = np.array([10, 40, 25])
    table = pd.DataFrame({"area": list("abc"), "observed": ["<5", "<5", "0"], "n": size})
    data = mm.read_data(table, **{role: "n"})

    def density(p):
        if role == "trials":
            return stats.binom.cdf([4, 4, 0], size, p).prod() / np.sqrt(p * (1 - p))
        return stats.poisson.cdf([4, 4, 0], size * p).prod() / np.sqrt(p)

    mean = integrate.quad(lambda p: p * density(p), 0, 1)[0] / integrate.quad(density, 0, 1)[0]
    np.testing.assert_allclose(data.expected.ravel(), size * mean, rtol=1e-6)
    assert noted(data, "Jeffreys")


def test_suppression_makes_no_spatial_pattern_and_no_higher_mean():
    found, means = [], []
    for seed in range(20):
        table = small_and_large(seed)
        data = mm.read_data(suppress(table), chain(80))
        found.append(data.autocorrelation()["moran_p"].item() < 0.05)
        means.append(data.describe()["mean"].item() / table["observed"].mean())
    assert sum(found) <= stats.binom.ppf(0.99, 20, 0.05)
    assert np.mean(means) == pytest.approx(1, abs=0.02)
    assert data.describe()["suppressed"].item() == (table["observed"] < 5).sum()


def test_ranges_that_hold_their_expected_counts_raise_no_doubt():
    table = small_and_large(0).assign(observed="<10", expected=0.1).drop(columns="population")
    table.loc[0, ["observed", "expected"]] = "12", 11
    assert not noted(mm.read_data(table), "add up to|very far")


def test_rates_are_standardised_over_the_strata():
    table = by_age()
    data, relative = (mm.read_data(table, strata="age", rates=rates) for rates in (True, False))
    overall = data.observed.sum((0, 1)) / data.population.sum((0, 1))
    np.testing.assert_allclose(data.reference, overall)
    np.testing.assert_allclose(data.offset * overall, relative.expected)
    assert noted(data, "indirectly standardised")
    for again in (mm.read_data(data.to_frame(), rates=True), unpack(mm.Data, *pack(data))):
        np.testing.assert_array_equal(again.offset, data.offset)
    np.testing.assert_array_equal(mm.read_data(data.to_frame()).offset, relative.offset)


def test_rates_that_were_saved_unstandardised_keep_their_offset():
    facts, arrays = pack(mm.read_data(by_age(), strata="age", rates=True))
    older = unpack(
        mm.Data, {k: facts[k] for k in facts.keys() - {"standardised", "overall_rate"}}, arrays
    )
    np.testing.assert_array_equal(older.offset, older.population)


def test_absent_strata_are_noted_with_the_way_to_declare_them():
    table = by_age()
    kept = table[~table["observed"].between(1, 9)]
    assert (kept["observed"] == 0).any()
    assert noted(mm.read_data(kept, strata="age"), r"stratum in \d+ cells.*absent='1-9'")
    one_age = table.query("outcome == 'x' or age == 'old'")
    assert not noted(mm.read_data(one_age, strata="age"), "absent")


@pytest.mark.parametrize(("least", "offered"), [(0, "0-4"), (1, "1-4")])
def test_absent_small_counts_are_noted_with_both_readings(least, offered):
    table = small_and_large(0)
    data = mm.read_data(table[~table["observed"].between(least, 4)], chain(80))
    assert noted(data, f"absent='zero'.*absent='{offered}'")


def test_the_forecast_recipe_raises_the_offset_with_the_population(monkeypatch):
    monkeypatch.chdir(SIMULATED)
    page = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")
    names = {"mm": mm, "data": mm.read_data("counts.csv", "map.geojson")}
    exec(re.search(r"(?ms)^import pandas as pd\n\ntable = .*?^extended = .*?$", page)[0], names)
    for values in (names["extended"].offset, names["extended"].population):
        np.testing.assert_allclose(values[:, -1], 1.2 * values[:, -2])


def test_a_population_that_does_not_set_the_offset_is_noted():
    table = mm.read_data(by_age(), strata="age").to_frame().drop(columns="expected")
    table = mm.read_data(table).to_frame()
    assert mm.read_data(table).notes == ()
    future = table.query("time == 2004").assign(time=2005, observed=pd.NA)
    data = mm.read_data(pd.concat([table, future.assign(population=future["population"] * 1.2)]))
    np.testing.assert_array_equal(data.offset[:, -1], data.offset[:, -2])
    assert noted(data, "population does not set the offset")


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ({"rates": True}, "expected"),
        ({"suppressed": "1-9"}, "suppressed"),
        ({"day_first": True}, "day_first"),
    ],
)
def test_what_is_given_and_not_used_is_noted(option, name):
    table = small_and_large(0).assign(expected=3.0)
    assert noted(mm.read_data(table, **option), f"{name} is not used")
    assert not noted(mm.read_data(suppress(table).replace("<5", "*"), suppressed="0-4"), "not used")


def summaries(data, areas, periods):
    """Everything that is computed before a fit, for some areas and periods, in a fixed order."""
    cells = np.ix_(
        [data.areas.index(area) for area in areas],
        [data.periods.index(period) for period in periods],
        np.argsort(data.outcomes),
    )
    tables = [
        table[table["time"].isin(periods)].sort_values(["time", "outcome"]).select_dtypes(float)
        for table in (data.describe(), data.autocorrelation())
    ]
    exact = [data.expected[cells], data.offset[cells], data.reference[cells[2]]]
    return exact, [*tables, data.crude_correlations().select_dtypes(float)]


@pytest.mark.slow
@given(
    seed=st.integers(0, 999),
    rates=st.booleans(),
    external=st.booleans(),
    n_periods=st.integers(2, 4),
)
def test_order_and_rows_without_counts_change_nothing(seed, rates, external, n_periods):
    rng, periods = np.random.default_rng(seed), list(range(2001, 2001 + n_periods))
    table = suppress(by_age(seed, 6), 3)
    table = table[table["time"].isin(periods)]
    table["observed"] = table["observed"].mask(rng.random(len(table)) < 0.03)
    outside = pd.DataFrame({"age": ["young", "old"], "rate": [0.001, 0.01]})
    options = {"strata": "age", "rates": rates, "reference_rates": outside if external else None}
    empty = pd.concat(
        [
            table.query("time == 2001").assign(time=2001 + n_periods),
            table.query("area == 'a000'").assign(area="a006"),
        ]
    ).assign(observed=np.nan, population=lambda t: np.where(t["age"] == "old", 9e4, 10))
    more = pd.concat([table, empty]).sample(frac=1, random_state=seed)
    (exact, close), (exact_too, close_too) = (
        summaries(mm.read_data(rows, chain(n), **options), chain(6), periods)
        for rows, n in ((table, 6), (more, 8))
    )
    for first, second in zip(exact, exact_too, strict=True):
        np.testing.assert_array_equal(first, second)
    for first, second in zip(close, close_too, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-12)


def test_future_rows_change_neither_the_totals_nor_the_notes_on_absent_rows():
    table = by_age().query("age == 'old'").drop(columns="age")
    future = table[:2].assign(time=2005, observed=np.nan)
    past, extended = mm.read_data(table), mm.read_data(pd.concat([table, future]))
    totals = [re.findall(r"(?m)^[xy] +(\S+) +(\S+)", repr(data)) for data in (past, extended)]
    assert len(totals[0]) == 2 and totals[0] == totals[1]
    assert not noted(extended, "lacks")


def trials_table():
    return pd.DataFrame({"area": list("abcd"), "observed": ["3", "<5", "9", ""], "n": [8, 2, 9, 5]})


def test_trials_are_the_offset_and_cut_the_ranges():
    data = mm.read_data(trials_table().assign(population=1000), trials="n")
    assert data.has_trials and data.rates and "population" in data.covariates
    assert data.offset.ravel().tolist() == data.population.ravel().tolist() == [8, 2, 9, 5]
    assert data.upper[1].item() == 2
    assert data.reference == pytest.approx(12 / 17)  # A range of all that can be tells nothing.
    for again in (unpack(mm.Data, *pack(data)), mm.read_data(data.to_frame(), trials="trials")):
        assert again.has_trials
        np.testing.assert_array_equal(again.expected, data.expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"n": [8, 2, 8, 5]}, {}, "row 2 .* fewer trials"),
        ({"observed": ["3", "3-9", "9", ""]}, {}, "row 1 .* fewer trials"),
        ({"n": [8, 2.5, 9, 5]}, {}, "whole number"),
        ({"n": [8, None, 9, 5]}, {}, "is missing"),
        *(({"x": 1}, {role: "x"}, role) for role in ("expected", "population")),
        ({}, {"reference_rates": pd.DataFrame({"rate": [0.1]})}, "reference_rates"),
        ({"trials": 9}, {"trials": None}, "no column 'expected'"),
    ],
)
def test_faulty_trials_are_refused(change, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.read_data(trials_table().assign(**change), **{"trials": "n", **options})


def test_names_are_shown_and_saved_only_where_there_are_some():
    data = mm.read_data(trials_table(), population="n")
    assert area_names(data) == data.areas
    assert not pack(data)[0].keys() & {"names", "has_trials", "standardised", "overall_rate"}
    named = unpack(mm.Data, *pack(replace(data, names=("Lee", "Lee", "Cork", ""))))
    assert area_names(named) == ("Lee (a)", "Lee (b)", "Cork", "d")


def test_the_modules_that_read_data_import_in_no_circle():
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): {
            name
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{x.name}" for x in node.names))
        }
        for path in (ROOT / "mmodels_pymc" / "data").rglob("*.py")
    }
    assert "mmodels_pymc.data.grid" in TopologicalSorter(imports).static_order()
