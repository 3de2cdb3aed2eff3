"""Held-out counts never reach a fit, and their excess is over counts that the fit draws."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mmodels_pymc as mm
from tests.conftest import ROOT, quick
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from tests.support.new_fits import AREAS, SQUARES, grid, loaded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LATE = {"time": slice(2020, None), "region": "n"}


def study(factor, **options):
    """From 2020 the north has so many times its cases."""
    table, i, t, a = grid(area=AREAS, time=range(2016, 2022), age=["0-64", "65+"])
    counts = np.random.default_rng(0).poisson(100 * (1 + a))
    counts = np.round(counts * np.where((i < 3) & (t >= 4), factor, 1))
    return mm.read_data(table.assign(observed=counts, population=1e4 + i), SQUARES, **options)


@cache
def policy():
    return loaded(mm.Model("iid", "rw1", "none"), study(1.5, strata=["age"]).hold_out(LATE))


@pytest.mark.parametrize("options", [{"age": "age"}, {"strata": ["age"], "rates": True}], ids=str)
def test_held_out_counts_move_nothing_that_a_model_reads(options):
    first, second = (study(factor, **options).hold_out(LATE) for factor in (1, 3))
    for name in ("lower", "upper", "expected", "offset", "reference"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    in_turn = study(3, **options).hold_out(LATE | {"time": 2020}).hold_out(LATE | {"time": 2021})
    together = study(3, **options).hold_out(LATE | {"time": 2020}, LATE | {"time": 2021})
    for data in (in_turn, together):
        np.testing.assert_array_equal(data.expected, first.expected)
        np.testing.assert_array_equal(data._held_out, second._held_out)


def random_table(seed, held_out_seed, suppress):
    """Two outcomes by age, of which the young have no cases but those that are held out."""
    table, i, t, a, _ = grid(
        area=AREAS, time=range(2017, 2022), age=["0-19", "20-64", "65+"], outcome=["b", "a"]
    )
    rng, other = np.random.default_rng(seed), np.random.default_rng([seed, held_out_seed])
    areas, first = rng.choice(9, rng.integers(1, 10), replace=False), rng.integers(2, 5)
    where = {"area": [AREAS[n] for n in areas], "time": slice(2017 + int(first), None)}
    people = rng.integers(500, 2000, len(table))
    counts = rng.poisson(people * 0.006 * a * np.exp(rng.normal(0, 0.2, 9))[i])
    held = np.isin(i, areas) & (t >= first)
    counts[held] = other.poisson(other.uniform(0, 30), held.sum())
    is_hidden = suppress & (counts > 0) & (counts < 5)
    observed = pd.Series(counts).astype(str).mask(is_hidden, "1-4")
    return table.assign(observed=observed, n=people, se=0.5), where


STRATA, AGE_RATES = (
    {"strata": ["age"]},
    {"age": ["0-19", "20-64", "65+"], "rate": [1e-3, 6e-3, 0.01]},
)
READINGS = {
    "ages": {"age": "age", "population": "n"},
    "strata": STRATA | {"population": "n"},
    "standardised rates": STRATA | {"population": "n", "rates": True},
    "reference rates": STRATA | {"population": "n", "reference_rates": pd.DataFrame(AGE_RATES)},
    "one age": {"where": {"age": "65+"}, "population": "n", "rates": True},
    "incidents": {"incidents": True},
    "trials": {"where": {"age": "65+"}, "trials": "n"},
    "trials by age": {"age": "age", "trials": "n"},
    "values": {"where": {"age": "65+"}, "value": "observed", "standard_error": "se"},
}
EXACT = "values", "incidents"  # These have no suppressed counts.


def twins(reading, seed):
    """Two data sets, read from tables that differ in the held-out counts alone."""
    for held_out_seed in (1, 2):
        table, where = random_table(seed, held_out_seed, seed % 2 == 1 and reading not in EXACT)
        if reading == "incidents":
            table = table.loc[table.index.repeat(table["observed"].astype(int)), :"outcome"]
        yield mm.read_data(table, SQUARES, **READINGS[reading]).hold_out(where)


@pytest.mark.parametrize("reading", READINGS)
def test_no_array_of_the_data_depends_on_the_held_out_counts(reading):
    for seed in range(6):
        first, second = twins(reading, seed)
        assert not np.array_equal(first._held_out, second._held_out, equal_nan=True)
        names = "lower", "upper", "expected", "offset", "reference", "overall_rate", "variance"
        for name in (*names, "has_row", "population", "in_likelihood", "covariates"):
            np.testing.assert_equal(getattr(first, name), getattr(second, name), name)


@pytest.mark.slow_except("ages")
@pytest.mark.parametrize("reading", READINGS)
def test_the_posterior_s_draws_do_not_depend_on_the_held_out_counts(reading):
    model = mm.Model("iid", "rw1", "none", spatial_lag=reading != "values")
    first, second = (
        quick(model, data, draws=10, tune=20, cores=1).tree["posterior"].to_dataset()
        for data in twins(reading, seed=1)
    )
    xr.testing.assert_equal(first, second)


def test_expected_counts_that_may_have_seen_the_held_out_counts_are_noted():
    computed = study(3, strata=["age"])
    given = mm.read_data(computed.to_frame().drop(columns="population"), SQUARES)
    assert "may rest on the held-out" in given.hold_out(LATE).notes[-1]
    assert "may rest on" not in " ".join(computed.hold_out(LATE).notes)


def test_the_figure_lays_the_counts_of_all_periods_over_their_baseline():
    excess = policy().estimate("excess", by="time")
    figure = excess.plot()
    counts, baseline = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_array_equal(counts, study(1.5, strata=["age"]).observed[:3].sum(axis=(0, 2)))
    np.testing.assert_allclose(baseline[4:], excess.table()["baseline"])
    np.testing.assert_allclose(baseline[:4], counts[:4], rtol=0.1)
    assert_fits(figure)
    assert len(policy().estimate("excess").plot(areas=["A0", "A2"]).axes) == 2


@pytest.mark.parametrize("measure", ["excess", "relative-excess"])
def test_the_cumulative_figure_ends_at_the_total_of_all_periods(measure):
    figure = policy().estimate(measure).plot(cumulative=True)
    for n, where in enumerate(({"time": 2020}, None)):
        table = policy().estimate(measure, "area", where=where).table()
        drawn = [ax.lines[0].get_ydata()[n] for ax in figure.axes]
        np.testing.assert_allclose(drawn, table["mean"])
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert sorted({y for x, y in band if x == 1}) == pytest.approx([*table.loc[0, "lower":"upper"]])
    assert_fits(figure)


def test_the_excess_of_a_saved_fit_is_the_planted_one_with_sampling_noise():
    (row,) = policy().estimate("excess", by=[]).table().to_dict("records")
    assert row["observed"] == study(1.5, strata=["age"]).observed[:3, 4:].sum()
    assert row["lower"] < row["observed"] / 3 < row["upper"] and row["p_exceed"] == 1
    assert row["mean"] == pytest.approx(row["observed"] - row["baseline"])
    assert row["sd"] > np.sqrt(row["baseline"])
    relative = policy().estimate("relative-excess", by=[]).table()
    assert relative["mean"][0] == pytest.approx(row["mean"] / row["baseline"])


def test_only_held_out_cells_have_rows():
    excess = policy().estimate("excess")
    expected = pd.MultiIndex.from_product([AREAS[:3], [2020, 2021]])
    assert pd.MultiIndex.from_frame(excess.table()[["area", "time"]]).equals(expected)
    assert len(excess.hotspots()) == 6 and "held out" in excess.definition
    assert_fits(excess.plot())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study(1, age="age").hold_out(), "takes dicts"),
        (lambda: study(1, age="age").hold_out({"time": "2016.."}), "every count"),
        (lambda: policy().data.hold_out(LATE), "no counts to hold out"),
        (lambda: policy().estimate("risk").plot(cumulative=True), "cumulative figure"),
        (lambda: policy().estimate("excess", "area").plot(cumulative=True), "'time' among"),
        (lambda: policy().estimate("excess", where={"region": "s"}), "No cell"),
    ],
)
def test_holding_out_nothing_or_everything_is_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call()


def test_a_fit_of_format_3_keeps_what_that_format_added():
    fit = mm.load(ROOT / "tests" / "saved" / "format_3.nc")
    assert (fit.data.weeks, fit.data.has_reference_rates) == ("mmwr", True)
    assert fit.estimate("excess", []).table()["observed"].tolist() == [89, 79]
    assert {"slope[x, a]", "slope[x, b]"} <= set(fit.summary()["parameter"])


def test_hot_spots_of_an_excess_allow_for_the_number_of_p_values():
    """One count of six is planted where its p-value is near 0.04, which is no discovery."""
    data = policy().data
    drawn = data._held_out[0, :3, 4:, 0] - policy().estimate("excess").draws.to_numpy()
    aside = data._held_out.copy()
    aside[:, :3, 4:, 0] = np.median(drawn, axis=(0, 1))
    aside[:, 0, 4] = np.quantile(drawn[:, :, 0, 0], 0.96) + 1
    excess = replace(policy(), data=replace(data, _held_out=aside)).estimate("excess")
    assert 0.95 <= excess.table()["p_exceed"].max() < 0.99
    assert excess.hotspots(fdr=0.05).empty and len(excess.hotspots(fdr=0.3)) == 1


def test_areas_are_ranked_by_their_excess():
    excess = policy().estimate("excess", by="area")
    direct = stats.rankdata(-excess.draws, axis=2)
    np.testing.assert_allclose(excess.ranks()["mean"], direct.mean(axis=(0, 1)).ravel())


def test_a_large_relative_excess_over_an_uncertain_baseline_has_a_caution():
    """Every area is held out, so the baseline is a forecast."""
    model, late = mm.Model("iid", "rw1", "none"), {"time": slice(2020, None)}
    large = loaded(model, study(4, strata=["age"]).hold_out(late))
    with pytest.warns(UserWarning, match="takes its baseline as known"):
        large.estimate("relative-excess", by=[]).table()
    with warnings.catch_warnings(record=True, action="always") as caught:
        large.estimate("excess", by=[]).table()
        large.estimate("relative-excess", by=[], where={"area": AREAS[3:]}).table()
    assert not any("baseline as known" in str(each.message) for each in caught)


def test_the_baseline_of_several_outcomes_is_drawn_over_an_odd_number_of_periods():
    table, *_ = grid(area=AREAS, time=range(2017, 2022), outcome=["b", "a"])
    counts = np.random.default_rng(0).poisson(100, len(table))
    data = mm.read_data(table.assign(observed=counts, expected=100.0), SQUARES)
    fit = quick(mm.Model("iid", "none", "none"), data.hold_out({"time": 2021}), method="laplace")
    drawn = [ax.lines[0].get_ydata() for ax in fit.estimate("excess", "time").plot().axes]
    np.testing.assert_array_equal(drawn, data.observed.sum(axis=0).T)
