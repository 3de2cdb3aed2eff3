"""A number that misleads comes with a caution wherever it appears, and other numbers with none."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.report.findings import findings
from tests.conftest import ROOT, quick, short_run
from tests.support.new_fits import grid
from tests.support.simulated_answers import cells, fitted, main_findings, page, section, with_cases
from validation.small_maps import small_study


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def assert_cautioned(fit, words, tables, heading, folder):
    """The caution is in Python, on the tables, in the report's section, and in a loaded fit."""
    for table in tables:
        with pytest.warns(UserWarning) as caught:
            table()
        assert [w.filename for w in caught if words in str(w.message)] == [__file__]
    assert words in repr(fit) and words in fit._repr_html_()
    assert words in section(page(fit, folder), heading)
    fit.save(folder / "fit.nc")
    assert any(words in caution for caution in mm.load(folder / "fit.nc").cautions)


def drifting():
    table = cells(range(2001, 2009), expected=35.0)
    drift = np.random.default_rng(1).normal(0, 0.15, (16, 8)).cumsum(axis=1)
    return with_cases(table, drift.ravel())


def test_a_sound_fit_has_no_caution_and_gives_no_warning(tmp_path):
    fit = fitted(mm.Model(), drifting(), draws=1000)
    assert fit.cautions == ()
    with warnings.catch_warnings(action="error"):
        for table in (fit.summary, fit.risks, fit.predictions, fit.temporal, fit.plot.temporal):
            table()
    assert 'class="caution"' not in page(fit, tmp_path)


def test_a_mistyped_count_is_named(tmp_path):
    table = drifting()
    slip = (table["i"] == 5) & (table["time"] == 2008)
    table.loc[slip, "observed"] = 600
    fit = fitted(mm.Model(), table)
    words = "1 count very improbable: 600 for area A00005, time 2008"
    assert_cautioned(fit, words, [fit.risks], "The atlas", tmp_path)
    assert "its count very improbable" in main_findings(fit, tmp_path)[0]
    named = replace(fit, data=replace(fit.data, names=tuple("abcdefghijklmnop")))
    assert "600 for area f, time 2008" in named.cautions[0]


def test_a_count_that_is_only_large_is_not_improbable():
    table = cells(expected=1e6)
    fit = fitted(
        mm.Model("none", family="negative-binomial"), with_cases(table, np.sin(table["i"]))
    )
    assert fit.tree["leave_one_out"]["elpd"].max() < -12
    assert not any("improbable" in caution for caution in fit.cautions)


def test_a_long_tailed_forecast_has_a_median_and_a_caution(tmp_path):
    table = cells(range(2001, 2013))
    table = with_cases(table, 0.4 * (-1.0) ** table["t"])
    table["observed"] = table["observed"].where(table["time"] <= 2009)
    fit = fitted(mm.Model("none", "rw2", "none"), table)
    with warnings.catch_warnings(action="ignore"):
        last = fit.predictions().query("time == 2012")
        assert last.columns[-1] == "median" and (last["mean"] > 5 * last["median"]).all()
        assert "median" in fit.plot.temporal().get_supylabel()
        assert fit.plot.observed_against_predicted().axes[0].get_xlim()[1] < 500
    words = "with no count, the risk has so long a tail"
    assert_cautioned(fit, words, [fit.predictions, fit.risks], "Trends", tmp_path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    ["summary", "risks", "spatial", "temporal", "interaction", "correlations", "variability",
     "rate_ratios", "marginal_effects", "predictions"],
)  # fmt: skip
def test_every_table_ends_with_the_median(name):
    table = getattr(mm.load(ROOT / "tests" / "saved" / "format_1.nc"), name)
    assert table().columns[-1] == "median"
    if name != "predictions":
        np.testing.assert_allclose(table()["median"], table(1e-12)["lower"], rtol=1e-6)


@pytest.mark.slow
def test_correlations_that_the_prior_outweighs_are_no_finding(tmp_path):
    table = cells(range(2001, 2007), list("abcde"), expected=2000.0)
    table = with_cases(table, 0.3 * np.sin(2 * table["t"]))
    model = mm.Model("none", "rw1", "none")
    fit = fitted(model, table, draws=100)
    words = "The prior on M outweighs 6 periods"
    assert_cautioned(fit, words, [fit.correlations, fit.plot.correlations], "Correl", tmp_path)
    assert not any("95% interval" in x and "patterns" in x for x in main_findings(fit, tmp_path))
    pair = fitted(model, table.query("j < 2"), draws=100)
    assert words not in repr(pair) and "go together" in main_findings(pair, tmp_path)[-1]


def test_an_inverse_wishart_can_outweigh_a_long_series():
    table = cells(range(2001, 2021), list("ab"), expected=2e4)
    model = mm.Model("none", "rw1", "none", mm.Wishart(3, inverse=True))
    fit = fitted(model, with_cases(table, 0.03 * np.sin(2 * table["t"])), draws=100)
    assert "outweighs 20 periods" in repr(fit)


@pytest.mark.slow
def test_the_spatial_lag_is_cautioned_beside_its_coefficient(tmp_path, capsys):
    table = with_cases(cells())
    fit = fitted(mm.Model("none", spatial_lag=True), table)
    words = "The interval of spatial_lag is too narrow"
    assert_cautioned(fit, words, [fit.summary, fit.rate_ratios], "Coefficients", tmp_path)
    with pytest.warns(UserWarning, match=words):
        assert "too narrow" in fit.plot.coefficients().axes[0].get_yticklabels()[0].get_text()

    table.to_csv(tmp_path / "counts.csv", index=False)
    pairs = np.array(fit.data.areas)[fit.data.neighbours.pairs]
    pd.DataFrame(pairs, columns=["first", "second"]).to_csv(tmp_path / "pairs.csv", index=False)
    files = [str(tmp_path / "counts.csv"), "--map", str(tmp_path / "pairs.csv")]
    main(["fit", *files, "--spatial-lag", "--draws", "50", "--seed", "1", "--out", str(tmp_path)])
    printed = capsys.readouterr()
    assert printed.err.count(words) == 1
    assert "sigma_m reflects its prior" in printed.out


@pytest.mark.slow
def test_the_sorted_columns_are_shown_with_their_mean(tmp_path):
    table = cells(outcomes=["a", "b"])
    table = with_cases(table, np.where(table["j"], table["i"] // 4, np.sin(2 * table["i"])) / 3)
    fit = fitted(mm.Model("lcar"), table)
    means = fit.summary().set_index("parameter")["mean"]
    least, most = means["mixing_columns[0]"], means["mixing_columns[1]"]
    assert least < most and means["mixing"] == pytest.approx((least + most) / 2)
    for text in (repr(fit), page(fit, tmp_path)):
        assert f"they are {least:.2f}, {most:.2f}" in text
    assert f"{most:.2f}" in fit.plot.mixing().axes[0].get_legend().get_texts()[1].get_text()
    shared = fitted(mm.Model(mm.LCAR(shared_mixing=True)), table, draws=50)
    assert "mixing_columns" not in repr(shared)


def test_a_fit_of_the_first_release_keeps_its_tables_when_saved_again(tmp_path):
    old = mm.load(ROOT / "tests" / "saved" / "format_1.nc")
    old.save(tmp_path / "fit.nc")
    again = mm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.checks(), old.checks())
    assert "mixing_columns[" not in repr(again) and "Sorted in each draw" in repr(again)


def test_sigma_m_of_one_outcome_is_said_to_reflect_its_prior(tmp_path):
    table = cells()
    fit = fitted(mm.Model(), with_cases(table, np.sin(table["i"]) / 3))
    assert "sigma_m[spatial]" in fit.summary()["parameter"].tolist()
    for text in (repr(fit), fit._repr_html_(), page(fit, tmp_path)):
        assert "sigma_m reflects its prior" in text


@pytest.mark.parametrize("by_outcome", [False, True])
def test_the_marginal_effect_of_a_category_is_a_difference(by_outcome):
    table = cells(outcomes=["a", "b"])
    table["kind"] = np.array(["country", "town", "town", "city"])[table["i"] % 4]
    table["coast"] = table["i"] // 8
    rates = table["kind"].map({"city": 100, "country": 400, "town": 200}) * (1 + table["j"])
    table = with_cases(table.assign(expected=100 * rates * 2.0 ** (table["coast"] - 0.5)))
    model = mm.Model("none", covariates=mm.Covariates(["kind", "coast"], by_outcome=by_outcome))
    fit = fitted(model, table.drop(columns="expected").assign(population=1e7))
    effects = 1e5 * fit.marginal_effects().set_index("parameter")["mean"]
    wanted = {"kind=country, a": 300, "kind=town, a": 100, "kind=country, b": 600}
    wanted["coast, a"] = 200 * (2**0.5 - 2**-0.5)
    for name, value in wanted.items():
        assert effects[f"beta[{name}]"] == pytest.approx(value, rel=0.02)


@pytest.mark.slow
@short_run
def test_a_folder_spares_the_search_for_its_own_cautions_alone(tmp_path, monkeypatch):
    fit = quick(mm.Model("iid", "none", "none"), small_study(size=200))
    fit.write(tmp_path)
    assert any("does not reproduce" in text for text in fit.cautions)
    record = json.loads((tmp_path / "fit.json").read_text())
    stale = record["cautions_by_cause"] | {"misfit": "Stale."}
    for changes in ({"seed": 2}, {"cautions_by_cause": stale | {"version": "0"}}, {"seconds": 1}):
        (tmp_path / "fit.json").write_text(
            json.dumps(record | {"cautions_by_cause": stale} | changes)
        )
        assert mm.load(tmp_path).cautions == fit.cautions
    (tmp_path / "fit.json").write_text(json.dumps(record))
    monkeypatch.setattr("mmodels_pymc.results.predictive.checks", None)
    assert mm.load(tmp_path).cautions == fit.cautions


def by_cohort():
    table, i, t, a = grid(area=list("ab"), time=range(2001, 2021), age=["40-49", "50-59", "60-69"])
    rng, born = np.random.default_rng(0), 2001 + t - (45 + 10 * a)
    table["observed"] = rng.poisson(100 * np.exp(0.5 * a - 0.02 * t))
    columns = {"born": born, "cohort": [f"from {year // 5 * 5}" for year in born]}
    columns |= {"noise": rng.normal(size=len(t)), "odd": np.where(t % 2, "yes", "no")}
    return mm.read_data(table.assign(population=1e5, side=i, **columns), age="age")


@pytest.mark.slow_except("smooth")
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"terms": [mm.Smooth("born", segments=4)]}, "born"),
        ({"covariates": ["born", "noise"]}, "born"),
        ({"terms": [mm.Group("cohort")]}, "cohort"),
        ({"covariates": ["noise", "side", "odd"]}, None),
    ],
    ids=["smooth", "linear", "group", "others"],
)
def test_the_year_of_birth_cannot_be_told_from_the_trend(options, name):
    with warnings.catch_warnings(action="ignore"):
        fit = quick(mm.Model("none", interaction="none", **options), by_cohort(), draws=50)
    found = [text for text in fit.cautions if "cannot be told apart from the trend" in text]
    assert [text.split()[3] for text in found] == ([name] if name else [])
    if name:
        with pytest.warns(UserWarning, match="told apart from the trend"):
            fit.temporal()
    text = " ".join(finding.text for finding in findings(fit))
    assert ("typical area" in text) == (name is None)
    assert "given the rest of the model: born" not in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The offsets are held")
def test_a_long_tailed_forecast_names_the_prior_that_mends_it():
    table, _, _ = grid(area=list("abcdef"), time=range(2020, 2025))
    counts = np.random.default_rng(1).poisson(2, len(table))
    data = mm.read_data(table.assign(observed=counts, expected=2.0))
    options = {"seed": 1, "progress": False}
    with pytest.warns(UserWarning, match=r"sigma=PC\(1, 0.01\) in .*: temporal, interaction"):
        mm.Model("none").fit(data, **options).forecast(3)
    firm = mm.PC(1, 0.01)
    fit = mm.Model("none", mm.RW1(sigma=firm), mm.Interaction("II", sigma=firm)).fit(
        data, **options
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        forecast = fit.forecast(3)
    assert not [each for each in caught if "tail" in str(each.message)]
    assert (forecast["mean"] < 2 * forecast["median"]).all() and forecast["sd"].max() < 10
