"""Alarms on simulated weeks: their numbers, and the reading of the new table."""

import warnings
from dataclasses import replace
from functools import cache
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.results import forecasts
from mmodels_pymc.results.alarms import critical_levels
from tests.conftest import short_run
from tests.support.made_maps import TOWNS, strip

pytestmark = short_run
RECORDED = mm.Prior("Normal", mu=1, sigma=0.3)
FAMILIES = {
    "poisson": "poisson",
    "negative-binomial": "negative-binomial",
    "normal-poisson": "normal-poisson",
    "binomial": "binomial",
    "beta-binomial": "beta-binomial",
    "zero-inflated": mm.ZeroInflated("negative-binomial"),
    "under-reported": mm.UnderReported(intercept=RECORDED),
}


def weeks(first, last):
    """Two diseases in four towns, in some weeks of 2023."""
    keys = {
        "area": TOWNS,
        "time": [f"2023-W{n:02}" for n in range(1, 31)],
        "outcome": ["flu", "rsv"],
    }
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    rng = np.random.default_rng(1)
    table["population"] = np.repeat([3000, 9000, 20_000, 6000], 60)
    table["heat"] = np.tile(rng.normal(size=30).round(2).repeat(2), 4)
    table["observed"] = rng.poisson(table["population"] * np.exp(0.3 * table["heat"]) / 1000)
    return table[table["time"].str[-2:].astype(int).between(first, last)].reset_index(drop=True)


def fitted(data, **options):
    model = mm.Model("iid", mm.RW1(sigma=mm.PC(0.3, 0.01)), "none", "independent", **options)
    return model.fit(data, seed=1, method="laplace", draws=100, progress=False)


@cache
def plain():
    return fitted(mm.read_data(weeks(1, 20), strip()))


def on(data):
    """The plain fit's draws, with the same counts as they were read from another table."""
    assert np.array_equal(data.lower, plain().data.lower)
    return replace(plain(), data=data)


def quietly(fit, counts, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return fit.alarms(counts, **options)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_s_tail_is_the_sum_of_its_probabilities(name):
    family = likelihood_of(mm.Model(family=FAMILIES[name]).family)
    given = Given({each.name: np.array(3.0) for each in family.predictors}, offset=np.array(400.0))
    counts, eta = np.arange(1.0, 401), np.array([[-6.0], [-3.5]])
    terms = family.log_probability(counts, eta, given)
    wanted = np.array([1, 2, 10, 40, 90, 300])
    summed = np.exp([logsumexp(terms[:, y - 1 :], axis=1) for y in wanted]).T
    assert summed.min() < 1e-9
    assert np.allclose(family.survival(wanted * 1.0, eta, given), summed, rtol=1e-6, atol=0)


def test_each_level_is_the_greatest_p_value_that_benjamini_and_hochberg_would_reject():
    rng = np.random.default_rng(0)
    for size in (1, 2, 5, 12) * 8:
        p_values = (rng.uniform(size=size) ** 3).round(2)  # With ties and zeros.
        for n, level in enumerate(critical_levels(p_values, 0.2)):
            for factor in (0.999, 1.001):
                moved = np.where(np.arange(size) == n, level * factor, p_values)
                assert (stats.false_discovery_control(moved)[n] <= 0.2 + 1e-12) == (factor < 1)


def test_the_p_values_are_poisson_tails_averaged_over_the_forecast():
    new = weeks(21, 22)
    new.loc[4, "observed"] = 90
    table = quietly(plain(), new)
    view = forecasts.ahead(plain(), 2, new.drop(columns="observed"))
    risks = np.exp(view.tree["posterior"]["log_risk"].to_numpy().astype(float))
    means = (risks * view.data.offset).reshape(-1, len(new))
    assert table[["area", "time", "outcome"]].equals(new[["area", "time", "outcome"]])
    assert np.allclose(table["baseline"], means.mean(axis=0))
    tails = stats.poisson.sf(new["observed"] - 1, means).mean(axis=0)
    assert np.allclose(table["p_value"], tails, rtol=1e-9, atol=0)
    assert 0 < table["p_value"][4] < 1e-9 and table["alarm"][4]
    adjusted = table.groupby("time")["p_value"].transform(stats.false_discovery_control)
    assert table["alarm"].equals(adjusted <= 0.05)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_threshold_is_the_least_count_that_alarms(name):
    trials = {"trials": "population"} if name in ("binomial", "beta-binomial") else {}
    data = mm.read_data(weeks(1, 20), strip(), **trials)
    fit, new = fitted(data, family=FAMILIES[name], covariates=["heat"]), weeks(21, 21)
    new.loc[0, "observed"] = 60
    table = quietly(fit, new)
    assert table["alarm"].tolist() == [True] + [False] * 7
    true_means = new["population"] * np.exp(0.3 * new["heat"]) / 1000
    assert np.allclose(table["baseline"], true_means, rtol=0.3)
    for row, less in ((0, 0), (0, 1), (5, 0), (5, 1)):
        changed = new.copy()
        changed.loc[row, "observed"] = table["threshold"][row] - less
        assert quietly(fit, changed)["alarm"][row] == (less == 0)


def test_offsets_come_from_the_table_or_the_past_and_never_from_the_new_counts():
    new = weeks(21, 21)
    usual = quietly(plain(), new)["baseline"]
    assert quietly(plain(), new.assign(observed=500))["baseline"].equals(usual)
    grown = new.assign(population=2 * new["population"])
    assert np.allclose(quietly(plain(), grown)["baseline"], 2 * usual)
    with pytest.warns(UserWarning, match="offsets are held"):
        assert np.allclose(plain().alarms(new.drop(columns="population"))["baseline"], usual)


def test_a_covariate_that_changes_must_be_given_but_not_for_the_weeks_between():
    fit, new = fitted(plain().data, covariates=["heat"]), weeks(24, 24)
    hot, cold = (quietly(fit, new.assign(heat=x))["baseline"] for x in (1.0, 0.0))
    assert np.allclose(hot / cold, np.exp(0.3), rtol=0.1)
    with pytest.raises(mm.InputError, match=r"'heat'.*column") as caught:
        fit.alarms(new.drop(columns="heat"))
    assert "future" not in str(caught.value)
    with pytest.raises(mm.InputError, match="'heat' is missing in 1 row"):
        fit.alarms(new.assign(heat=new["heat"].mask(new.index == 3)))


def test_periods_may_come_after_a_gap_or_with_the_whole_history():
    later = quietly(plain(), weeks(21, 24))
    last = later[later["time"] == "2023-W24"].reset_index(drop=True)
    pd.testing.assert_frame_equal(quietly(plain(), weeks(24, 24)), last)
    with pytest.warns(UserWarning, match="passed over: 20 periods, ending with 2023-W20"):
        pd.testing.assert_frame_equal(plain().alarms(weeks(1, 24)), later)


def test_suppressed_and_missing_counts():
    new = weeks(21, 21).astype({"observed": object})
    new.loc[:2, "observed"] = ["1-4", "40-60", None]
    with pytest.warns(UserWarning) as caught:
        table = plain().alarms(new)
    told = " ".join(str(each.message) for each in caught)
    assert "2 cells there is a suppressed" in told and "1 cell there is no count" in told
    new.loc[:1, "observed"] = [1, 40]
    exact = quietly(plain(), new)
    assert table["p_value"].equals(exact["p_value"]) and table["observed"][:3].isna().all()
    assert table["alarm"][:3].tolist() == [False, True, False]
    assert table[["p_value", "threshold"]].iloc[2].isna().all() and table["baseline"][2] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.replace({TOWNS[0]: "Atlantis"}), "no area 'Atlantis'"),
        (lambda x: x.replace({"rsv": "mumps"}), "no outcome 'mumps'"),
        (lambda x: x.assign(time="2023-W20"), "no period after the fit's last, 2023-W20"),
        (lambda x: x.assign(time="2022-W20"), "no period after the fit's last"),
        (lambda x: x.assign(time="2032-W21"), "2032-W21 is not among them"),
        (lambda x: x.assign(time="2023-07"), "2023-07 is not among them"),
        (lambda x: x.drop(columns="time"), "no column 'time'"),
        (lambda x: x.drop(columns="area"), "no column 'area'"),
        (lambda x: x.assign(observed=None), "no count for any cell"),
        (lambda x: pd.concat([x, x[:1]]), "Duplicate cell"),
        (lambda x: x.rename(columns={"observed": "n"}), "options that the fit's own was read with"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(mm.InputError, match=message):
        plain().alarms(change(weeks(21, 21)))


def test_values_and_a_wrong_rate_are_refused():
    with pytest.raises(mm.InputError, match="fdr"):
        plain().alarms(weeks(21, 21), fdr=5)
    with pytest.raises(mm.InputError, match="Alarms are for counts"):
        on(replace(plain().data, has_values=True)).alarms(weeks(21, 21))


def monday(table):
    return pd.to_datetime(table["time"] + "-1", format="%G-W%V-%u")


def incidents(table):
    cases = table.loc[table.index.repeat(table["observed"])]
    return cases[["area", "outcome"]].assign(day=monday(cases).dt.strftime("%d/%m/%Y"))


def points(table):
    cases, centres = incidents(table), strip().geometry.representative_point().set_axis(TOWNS)
    own = centres[cases.pop("area")]
    return cases.assign(x=own.x.to_numpy(), y=own.y.to_numpy())


def with_others(table):
    others = table.assign(status="suspected", observed=99)
    return pd.concat([table.assign(status="confirmed"), others]).replace({TOWNS[1]: "Old name"})


def by_sex(table):
    half = table.assign(population=table["population"] / 2, observed=table["observed"] // 2)
    rest = half.assign(observed=table["observed"] - half["observed"])
    return pd.concat([half.assign(sex="F"), rest.assign(sex="M")])


PEOPLE = weeks(1, 1)[["area", "population"]].drop_duplicates()
LISTED = {"time": "day", "step": "week", "incidents": True, "population_table": PEOPLE}
LAYOUTS = {
    "renamed": (
        lambda x: x.set_axis(["town", "week", "disease", "people", "heat", "n"], axis=1),
        {"area": "town", "time": "week", "outcome": "disease", "population": "people"}
        | {"observed": "n"},
    ),
    "year and week": (
        lambda x: x.assign(year=2023, week=x["time"].str[-2:].astype(int)).drop(columns="time"),
        {"time": ["year", "week"], "where": {"week": "..20"}},
    ),
    "six digits": (lambda x: x.assign(time=x["time"].str.replace("-W", "")), {"step": "week"}),
    "wide": (
        lambda x: x.pivot(
            index=["area", "outcome", "population"], columns="time", values="observed"
        ).reset_index(),
        {"wide": "time"},
    ),
    "absent": (lambda x: x[x["observed"] > 0], {"absent": "zero"}),
    "blank": (lambda x: x.assign(observed=x["observed"].replace(0, None)), {"blank": "zero"}),
    "marker": (lambda x: x.assign(observed=x["observed"].replace(0, "-")), {"suppressed": "0"}),
    "chosen": (
        with_others,
        {"where": {"status": "confirmed"}, "recode": {"Old name": TOWNS[1]}}
        | {"exclude": {"time": "2023-W21.."}},
    ),
    "strata": (by_sex, {"strata": "sex"}),
    "second table": (lambda x: x.drop(columns="population"), {"population_table": PEOPLE}),
    "incidents": (incidents, LISTED),
    "points": (points, LISTED | {"coordinates": ["x", "y"], "crs": strip().crs}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_new_table_is_read_as_the_fit_s_own_was(name):
    write, options = LAYOUTS[name]
    past = write(weeks(1, 21 if name == "chosen" else 20))
    fit = on(mm.read_data(past, strip(), **options))
    new = weeks(23, 23)  # Its Monday, 05/06/2023, could be in May.
    new.loc[new["outcome"] == "rsv", "observed"] = 0
    new.loc[[0, 2], "observed"] = 0, 70
    found, right = (
        x.drop(columns="time") for x in (quietly(fit, write(new)), quietly(plain(), new))
    )
    pd.testing.assert_frame_equal(found, right)
    assert found["alarm"].sum() == 1


def test_running_totals_need_the_period_before():
    totals = weeks(1, 22)
    totals["observed"] = totals.groupby(["area", "outcome"])["observed"].cumsum()
    fit = on(mm.read_data(totals.query("time <= '2023-W20'"), strip(), cumulative=True))
    found = quietly(fit, totals.query("time >= '2023-W20'"))
    pd.testing.assert_frame_equal(found, quietly(plain(), weeks(21, 22)))
    with pytest.raises(mm.InputError, match="those of 2023-W21 need the totals before"):
        fit.alarms(totals.query("time >= '2023-W21'"))


def test_ages_names_and_data_that_kept_no_options():
    def by_age(table):
        ages = table["outcome"].map({"flu": "0-14", "rsv": "15+"})
        return table.assign(age=ages, town=table["area"].str.upper()).drop(columns="outcome")

    data = mm.read_data(by_age(weeks(1, 20)), strip(), age="age", names="town")
    fit, new = fitted(data), by_age(weeks(21, 21))
    table = quietly(fit, new[::-1])
    assert list(table)[:5] == ["area", "name", "time", "age", "observed"]
    assert table["observed"].tolist() == new["observed"].tolist()
    assert table["name"].equals(new["town"])
    older = replace(fit, data=replace(data, _reading=None))
    pd.testing.assert_frame_equal(quietly(older, new), table)


def test_a_saved_fit_keeps_its_options(tmp_path):
    write, options = LAYOUTS["renamed"]
    fitted(mm.read_data(write(weeks(1, 20)), strip(), **options)).save(tmp_path / "fit.nc")
    write(weeks(21, 21)).to_csv(tmp_path / "new.csv", index=False)
    found = quietly(mm.load(tmp_path / "fit.nc"), tmp_path / "new.csv")
    pd.testing.assert_frame_equal(found, quietly(plain(), weeks(21, 21)))


def test_the_command(tmp_path, capsys):
    plain().save(tmp_path / "fit.nc")
    new = weeks(21, 21)
    new.assign(area=new["area"].str.upper()).to_csv(tmp_path / "new.csv", index=False)
    command = ["table", str(tmp_path), "alarms", "--fdr", "0.2"]
    assert main([*command, "--counts", str(tmp_path / "new.csv")]) in (0, 3)
    out, err = capsys.readouterr()
    right = quietly(plain(), new, fdr=0.2)["threshold"]
    assert pd.read_csv(StringIO(out))["threshold"].tolist() == right.tolist()
    assert "Note: 4 areas matched" in err
    assert main(command) == 2 and "needs --counts" in capsys.readouterr().err


def test_one_area_with_outcomes_in_two_columns_and_periods_that_have_no_calendar():
    def written(table):
        own = table[table["area"] == TOWNS[2]].drop(columns="area")
        words = {f"2023-W{n:02}": word for n, word in enumerate(order, 1)}
        return own.assign(time=own["time"].map(words), sex="F").rename(columns={"outcome": "virus"})

    order = ["ant", "yak", "bee", "owl", "cat", "elk"]
    data = mm.read_data(written(weeks(1, 5)), outcome=["virus", "sex"], period_order=order[:5])
    model = mm.Model("none", mm.RW1(sigma=mm.PC(0.3, 0.01)), "none", "independent")
    fit = model.fit(data.hold_out({"time": "cat"}), seed=1, method="laplace", draws=100)
    table = quietly(fit, written(weeks(6, 6)).assign(observed=[20, 200]))
    found = table[["time", "outcome", "alarm"]].to_numpy().tolist()
    assert found == [["elk", "flu / F", False], ["elk", "rsv / F", True]]
