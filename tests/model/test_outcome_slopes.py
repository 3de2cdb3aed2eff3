"""Under a smooth or a varying coefficient, each outcome has its own slope. Data are simulated."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.conftest import ROOT, quick, short_run
from tests.support.new_fits import AREAS, SQUARES, draws, grid, loaded

pytestmark = [short_run, pytest.mark.filterwarnings("ignore:The offsets are held")]
SLOPES = {"c": 0.35, "a": -0.15, "b": 0.1}


def study():
    table, i, t, _ = grid(area=AREAS, time=range(2011, 2019), outcome=list(SLOPES))
    rng = np.random.default_rng(0)
    table["x"] = rng.uniform(8.5, 11.5, (9, 8))[i, t]
    mean = 200 * np.exp(table["outcome"].map(SLOPES) * (table["x"] - 10))
    return mm.read_data(table.assign(observed=rng.poisson(mean), expected=200.0), SQUARES)


@cache
def smooth_fit():
    return loaded(mm.Model("none", "none", "I", terms=[mm.Smooth("x", segments=4)]), study())


def assert_has_the_slopes(fit):
    summary = fit.summary().set_index("parameter")["mean"]
    own = [summary[f"slope[x, {outcome}]"] for outcome in SLOPES]
    np.testing.assert_allclose(own, list(SLOPES.values()), atol=0.03)
    assert summary["beta[x]"] == pytest.approx(np.mean(own), abs=1e-6)


def test_each_curve_has_its_own_slope():
    fit = smooth_fit()
    curves = fit.effect("x")
    truth = curves["outcome"].map(SLOPES) * (curves["x"] - fit.data.covariates["x"].mean())
    np.testing.assert_allclose(np.log(curves["median"]), truth, atol=0.06)
    assert_has_the_slopes(fit)
    assert "its own slope in x" in fit.methods()


def test_the_marginal_effects_and_the_forecasts_follow_them():
    fit = smooth_fit()
    effects = fit.marginal_effects().set_index("parameter")["mean"]
    np.testing.assert_allclose(
        [effects[f"beta[x, {outcome}]"] for outcome in SLOPES], list(SLOPES.values()), atol=0.03
    )
    future = fit.forecast(1, pd.DataFrame({"area": AREAS, "time": 2019, "x": 11.0}))
    truth = 200 * np.exp(future["outcome"].map(SLOPES))
    np.testing.assert_allclose(future["mean"], truth, rtol=0.06)


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_the_arrays_that_a_file_leaves_out_allow_for_them():
    fit = smooth_fit()
    assert abs(draws(fit, "interaction").mean(axis=0)).max() < 0.05
    assert fit.loo().elpd == pytest.approx(-fit.criteria.ls, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_varying_coefficient_varies_about_its_outcomes_slope(method):
    fit = quick(mm.Model("none", "none", "none", terms=[mm.Varying("x")]), study(), method=method)
    table = fit.effect("x")
    np.testing.assert_allclose(np.log(table["median"]), table["outcome"].map(SLOPES), atol=0.06)
    assert_has_the_slopes(fit)


def test_a_simulation_gives_every_outcome_a_slope_that_is_given():
    prior = mm.Covariates("x", prior=mm.Prior("Normal", sigma=0.1))
    model = mm.Model("none", "none", "none", covariates=prior, terms=[mm.Smooth("x")])
    given = model.simulate(study(), 1, intercept=0, beta=0.1).truth
    np.testing.assert_allclose(given["slope[x]"], 0.1)
    drawn = model.simulate(study(), 1, intercept=0, sigma_smooth=0).truth
    x, risks = study().covariates["x"][..., 0].ravel(), drawn["log_risk"].values.reshape(-1, 3)
    np.testing.assert_allclose(np.polyfit(x, risks, 1)[0], drawn["slope[x]"])
    assert np.ptp(drawn["slope[x]"].values) > 0.1


def test_a_fit_with_one_slope_for_all_outcomes_says_so_and_still_forecasts():
    fit = mm.load(ROOT / "tests/release/frozen/3495f5b/terms.nc")
    with pytest.warns(UserWarning, match="gave all outcomes one slope in x"):
        fit.effect("x")
    assert "own slope" not in fit.methods()
    future = fit.data.to_frame().query(f"time == {fit.data.periods[-1]}").drop(columns="observed")
    future = future.assign(time=fit.data.periods[-1] + 1)
    with warnings.catch_warnings(action="ignore"):
        forecast, last = fit.forecast(1, future), fit.predictions().groupby("time").sum()
    assert forecast["mean"].sum() == pytest.approx(last["mean"].iloc[-1], rel=0.15)
