"""Periods and areas without counts change nothing about the rest. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from tests.conftest import quick, short_run
from validation.small_maps import grid_pairs, small_study

pytestmark = short_run
SCALE = mm.Prior("HalfNormal", sigma=0.3)


def padded(data, before=0, after=0):
    table, periods = data.to_frame(), data.periods
    extra = [
        *range(periods[0] - before, periods[0]),
        *range(periods[-1] + 1, periods[-1] + 1 + after),
    ]
    rows = [table[table["time"] == periods[0]].assign(time=t, observed=pd.NA) for t in extra]
    return mm.read_data(pd.concat([table, *rows]), grid_pairs(3, 4))


@pytest.mark.slow_except("model4")
@pytest.mark.parametrize("model", [
    mm.Model(covariates="x"),
    mm.Model("lcar", mm.RW2(scale=True), mm.Interaction("IV", scale=True)),
    mm.Model("bym2", "iid", "I", family=mm.NormalPoisson(covariates=["w"])),
    mm.Model("icar", "ar1", mm.Interaction("IV", time="ar1")),
    mm.Model("iid", "linear", "linear"),
])  # fmt: skip
def test_empty_periods_leave_the_others_posterior_as_it_was(model):
    """The two densities are the same function, so the same coordinates give the same values."""
    data, found = small_study(), []
    for each in (data, padded(data, before=1, after=3)):
        graph = tuned_graph(Design(model.resolve(each), each))
        space = FlatModel(graph.model, graph.innovations)
        density = space.log_density()
        scores = graph.predictors[0] if graph.integrated is None else graph.integrated
        outputs = space.function([*(x.value for x in graph.reports.values()), scores])
        point = np.random.default_rng(0).normal(0, 0.5, outputs.n_inputs)
        *values, integrated = outputs(point)
        found.append([density(point[: density.n_inputs])[0], integrated])
        for report, value in zip(graph.reports.values(), values, strict=True):
            if "time" in report.dims and each is not data:
                value = value.take(range(1, 6), report.dims.index("time"))
            found[-1].append(value)
    for first, second in zip(*found, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-7, atol=1e-8)


@pytest.mark.slow_except("rw1")
@pytest.mark.parametrize("temporal", ["rw1", mm.RW2(scale=True), "ar1"])
def test_empty_periods_follow_the_conditional_prior(temporal):
    side = "ar1" if temporal == "ar1" else None
    model = mm.Model("icar", temporal, mm.Interaction("II", SCALE, time=side), mm.Fixed(0.3))
    posterior = quick(model, padded(small_study(), 2, 2), draws=1000).tree["posterior"]
    for name in ("temporal", "interaction"):
        x = posterior[name].transpose("time", ...)
        sd = posterior[f"sigma_{name}"]
        if name == "temporal" and getattr(temporal, "scale", False):
            variances = np.linalg.pinv(np.diff(np.eye(5), 2, axis=0)) ** 2
            sd = sd / np.exp(np.log(variances.sum(axis=1)).mean() / 2)
        for times in ([8, 7, 6], [7, 6, 5], [0, 1, 2], [1, 2, 3]):
            now, last, before = (x.isel(time=t, drop=True) for t in times)
            if side:  # Centring adds a constant, which a difference of two steps removes.
                rho = posterior[f"{name}_rho"]
                if times[0] not in (0, 8):
                    continue
                steps = ((now - rho * last) - (last - rho * before)) / np.sqrt(2)
            else:
                steps = now - last if temporal == "rw1" else now - 2 * last + before
            z = (steps / sd).to_numpy()
            assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=4.5 / np.sqrt(z.size))


@pytest.mark.slow
def test_a_forecast_keeps_the_intercept_and_the_shares():
    data = small_study(8, 1, size=200)
    fits = [quick(mm.Model(), each, draws=1000) for each in (data, padded(data, after=5))]
    first, second = (fit.summary().set_index("parameter").loc["intercept"] for fit in fits)
    assert second["sd"] == pytest.approx(first["sd"], rel=0.15)
    assert second["mean"] == pytest.approx(first["mean"], abs=0.2 * first["sd"])
    np.testing.assert_allclose(*(fit.variability()["mean"] for fit in fits), atol=0.01)


def test_one_period_with_counts_has_no_default_terms_in_time():
    data = padded(small_study(1), after=2)
    assert (mm.Model().resolve(data).temporal, mm.Model().resolve(data).interaction) == (None, None)
    assert quick(mm.Model(temporal="rw1", interaction="none"), data).temporal()["sd"].gt(0).all()


@pytest.mark.slow_except("terms2")
@pytest.mark.parametrize(
    "terms", [("icar", "rw1", "IV"), ("bym", "rw2", "III"), ("iid", "linear", "linear")]
)
def test_the_reported_terms_are_centred_on_the_areas_with_counts(terms):
    table = small_study(size=300).to_frame()
    data = mm.read_data(table[table["area"] < "A00008"], grid_pairs(3, 4))
    posterior = quick(mm.Model(*terms), data).tree["posterior"].to_dataset()
    seen = posterior.isel(area=slice(8))
    for name in ("spatial", "interaction"):
        assert abs(seen[name].mean("area")).max() < 1e-5
    assert abs(posterior["temporal"].mean("time")).max() < 1e-5
    total = sum(posterior[name] for name in ("intercept", "spatial", "temporal", "interaction"))
    assert abs(total - posterior["log_risk"]).max() < 1e-4
    assert posterior["intercept"].std(("chain", "draw")).max() < 0.02
    if "slope" in posterior:
        time = posterior["time"] - posterior["time"].mean()
        line = (posterior["temporal"] * time).sum("time") / (time**2).sum()
        assert abs(line - posterior["slope"]).max() < 1e-5
    variances = [
        seen[name].var(set(seen[name].dims) & {"area", "time"}) for name in seen["term"].values
    ]
    shares = posterior["variability"].isel(term=0)
    assert abs(variances[0] / sum(variances) - shares).max() < 1e-4


@pytest.mark.slow_except("model0")
@pytest.mark.parametrize(
    "model", [mm.Model("none"), mm.Model("lcar", intercept="shared"), mm.Model(intercept="shared")]
)
def test_an_empty_area_needs_no_term_that_is_centred(model):
    table = small_study().to_frame()
    data = mm.read_data(table[table["area"] < "A00010"], grid_pairs(3, 4))
    posterior = quick(model, data, draws=20).tree["posterior"]
    names = [
        name for name in ("intercept", "spatial", "temporal", "interaction") if name in posterior
    ]
    assert abs(sum(posterior[name] for name in names) - posterior["log_risk"]).max() < 1e-4
