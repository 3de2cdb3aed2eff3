"""What a fit says of counts that are known only as sums. The counts are simulated."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from mmodels_pymc.model.resolve import with_lags_of
from mmodels_pymc.results.estimates.predictive_test import caution
from mmodels_pymc.results.estimates.tables import every_cell
from mmodels_pymc.results.replicates import replicate
from tests.conftest import quick, short_run
from tests.support.made_maps import strip
from validation.split_districts import added_up

pytestmark = [short_run, pytest.mark.filterwarnings("ignore::UserWarning")]

AREAS, EARLY = [*"ABCDEF"], [2001, 2002]
PARTS = {"Old": ["A", "F"], "C": ["C", "D"]}  # The first lie apart, and the second keeps its name.
MODEL = mm.Model(interaction="I")


def full_table(**more):
    axes = {"area": AREAS, "time": range(2001, 2006), **more, "outcome": ["y", "x"]}
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rng, area = np.random.default_rng(0), table["area"].map(AREAS.index)
    table["population"] = 1000.0 * (1 + area)
    rate = 0.01 * np.exp(0.2 * area + rng.normal(0, 0.1, len(table)))
    return table.assign(observed=rng.poisson(table["population"] * rate))


FULL = full_table()
COUNTS = added_up(FULL, "area", PARTS, EARLY)


def read(table=COUNTS, **options):
    return mm.read_data(table, strip(AREAS), parts=PARTS, **options)


@pytest.fixture(scope="module")
def fit():
    return quick(MODEL, read())


@pytest.fixture(scope="module")
def by_age():
    """Bands of ages in the last period, a suppressed sum, and the first period held out."""
    table = added_up(full_table(age=["0-4", "5-9", "10+"]), "area", PARTS, EARLY)
    table = added_up(table, "age", {"0-9": ["0-4", "5-9"]}, [2005]).astype({"observed": object})
    row = table.query("area == 'Old' and time == 2002").index[0]
    table.loc[row, "observed"] = f"{table['observed'][row] - 4}-{table['observed'][row] + 4}"
    return quick(mm.Model(interaction="none"), read(table, age="age").hold_out({"time": 2001}))


def test_each_part_has_a_row_with_no_count_and_a_prediction_given_its_sum(fit):
    for table in (fit.risks(), fit.predictions(), fit.data.crude()):
        is_part = table["area"].isin([*"ACDF"]) & table["time"].isin(EARLY)
        assert len(table) == len(FULL) and table["observed"].isna().equals(is_part)
    parts = fit.predictions()[is_part]
    totals = added_up(parts.assign(observed=parts["mean"]), "area", PARTS, EARLY).merge(
        COUNTS, on=["area", "time", "outcome"]
    )
    np.testing.assert_allclose(totals["observed_x"], totals["observed_y"])
    # A's count is binomial given the sum, with its share of the two means in each draw.
    means = np.exp(fit.tree["posterior"]["log_risk"].to_numpy()) * fit.data.expected
    share, n = (means[:, :, 0] / means[:, :, [0, 5]].sum(2))[..., 0, 0], totals["observed_y"][0]
    sd = np.sqrt((n * share * (1 - share)).mean() + (n * share).var())
    assert parts["mean"].iloc[0] == pytest.approx(n * share.mean(), abs=4 * sd / 20)
    assert parts["sd"].iloc[0] == pytest.approx(sd, rel=0.15)


def test_parts_add_up_in_every_draw_whatever_the_blocks(by_age, monkeypatch):
    def completed():
        return np.concatenate(replicate(by_age, lambda block: block.completed))

    at_once = completed()
    monkeypatch.setattr(storage, "slices", lambda n, *_: [slice(i, i + 1) for i in range(n)])
    np.testing.assert_array_equal(completed(), at_once)
    sums = by_age.data._sums
    totals = np.array([sums.total(x) for x in np.moveaxis(at_once, -1, 0)])
    np.testing.assert_array_equal([totals.min(0), totals.max(0)], [sums.lower, sums.upper])


def test_the_criteria_count_a_sum_once_under_its_own_label(fit):
    seen, tree = fit.tree["observed_data"].to_dataset().to_dataframe(), fit.to_arviz()
    seen = seen.rename(columns=lambda name: name.removeprefix("cell_"))
    keys = ["area", "time", "outcome"]
    seen["area"] = seen["area"].replace("C + D", "C")
    assert len(seen.merge(COUNTS, on=[*keys, "observed"])) == len(seen) == len(COUNTS)
    risks = np.exp(fit.tree["posterior"]["log_risk"].astype(float))
    means = (risks * fit.data.expected).to_numpy().reshape(400, -1).T
    means = fit.risks()[keys].join(pd.DataFrame(means))
    whole = means["area"].map({"A": "Old", "F": "Old", "D": "C"}).where(means["time"].isin(EARLY))
    means = means.assign(area=whole.fillna(means["area"])).groupby(keys).sum()
    logs = stats.poisson.logpmf(seen[["observed"]], means.loc[pd.MultiIndex.from_frame(seen[keys])])
    np.testing.assert_allclose(
        tree["log_likelihood"]["observed"].values.reshape(400, -1).T, logs, 1e-3
    )
    p_waic = logs.var(axis=1, ddof=1).sum()
    waic = 2 * (p_waic - np.log(np.exp(logs).mean(axis=1)).sum())
    assert fit.criteria.waic == pytest.approx(waic, rel=1e-4) and fit.criteria.integrated
    assert -fit.loo().elpd == pytest.approx(fit.criteria.ls, rel=1e-3)
    surprises = fit.surprises(100).replace({"area": {"C + D": "C"}})
    assert len(surprises.merge(COUNTS, on=[*keys, "observed"])) == len(surprises) == len(COUNTS)
    assert (
        f"{len(COUNTS)} counts" in fit.methods()
        and f"{FULL['observed'].sum():,} cases" in fit.methods()
    )


def test_a_raw_value_needs_all_of_a_sum_or_none(fit):
    by_time = fit.estimate("cases", "time").table().set_index(["time", "outcome"])["raw"]
    assert by_time.to_dict() == FULL.groupby(["time", "outcome"])["observed"].sum().to_dict()
    assert fit.estimate("cases", "area").table()["raw"].isna().tolist()[::2] == [1, 0, 1, 1, 0, 1]
    both = fit.estimate("cases", [], where={"area": ["A", "F"]}).table()["raw"].sum()
    assert both == FULL.query("area in ['A', 'F']")["observed"].sum()
    assert fit.estimate("cases", [], where={"area": ["A", "B"]}).table()["raw"].isna().all()
    mean = fit.checks().query("check == 'mean'")["observed"].sum()
    assert mean == pytest.approx(FULL["observed"].sum() / 30)
    assert not fit.checks()["flagged"].any() and not caution(every_cell(fit))


def test_the_excess_of_held_out_sums(by_age):
    first = full_table(age=["0-4", "5-9", "10+"]).query("time == 2001")
    total = by_age.estimate("excess", []).table()
    assert (
        total["observed"].tolist()
        == first.groupby("outcome", sort=False)["observed"].sum().tolist()
    )
    each = by_age.estimate("excess", "area").table().query("outcome == 'x'")
    assert each["mean"].isna().tolist() == each["observed"].isna().tolist() == [1, 0, 1, 1, 0, 1]


@pytest.mark.slow_except("fit")
@pytest.mark.parametrize("name", ["fit", "by_age"])
def test_a_saved_fit_keeps_its_sums_and_its_report_tells_of_them(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.write(tmp_path)
    loaded = mm.load(tmp_path)
    for table in ("predictions", "surprises", "checks"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    assert loaded.tree["log_likelihood"].equals(fit.tree["log_likelihood"])
    assert mm.compare({"a": fit, "b": loaded})["delta_ls"].tolist() == [0, 0]
    assert "known only as part of a total" in (tmp_path / "report.html").read_text(encoding="utf-8")
    ahead = loaded.forecast(1)
    assert ahead["mean"].notna().all() and len(ahead) == fit.data.lower[:, 0].size


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "by_age"])
def test_figures(name, request):
    fit = request.getfixturevalue(name)
    for figure in ("risks", "observed_against_predicted", "residuals", "moran", "surprises"):
        getattr(fit.plot, figure)()
    fit.plot.risk_trends("A"), fit.plot.forecast(1), fit.data.plot.rates(), fit.data.plot.moran()
    assert "nan" not in " ".join(
        x.get_text() for x in fit.plot.surprises(60).axes[0].get_yticklabels()
    )
    pyplot.close("all")


def test_a_figure_of_totals_has_the_sums():
    lines = [x for ax in read().plot.counts(by="time").axes for x in ax.lines]
    drawn = {tuple(x.get_ydata()) for x in lines}
    totals = FULL.pivot_table("observed", "outcome", "time", "sum")
    assert {tuple(row) for row in totals.to_numpy()} <= drawn


@pytest.mark.slow
def test_cross_validation_scores_each_sum_once():
    table = added_up(FULL, "area", PARTS, [2005])
    options = {"seed": 1, "chains": 2, "draws": 200, "tune": 150, "progress": False}
    scores = mm.Model(interaction="none").cross_validate(read(table), ahead=1, folds=1, **options)
    assert scores["counts"].tolist() == [8, 8]
    last = added_up(FULL, "area", PARTS, [2004, 2005]).pivot_table(
        "observed", ["area", "outcome"], "time"
    )
    naive = scores.set_index("forecast")["mae"]["naive"]
    assert naive == pytest.approx((last[2005] - last[2004]).abs().mean())
    scores = mm.Model(interaction="none").cross_validate(read(), neighbours=0, folds=2, **options)
    assert scores.query("forecast == 'model'")["counts"].sum() == len(COUNTS)


def test_a_simulation_has_new_sums():
    study = mm.Model("none", "none", "none").simulate(read(), seed=1, intercept=np.log(100))
    table = study.data.to_frame().dropna(subset="observed")
    assert len(table) == len(COUNTS)
    np.testing.assert_allclose(table["observed"].astype(float), 100 * table["expected"], rtol=0.1)


def test_refusals():
    with pytest.raises(mm.InputError, match="sum of negative-binomial counts"):
        mm.Model(family="negative-binomial").fit(read())
    with pytest.raises(mm.InputError, match="Laplace fit cannot fit counts that are sums"):
        MODEL.fit(read(), method="laplace")
    # Only F's share of the sums would tell of this coefficient, and it may be 0.
    data = read()
    data.covariates["kind"] = np.full(data.shape, "usual", dtype=object)
    data.covariates["kind"][5, :2] = "z"
    with pytest.raises(mm.InputError, match="needs a proper prior"):
        mm.Model(covariates=mm.Covariates(["kind"], prior=mm.Prior("Flat"))).fit(data)


def test_a_sum_is_left_out_if_any_part_lacks_its_lag():
    data = read()
    data.covariates["x"] = (
        np.random.default_rng(0).normal(size=data.shape[:2])[..., None].repeat(2, -1)
    )
    data.covariates["x"][0, 0] = np.nan
    model = mm.Model(terms=[mm.Lagged("x", [1])])
    kept = with_lags_of(model, data)
    assert (
        kept.in_likelihood[:, 1, 0].tolist() == [0, 1, 1, 1, 1, 0] and "10 counts" in kept.notes[-1]
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_alarms_take_a_history_that_has_sums(fit):
    new = FULL.query("time == 2005").assign(time=2006)
    pd.testing.assert_frame_equal(fit.alarms(pd.concat([COUNTS, new])), fit.alarms(new))
