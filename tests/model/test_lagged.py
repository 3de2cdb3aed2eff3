"""Lagged terms, from the table to the answers. All data are simulated."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.linalg.matrices import differencing, random_walk
from mmodels_pymc.study.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N_WEEKS, SHARES, PER_LAG = 120, np.array([0.1, 0.4, 0.3, 0.15, 0.05]), {1: 0.2, 2: -0.1}
OPTIMUM = {"a": 1.0, "b": -1.0}
PLAIN = {"spatial": "iid", "temporal": "none", "interaction": "none"}
MODEL = mm.Model(**PLAIN, terms=[mm.Lagged("heat", 4, segments=4), mm.Lagged("rain", [1, 2])])


def curve(heat, outcome):
    return 0.05 * (heat - outcome.map(OPTIMUM)) ** 2


def log_risk(table):
    """The truth, by pandas: a parabola with its own lowest point by outcome, and two slopes."""
    table = table.assign(curve=curve(table["heat"], table["outcome"]))
    series = table.groupby(["area", "outcome"])
    heat = sum(share * series["curve"].shift(lag) for lag, share in enumerate(SHARES))
    return heat + sum(beta * series["rain"].shift(lag) for lag, beta in PER_LAG.items())


@pytest.fixture(scope="module")
def whole():
    """Two areas and outcomes. Four first weeks have no counts, and the last three are to come."""
    rng = np.random.default_rng(0)
    weeks = pd.MultiIndex.from_product([["X", "Y"], range(1, N_WEEKS + 4)], names=["area", "time"])
    table = weeks.to_frame(index=False).assign(
        heat=rng.uniform(-4, 4, len(weeks)), rain=rng.normal(size=len(weeks)), expected=3000.0
    )
    table = table.merge(pd.DataFrame({"outcome": ["b", "a"]}), how="cross")
    table["mean"] = table["expected"] * np.exp(log_risk(table))
    table["observed"] = np.where(table["mean"].isna(), np.nan, rng.poisson(table["mean"].fillna(0)))
    return table


@pytest.fixture(scope="module")
def table(whole):
    return whole[whole["time"] <= N_WEEKS].drop(columns="mean")


@pytest.fixture(scope="module")
def fit(table):
    return MODEL.fit(mm.read_data(table), 1, chains=2, draws=200, tune=150, progress=False)


def errors_in_sds(found, truth):
    return ((found["mean"] - truth) / found["sd"]).dropna().abs()


def test_each_outcome_s_curve_is_set_against_its_own_lowest_point(fit):
    found = fit.effect("heat")
    assert found.columns[:3].tolist() == ["heat", "outcome", "mean"]
    assert (found["reference"] - found["outcome"].map(OPTIMUM)).abs().max() < 0.2
    lowest = found[found["heat"] == found["reference"]]
    assert lowest[["mean", "sd"]].to_numpy().tolist() == [[1, 0], [1, 0]]
    truth = curve(found["heat"], found["outcome"]) - curve(found["reference"], found["outcome"])
    assert errors_in_sds(found.drop(lowest.index), np.exp(truth)).max() < 4
    assert found["lower"].min() < 1  # A draw's own minimum would put every interval above 1.


def test_the_surface_has_the_true_lags_and_sums_to_the_curve(fit):
    found = fit.effect("heat:lag", reference=0)
    assert found.columns[:4].tolist() == ["heat", "lag", "outcome", "mean"]
    truth = curve(found["heat"], found["outcome"]) - curve(0, found["outcome"])
    assert (np.log(found["mean"]) - SHARES[found["lag"]] * truth).abs().max() < 0.03
    sums = np.log(found["mean"]).groupby([found["heat"], found["outcome"]], sort=False).sum()
    np.testing.assert_allclose(sums, np.log(fit.effect("heat", reference=0)["mean"]), atol=1e-3)


def test_a_list_of_lags_has_plain_coefficients_and_a_line_through_the_mean(fit, table):
    summary = fit.summary().set_index("parameter")
    betas = summary.loc[[f"beta[rain:lag {lag}]" for lag in PER_LAG]]
    assert errors_in_sds(betas, [*PER_LAG.values()]).max() < 4
    found = fit.effect("rain")
    assert found["reference"].iloc[0] == pytest.approx(table["rain"].mean())
    slope = np.polyfit(found["rain"], np.log(found["mean"]), 1)[0]
    assert slope == pytest.approx(sum(PER_LAG.values()), abs=0.005)
    assert fit.effect("rain:lag")["lag"].unique().tolist() == [1, 2]
    with pytest.raises(mm.InputError, match="Only a lagged term takes a reference"):
        fit.effect("spatial", reference=1)


@pytest.mark.parametrize(
    "given",
    [{"heat": 0.5}, {"rain": 0}, {"heat": lambda x: x.clip(upper=3), "rain": lambda x: x.abs()}],
    ids=["heat", "rain", "functions"],
)
def test_given_values_act_at_every_lag_from_the_first_count_on(fit, table, given):
    changed = table.assign(**{k: x(table[k]) if callable(x) else x for k, x in given.items()})
    truth = table.assign(truth=1 - np.exp(log_risk(changed) - log_risk(table))).dropna()
    found = fit.estimate("attributable-fraction", given=given).table().dropna(subset="mean")
    both = found.merge(truth, on=["area", "time", "outcome"])
    assert len(both) == len(found) == len(truth)
    assert (both["mean"] - both["truth"]).abs().max() < 0.04


def test_a_forecast_joins_the_last_weather_to_the_next(fit, whole):
    future = whole[whole["time"] > N_WEEKS]
    found = fit.forecast(3, future.drop(columns=["mean", "observed"]))
    both = found.merge(future, on=["area", "time", "outcome"], suffixes=("", "_true"))
    assert len(both) == 12
    np.testing.assert_allclose(both["mean"], both["mean_true"], rtol=0.03)
    with pytest.raises(mm.InputError, match="forecast needs its next values"):
        fit.forecast(1)
    gap = future.assign(heat=future["heat"].where(future["time"] != N_WEEKS + 2))
    with pytest.raises(mm.InputError, match="The future lacks 'heat' in 4 cells"):
        fit.forecast(3, gap.drop(columns=["mean", "observed"]))


def test_a_forecast_within_the_least_lag_needs_no_future_values(fit, whole):
    coming = whole[whole["time"] > N_WEEKS].drop(columns=["observed", "rain"])
    found = fit.forecast(1, coming.drop(columns="mean"))
    both = found.merge(coming, on=["area", "time", "outcome"], suffixes=("", "_true"))
    np.testing.assert_allclose(both["mean"], both["mean_true"], rtol=0.03)
    with pytest.raises(mm.InputError, match="'rain' cannot be used"):
        fit.forecast(2, coming.drop(columns="mean"))


def test_a_saved_fit_has_the_same_answers_from_python_and_the_command_line(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model == mm.Model.from_dict(fit.model.to_dict())
    assert loaded.notes == fit.notes
    pd.testing.assert_frame_equal(loaded.effect("heat:lag"), fit.effect("heat:lag"), atol=1e-5)
    np.testing.assert_allclose(*(x.tree["log_likelihood"]["observed"] for x in (loaded, fit)), 1e-4)
    assert main(["table", str(tmp_path), "effect", "--name", "heat", "--reference", "-2"]) in (0, 3)
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed["mean"], fit.effect("heat", reference=-2)["mean"], 1e-3)


def test_the_figures_show_the_tables(fit):
    line = fit.plot.effect("heat", reference=0).axes[0].lines[0]
    found = fit.effect("heat", reference=0)
    np.testing.assert_allclose(line.get_xydata(), found[["heat", "mean"]][::2])
    panel = fit.plot.effect("heat:lag").axes[0]
    assert panel.collections[0].get_array().shape[:2] == (5, len(found) // 2)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("heat", "lag")


@pytest.mark.slow
def test_the_report_has_the_curve_the_surface_and_the_methods(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "heat over all its lags",
        "heat at each lag",
        "Gasparrini",
        "rain at lags 1 and 2",
    ):
        assert words in page


def fitted_data(table, *terms, **options):
    """The data as a study of these terms would fit them."""
    return plan({"data": mm.read_data(table, **options), "model": mm.Model(terms=terms)}).data


def test_counts_that_lack_a_lag_are_left_out_with_a_note(fit, table):
    assert not any("Left out" in note for note in fit.notes)
    gap = table["heat"].mask((table["area"] == "X") & (table["time"] == 50))
    data = fitted_data(table.assign(heat=gap).dropna(subset="observed"), mm.Lagged("heat", 4))
    lost = [np.array(data.periods)[~own[:, 0]].tolist() for own in data.in_likelihood]
    assert lost == [[5, 6, 7, 8, 50, 51, 52, 53, 54], [5, 6, 7, 8]]
    assert sum("heat at some lag up to 4: 26 counts" in note for note in data.notes) == 1


def test_the_first_rows_need_only_the_column_and_serve_every_outcome(table):
    early = table["observed"].isna()
    table = table.assign(rain=table["rain"].mask(early), expected=table["expected"].mask(early))
    table = table[~early | (table["outcome"] == "a")]
    model = mm.Model(**PLAIN, covariates="rain", terms=[mm.Lagged("heat", 4, linear=True)])
    truth = {"intercept": 0, "beta": 0, "sigma_spatial": 0.1, "sigma_lagged": 0.1}
    drawn = model.simulate(mm.read_data(table), 1, **truth).data
    assert drawn.in_likelihood.sum() == table["observed"].count()


def test_no_lag_reaches_from_one_summer_to_the_next():
    days = [str(x.date()) for year in (2020, 2021) for x in pd.date_range(f"{year}-07", periods=20)]
    heat = np.random.default_rng(0).normal(size=len(days))
    table = pd.DataFrame({"time": days, "observed": 5, "expected": 5, "heat": heat})
    data = fitted_data(table, mm.Lagged("heat", 2), period_order=days)
    assert np.flatnonzero(~data.in_likelihood).tolist() == [0, 1, 20, 21]


@pytest.mark.slow
def test_a_study_scores_all_its_models_on_the_same_counts(table, tmp_path):
    terms = [[], [{"kind": "lagged", "column": "heat", "lags": 4}], [mm.Lagged("rain", [6])]]
    study = {"data": mm.read_data(table), "model": PLAIN, "grid": {"terms": terms}}
    study["sampling"] = {"method": "laplace", "draws": 100}
    found = mm.run_study(study, tmp_path, progress=False)
    assert "heat" in found["terms"].iloc[0]
    sizes = {mm.load(tmp_path / name).data.in_likelihood.sum() for name in found["name"]}
    assert sizes == {4 * (N_WEEKS - 6)}
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert "no estimate for 24 rows" in page and "are missing" not in page


@pytest.mark.slow
def test_the_laplace_fit_agrees_with_nuts(fit):
    quick = MODEL.fit(fit.data, 1, method="laplace", progress=False)
    ours, exact = (x.effect("heat:lag", reference=5) for x in (quick, fit))
    assert errors_in_sds(ours, exact["mean"]).max() < 0.4
    np.testing.assert_allclose(ours["sd"], exact["sd"], rtol=0.25)


@pytest.mark.slow
def test_cross_validation_scores_only_the_counts_that_have_their_lags(table):
    data = mm.read_data(table.dropna())
    with warnings.catch_warnings(action="ignore"):
        scores = MODEL.cross_validate(data, folds=2, neighbours=0, seed=1, method="laplace")
    assert scores["counts"].tolist() == [4 * (N_WEEKS - 8)] * 2
    assert scores["log_score"].is_monotonic_increasing


def test_a_simulated_surface_has_the_stated_size(table):
    """At σ = 1, the summed curve's slope per standard deviation has the variance 1."""
    level = mm.Intercept(prior=mm.Prior("Normal", sigma=1e-9))
    term = mm.Lagged("heat", 4, linear=True, sigma=mm.Prior("Uniform", lower=0.0999, upper=0.1))
    own = table.query("area == 'X' and outcome == 'a'")
    own = own.assign(heat=own["heat"].mask(own["time"] > N_WEEKS - 10, 4.0))  # A lasting value.
    model = mm.Model(temporal="none", intercept=level, terms=[term])
    risks = model.prior_predictive(mm.read_data(own), 400, 1)["prior"]["log_risk"][0, :, 0, -1, 0]
    standardised = (4 - own["heat"].mean()) / own["heat"].std()
    assert float(risks.std()) == pytest.approx(0.1 * standardised, rel=0.15)


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (lambda x: 1.0, {}, "collinear over the counts"),
        (lambda x: 1.0 * (x["area"] == "X"), {}, "constant in time"),
        (lambda x: 0.5 * x["time"], {}, "a straight line"),
        (lambda x: x["time"] % 2, {"lags": [1, 2]}, "collinear with"),
        (lambda x: 1.0 * (x["rain"] > 0), {}, "linear=True"),
        (lambda x: np.where(x["rain"] > 0, "wet", "dry"), {}, "Lags need numbers"),
        (lambda x: x["rain"], {"lags": N_WEEKS}, "Take fewer lags"),
    ],
)
def test_a_column_that_cannot_show_its_lags_is_refused(table, column, options, message):
    model = mm.Model(**PLAIN, terms=[mm.Lagged("x", **{"lags": 4} | options)])
    with pytest.raises(mm.InputError, match=message):
        model.build(mm.read_data(table.assign(x=column)))


@pytest.mark.parametrize("other", [{"covariates": "Heat"}, {"terms": [mm.Smooth("heat")]}])
def test_a_column_has_lag_0_only_once(table, other):
    def model(lags):
        terms = [*other.get("terms", []), mm.Lagged("heat", lags)]
        return mm.Model(**PLAIN, **other | {"terms": terms})

    model([1]).resolve(data := mm.read_data(table))
    with pytest.raises(mm.InputError, match="at lag 0, and so has"):
        model(3).resolve(data)


@pytest.mark.parametrize(
    "options",
    [
        *({"lags": x} for x in (0, -1, 2.5, "3", True, [], [1, 1], [-1], [0.5])),
        {"lags": 3, "reference": "low"},
        {"lags": 3, "linear": True, "segments": 4},
        {"lags": [1], "sigma": mm.PC(2, 0.1)},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(mm.InputError):
        mm.Lagged("heat", **options)


@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_is_scaled_without_a_dense_matrix(order):
    def multiple(size):
        return random_walk(size, order, scale=True).diagonal[0]

    variances = np.sum(np.linalg.pinv(differencing(200, order).toarray()) ** 2, axis=1)
    assert multiple(200) == pytest.approx(np.exp(np.log(variances).mean()), rel=1e-9)
    # The variances grow as the length to the power 2·order − 1.
    assert multiple(200_000) / multiple(200) == pytest.approx(1000 ** (2 * order - 1), rel=0.01)


@pytest.mark.slow
def test_ages_suppressed_counts_and_alarms_work_with_lags(whole):
    ages = whole.merge(pd.DataFrame({"age": ["0-64", "65+"]}), how="cross")
    ages = ages.assign(population=ages.pop("expected") * 10, mean=ages["mean"].fillna(0) / 500)
    counts = np.random.default_rng(1).poisson(ages.pop("mean"))
    ages["observed"] = np.where(counts < 4, "<4", counts.astype(str))
    ages = ages[ages["time"] > 4]
    past, new = ages[ages["time"] <= N_WEEKS], ages[ages["time"] == N_WEEKS + 1]
    fit = MODEL.fit(mm.read_data(past, age="age"), 1, method="laplace", progress=False)
    assert (fit.data.lower < fit.data.upper).any()
    found = fit.effect("heat", reference=5)
    truth = curve(found["heat"], found["outcome"]) - curve(5, found["outcome"])
    assert errors_in_sds(found, np.exp(truth)).max() < 4
    assert len(fit.estimate("attributable", ["age"], given={"heat": 0}).table()) == 4
    assert not fit.alarms(new.assign(observed="8"))["alarm"].any()
    assert fit.alarms(new.assign(observed="80"))["alarm"].all()


def simulated_days(effect, n=730, size=100, seed=0):
    """Days whose log-risk is `effect[lag]` times an exposure with an autocorrelation of 0.7."""
    rng = np.random.default_rng(seed)
    x = pd.Series(np.convolve(rng.normal(0, 3.6, n + 59), 0.7 ** np.arange(40), "valid"))
    mean = size * np.exp(sum(beta * x.shift(lag) for lag, beta in effect.items()))[20:]
    days = pd.DataFrame({"time": pd.date_range("2022-01-01", periods=n), "x": x[20:].to_numpy()})
    return days.assign(year=days["time"].dt.year, expected=size, observed=rng.poisson(mean))


def only_lagged(days, lags, **reading):
    model = mm.Model(temporal="none", terms=[mm.Lagged("x", lags, linear=True, reference=0)])
    return model.fit(mm.read_data(days, **reading), 1, method="laplace", progress=False)


@pytest.mark.parametrize(("lags", "acting"), [(3, 1), (6, 2), (12, 7)])
def test_an_effect_at_one_of_few_lags_is_found_there_alone(lags, acting):
    fit = only_lagged(simulated_days({acting: 0.02}, size=400), lags)
    found = fit.effect("x:lag").query("x == x.max()")
    assert errors_in_sds(found, np.exp(0.02 * found["x"] * (found["lag"] == acting))).max() < 4
    assert not [text for text in fit.cautions if "follow the lags" in text]


def test_an_effect_that_the_splines_smear_has_a_caution_and_a_smooth_one_has_none():
    fit = only_lagged(simulated_days({9: 0.02}), 18)
    with pytest.warns(UserWarning, match="rises more with x at lag 9 than the term says"):
        fit.effect("x:lag")
    smooth = only_lagged(simulated_days({lag: 0.004 * 0.8**lag for lag in range(19)}), 18)
    assert smooth.checks().query("check == 'covariate × lag'")["flagged"].tolist() == [False]


def test_absent_zeros_with_no_exposure_are_refused_and_a_few_gaps_are_not():
    days = simulated_days({1: 0.04}, size=1.5)
    with pytest.raises(mm.InputError, match="'x' is missing mostly where the count is 0"):
        only_lagged(days.query("observed > 0").drop(columns="year"), 2, absent="zero")
    fit = only_lagged(days.assign(x=days["x"].mask(days.index % 40 == 20)), 2)
    assert fit.data.in_likelihood.sum() == 730 - 2 - 3 * 18


def test_a_total_says_that_it_lacks_the_periods_with_no_lags(tmp_path):
    fit = only_lagged(simulated_days({1: 0.01}), 12)
    total = fit.estimate("cases", "year")
    assert "without the cells that lack a covariate or its earlier values" in total.definition
    with pytest.warns(UserWarning, match="For year 2022 they are 3% of it"):
        total.table()
    with warnings.catch_warnings(action="error"):
        later = fit.estimate("cases", "year", where={"year": 2023})
        assert "without" not in later.definition and len(later.table()) == 1
    fit.report(tmp_path / "report.html")
    assert "no estimate for 12 rows" in (tmp_path / "report.html").read_text(encoding="utf-8")
