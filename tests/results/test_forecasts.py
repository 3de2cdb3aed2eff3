"""A forecast from the draws is that of a refit with empty rows. All data are simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.calendar import following
from mmodels_pymc.data.subsets import in_periods
from mmodels_pymc.draws import storage
from mmodels_pymc.model.design import Design
from mmodels_pymc.readers.future import extended
from mmodels_pymc.results import forecasts
from mmodels_pymc.results.families import predictors_of
from mmodels_pymc.results.future_terms import continued_terms
from mmodels_pymc.results.replicates import replicate
from tests.conftest import ROOT, quick
from tests.results.test_values import fitted
from tests.support.new_fits import draws, grid, with_terms
from validation.small_maps import wider_study, with_counts

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::mmodels_pymc.ConvergenceWarning"
)
SCALE, AHEAD = mm.Prior("HalfNormal", sigma=0.3), 3
Cross = mm.Interaction
LOST = mm.UnderReported(
    mm.NegativeBinomial(covariates=["s"]),
    covariates=mm.Covariates(["z"], by_outcome=True),
    intercept=mm.Prior("Normal", mu=1, sigma=0.3),
    sigma=SCALE,
)
# Each model, the options of its study, and how many areas have no counts.
CASES = {
    "rw1, II": (mm.Model("icar", "rw1", Cross("II", SCALE), covariates=["x", "g"]), {}, 0),
    "rw2, IV, scaled": (
        mm.Model("icar", mm.RW2(scale=True), Cross("IV", SCALE, scale=True)),
        {"pieces": True},
        0,
    ),
    "iid, I, noise": (mm.Model("iid", "iid", Cross("I", SCALE), family="normal-poisson"), {}, 2),
    "linear, linear": (mm.Model("none", "linear", Cross("linear", SCALE)), {"trials": True}, 2),
    "ar1 and a slope, III": (
        mm.Model("icar", "ar1", Cross("III", SCALE), terms=[mm.Linear()], intercept="shared"),
        {},
        3,
    ),
    "lcar by ar1, correlated": (
        mm.Model(
            "none",
            mm.RW1(rank=1),
            Cross("IV", space="lcar", time=mm.AR1(stationary=False), correlated=True),
        ),
        {"n_outcomes": 3, "n_periods": 4},
        0,
    ),
    "rw2, IV by ar1": (mm.Model("icar", "rw2", Cross("IV", SCALE, time="ar1")), {}, 3),
    "loadings, lost cases": (
        mm.Model(
            "none",
            "none",
            "none",
            family=LOST,
            terms=[
                *(mm.Seasonal(3), mm.Smooth("x", segments=4), mm.Group("g"), mm.Varying("x")),
                *(mm.Varying("w", "time"), mm.Varying("x", "time", structure="iid")),
            ],
        ),
        {"n_periods": 6},
        0,
    ),
    "ages": (
        mm.Model(
            "iid",
            mm.AR1(centre=False),
            "none",
            terms=[Cross("IV", SCALE, between=("age", "time"), age="ar1", time="ar1")],
            family="zero-inflated-poisson",
        ),
        {"n_ages": 3, "n_outcomes": 1},
        0,
    ),
    "cohorts": (
        mm.Model("iid", "none", "none", terms=[mm.Cohort(), mm.Cohort("iid")]),
        {"n_ages": 2, "n_periods": 8, "grid": (2, 2)},
        0,
    ),
    "three axes": (
        mm.Model(
            interaction=Cross("II", SCALE, between=("age", "time")),
            terms=[Cross("IV", SCALE, between=("area", "time", "age"), correlated=True)],
        ),
        {"n_ages": 3, "n_periods": 3},
        2,
    ),
}


@cache
def refit(name):
    """A fit with empty rows, the first of them for a period that the shorter data keep."""
    model, study, n_empty = CASES[name]
    data = wider_study(**study, empty=(0, 1 + AHEAD))
    empty = np.expand_dims(np.arange(len(data.areas)) < n_empty, other_axes(data, "area"))
    model = replace(
        model, effects=mm.Fixed(0.3), family="binomial" if data.has_trials else model.family
    )
    return quick(model, with_counts(data, data.observed, empty), draws=2000, chains=1, cores=1)


def shortened(fit):
    """The same draws without the last periods, as a fit to the shorter data has them."""
    earlier = slice(-AHEAD)
    posterior = fit.tree["posterior"].to_dataset().isel(time=earlier).load()
    tree = xr.DataTree.from_dict({"posterior": posterior})
    return replace(fit, data=in_periods(fit.data, earlier), tree=tree)


def future_of(data):
    return in_periods(data, slice(-AHEAD, None)).to_frame().drop(columns="observed")


def assert_alike(first, second):
    """Two sets of independent draws have the same distribution in every column."""
    p_values = stats.ks_2samp(
        *(x.reshape(len(x), -1) for x in (first, second)), method="asymp"
    ).pvalue
    assert p_values.min() * p_values.size > 1e-4


@pytest.mark.slow_except("rw1, II")
@pytest.mark.parametrize("name", CASES)
def test_every_term_goes_on_as_in_a_refit(name, monkeypatch):
    """Both continue the same draws, so what they add to the last risks is compared, in detail."""
    fit = refit(name)
    monkeypatch.setattr(storage, "CHUNK", 2**13)
    view = forecasts.ahead(shortened(fit), AHEAD, future_of(fit.data))
    ours, whole = draws(view, "log_risk"), draws(fit, "log_risk")
    theirs, last = whole[:, :, -AHEAD:], whole[:, :, [-AHEAD - 2]]
    steady = 2 * last - whole[:, :, [-AHEAD - 3]]
    for statistic in (
        lambda x: x,
        lambda x: x - last,
        lambda x: x - steady,
        lambda x: np.diff(x, axis=2),
        lambda x: np.diff(x, 2, axis=2),
        lambda x: np.diff(x - last, axis=1),
        lambda x: (x - last).mean(axis=1),
        lambda x: (x - last).mean(axis=(1, -1)),
    ):
        dither = 1e-4 * np.random.default_rng(0).normal(size=(2, *statistic(ours).shape))
        assert_alike(statistic(ours) + dither[0], statistic(theirs) + dither[1])
    # Given a draw, the two are independent and alike, so their gap has no mean however it is cut.
    for weight in (1, np.sign(last - last.mean(axis=0)), np.sign(steady - last)):
        gaps = np.tanh(ours - theirs) * weight
        assert (abs(gaps.mean(axis=0)) < 1e-5 + 4.5 * gaps.std(axis=0) / np.sqrt(len(gaps))).all()
    pairs = zip(predictors_of(view).values(), predictors_of(fit).values(), strict=True)
    for own, other in pairs:
        np.testing.assert_allclose(own, other[:, :, :, -AHEAD:], atol=1e-4)


@pytest.mark.parametrize(("case", "term"), [
    ("iid, I, noise", "temporal"), ("iid, I, noise", "interaction"),
    ("lcar by ar1, correlated", "interaction"),
])  # fmt: skip
def test_a_centred_term_has_its_exact_conditional(case, term):
    """The mean that centring took is unknown, which matters most for the mean over the areas."""
    whole = refit(case)
    fit, design = shortened(whole), Design(whole.model, whole.data, sort=False)
    last = continued_terms(fit, design, 1)[term].to_numpy()[0]
    past, periods = draws(fit, term)[..., : design.span.stop, :], len(whole.data.periods)
    if term == "temporal":
        last, past = last[:, None], past[:, None]
    (size, n_areas, seen, _), links = past.shape, whole.data.neighbours.adjacency.toarray()
    rho, mixing = (
        draws(fit, name) if name in fit.tree["posterior"] else np.zeros(size)
        for name in (f"{term}_rho", f"{term}_mixing")
    )
    is_past = np.tile(np.arange(periods) < seen, n_areas)
    is_last = np.tile(np.arange(periods) == periods - 1, n_areas)
    centring = np.eye(len(is_past)) - is_past / is_past.sum()
    z, sds = [], draws(fit, f"sigma_{term}")
    for n in range(size):
        root = np.linalg.inv(np.eye(periods) - rho[n] * np.eye(periods, k=-1))
        leroux = (1 - mixing[n]) * np.eye(len(links)) + mixing[n] * (np.diag(links.sum(1)) - links)
        joint = np.kron(np.linalg.inv(leroux[:n_areas, :n_areas]), root @ root.T)
        joint = centring @ joint @ centring.T
        cross = joint[is_last][:, is_past].mean(axis=0)
        # Adding a constant fills the one direction that centring removed.
        weights = np.linalg.solve(joint[is_past][:, is_past] + 1, cross)
        level = past[n].mean(axis=(0, 1))
        gap = (
            last[n].mean(axis=(0, 1)) - level - weights @ (past[n] - level).reshape(len(cross), -1)
        )
        z.append((gap / sds[n] / np.sqrt(joint[is_last][:, is_last].mean() - weights @ cross))[0])
    assert np.mean(z) == pytest.approx(0, abs=4 / np.sqrt(size))
    assert np.std(z) == pytest.approx(1, abs=4 / np.sqrt(2 * size))


@pytest.mark.slow
def test_the_table_is_that_of_a_fit_with_empty_rows(tmp_path):
    """Two separate runs of the sampler, of which the shorter is saved and loaded."""
    fit = refit("rw1, II")
    quick(fit.model, in_periods(fit.data, slice(-AHEAD - 1)), draws=1000).save(tmp_path / "fit.nc")
    future = in_periods(fit.data, slice(-AHEAD - 1, None)).to_frame()
    ours = mm.load(tmp_path / "fit.nc").forecast(AHEAD + 1, future, interval=0.5)
    theirs = fit.predictions(0.5).query("time > 2005").reset_index(drop=True)
    assert list(ours) == list(theirs)
    pd.testing.assert_frame_equal(ours.iloc[:, :5], theirs.iloc[:, :5])
    for column in ("mean", "lower", "median", "upper"):
        assert (abs(ours[column] - theirs[column]) <= 1 + 0.2 * theirs["sd"]).all()


@cache
def monthly():
    """Rates by month, with a covariate `w` of the area and a covariate `s` of the month."""
    months = pd.period_range("2020-06", "2020-11", freq="M").astype(str)
    table, i, t, _ = grid(district=["01", "02", "03"], month=months, outcome=["b", "a"])
    table = table.assign(population=1000 * (1 + i) + t, w=i**2, s=np.sin(t), kind="old")
    table["observed"] = np.random.default_rng(0).poisson(table["population"] / 20)
    data = mm.read_data(table, area="district", time="month")
    return quick(mm.Model("iid", "rw1", "none", covariates=["w"]), data, draws=50)


def next_months(**columns):
    table, i, t = grid(district=[1, 2, 3], month=pd.to_datetime(["2020-12-01", "2021-01-01"]))
    table["month"] = table["month"].dt.strftime("%b %Y")
    return table.assign(**{"population": 4000 + 100 * i + t, **columns})


def test_without_a_future_the_last_offsets_go_on():
    with pytest.warns(UserWarning, match="held at their last values.*'population'"):
        table = monthly().forecast(2)
    assert table["time"].unique().tolist() == ["2020-12", "2021-01"]
    np.testing.assert_allclose(table["expected"], monthly().data.expected[:, [-1, -1]].ravel())
    assert table["observed"].isna().all() and table["mean"].gt(0).all()


def test_a_future_is_joined_by_its_labels_whatever_its_headings(tmp_path, recwarn):
    fit, future = monthly(), next_months()
    rate = fit.data.expected[0, 0] / fit.data.population[0, 0]
    table = fit.forecast(2, future)
    np.testing.assert_allclose(table["expected"], np.outer(future["population"], rate).ravel())
    longer = pd.concat([future[::-1], future[::2].assign(month="Nov 2020", population=1)])
    longer.to_csv(tmp_path / "future.csv", sep=";", index=False)
    pd.testing.assert_frame_equal(fit.forecast(2, tmp_path / "future.csv"), table)
    assert not [each for each in recwarn if "offsets" in str(each.message)]


@pytest.mark.parametrize(("future", "message"), [
    (next_months()[1:], "no 'population' in the future for 2 cells.*area 01, time 2020-12"),
    (next_months(population=-1), "is negative"),
    (next_months(w="high"), "'high' of 'w'.*not a number"),
    (next_months(w=np.nan), "'w' is missing in 12 rows"),
    (next_months().drop(columns="month"), "has the next periods, 2020-12, 2021-01"),
    (next_months().rename(columns={"population": "people"}), "No column .* is an offset"),
    (next_months().rename(columns={"population": "trials"}), "comes from 'population'"),
    (next_months().rename(columns={"population": "expected"}), "'expected' of each outcome"),
    (next_months()[:2].drop(columns="district"), "'population' of each area"),
    (pd.concat([next_months(sex="f"), next_months(sex="m")]), "came before.*not keys: sex"),
])  # fmt: skip
def test_a_faulty_future_is_refused(future, message):
    with pytest.raises(mm.InputError, match=message):
        monthly().forecast(2, future)


def test_what_the_draws_cannot_tell_is_refused():
    fit = shortened(refit("rw1, II"))
    with pytest.raises(mm.InputError, match=r"'g' cannot be used. It changes over time.*future="):
        fit.forecast(1)
    for level in ("a first", "west"):
        with pytest.raises(mm.InputError, match=f"knows nothing of the future's g={level}"):
            fit.forecast(1, future_of(refit("rw1, II").data).assign(g=level))
    with pytest.raises(mm.InputError, match="periods must be"):
        fit.forecast(0)
    with pytest.raises(mm.InputError, match="Only its code says how the term 'step'"):
        with_terms().forecast(1)
    with pytest.raises(mm.InputError, match="spatial lag"):
        replace(fit, model=replace(fit.model, spatial_lag=True)).forecast(1)
    with pytest.raises(mm.InputError, match="several periods"):
        mm.load(ROOT / "tests/saved/format_2_one_period.nc").forecast(1)


@pytest.mark.parametrize(("periods", "after"), [
    ((1990, 1995), (2000, 2005)),
    (("2019-Q3", "2019-Q4"), ("2020-Q1", "2020-Q2")),
    (("2020-W51", "2020-W52"), ("2020-W53", "2021-W01")),
    (("2020-02-20", "2020-02-27"), ("2020-03-05", "2020-03-12")),
    (("2019-11-30", "2019-12-31"), ("2020-01-31", "2020-02-29")),
    (("2001/02", "2002/03"), ("2003/04", "2004/05")),
    (("before", "after"), None),
    ((3, 2, 1), None),
])  # fmt: skip
def test_the_next_periods_follow_the_calendar(periods, after):
    assert following(periods, 2) == after


def test_periods_with_no_calendar_are_counted_on_or_taken_from_the_future():
    data = replace(monthly().data, periods=tuple("uvwxyz"))
    assert extended(data, 2, None, []).periods[-2:] == ("z + 1", "z + 2")
    future = next_months().drop(columns="month").assign(time=["later", "last"] * 3)
    assert extended(data, 2, future, []).periods[-2:] == ("later", "last")


def test_a_total_is_of_the_counts_of_each_draw():
    view = forecasts.ahead(monthly(), 2, None)
    counts = np.concatenate(replicate(view, lambda block: block.counts)).sum(axis=0)
    total = forecasts.totals(view, 0.9, by_area=False)
    np.testing.assert_allclose(total["sd"], counts.std(axis=-1, ddof=1))


def test_values_are_averaged_and_not_summed():
    view = forecasts.ahead(fitted("identity"), 1, pd.DataFrame({"time": [2006], "x": [1]}))
    values = np.concatenate(replicate(view, lambda block: block.counts))
    weights = np.broadcast_to(view.data.offset[..., None], values.shape)
    means = np.average(values, axis=0, weights=weights).mean(axis=-1)
    np.testing.assert_allclose(forecasts.totals(view, 0.9, by_area=False)["mean"], means)
    np.testing.assert_allclose(
        forecasts.totals(view, 0.9, by_area=True)["mean"], values.mean(axis=-1)
    )


def test_a_fit_of_the_first_release_is_forecast():
    fit = mm.load(ROOT / "tests/release/frozen/default.nc")
    last = fit.risks().query("time == time.max()")
    ratio = fit.forecast(1)["mean"].to_numpy() / (last["mean"] * last["expected"]).to_numpy()
    assert np.median(ratio) == pytest.approx(1, abs=0.1)
    with pytest.raises(mm.InputError, match=r"Version 0\.1\.0"):
        mm.load(ROOT / "tests/release/frozen/future.nc").forecast(1)
